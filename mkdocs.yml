# `make docs` builds this site into build/site. The hook adds the home page, the menu and the API reference.
site_name: d2demu
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: /site/
not_in_nav: /files/
hooks: [docs/site/pages.py]

validation:
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false  # The default fonts are fetched from the web.
  features: [content.code.copy, navigation.sections, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:  # The theme draws these in the reader's browser, which fetches Mermaid from the web.
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }  # as on GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/types]
          options:
            docstring_style: null
            merge_init_into_class: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
