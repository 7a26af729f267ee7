"""The MkDocs hook that makes the pages of the site which are not files in docs/.

The README is the home page, and its table of pages is the menu. The API reference has a page for each module in
the newest surface.json of tests/compatibility, with the names that are pinned there. A file of the repository that a
page links to, such as an example, is shown as a page of its own.
"""

import inspect
import json
import posixpath
import re
import runpy
from importlib import import_module
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"\]\((?!https?:|#)([^)\s]+)\)")


def public_modules():
    """Return the public names of each public module, and the surface that they come from."""
    newest = runpy.run_path(str(ROOT / "tests/compatibility/releases.py"))["RELEASES"][-1]
    surface = json.loads((newest / "surface.json").read_text("utf-8"))
    owners = [owner for owner in surface if re.fullmatch(r"d2demu(\.[a-z_0-9]+)+", owner)]
    return {module: sorted(surface[module], key=str.lower) for module in owners}, surface


def defined_at(module, name):
    """Return the path of a name's definition. The public path may also be a package's, as `d2demu.runs.check` is."""
    value = getattr(import_module(module), name)
    return f"{value.__module__}.{value.__name__}" if inspect.isfunction(value) else f"{module}.{name}"


def own_members(value, pinned, public):
    """Return the pinned members of a class, less those that it inherits from a class with its own entry."""
    bases = [base for base in getattr(value, "__mro__", ())[1:] if base in public]
    return [name for name in pinned if name in vars(value) or not any(hasattr(base, name) for base in bases)]


def reference_page(module, names, surface, public):
    """Return the Markdown that asks mkdocstrings for a module's docstring and for each of its public names."""
    parts = [f"# `{module}`", f"::: {module}\n    options: {{members: false, show_root_heading: false}}"]
    for name in names:
        members = own_members(getattr(import_module(module), name), surface.get(f"{module}.{name}", ()), public)
        options = {"members": members, "inherited_members": members}
        parts.append(f"::: {defined_at(module, name)}\n    options: {json.dumps(options)}")
    return "\n\n".join(parts)


def menu():
    """Return a section for each row of the README's table of pages."""
    table = (ROOT / "README.md").read_text("utf-8").partition("\n## The manual\n")[2]
    rows = re.findall(r"^\| (.+?) \| (.*\]\(docs/.*) \|$", table, re.MULTILINE)
    return [{title: re.findall(r"\]\(docs/([^)#]+)\)", cell)} for title, cell in rows]


def on_config(config):
    reference = [{module.removeprefix("d2demu."): f"reference/{module}.md"} for module in public_modules()[0]]
    config.nav = [{"Home": "index.md"}, *menu(), {"API reference": reference}]


def on_files(files, config):
    shown = set()

    def relink(text, source, page):
        """Return the text of the repository's file `source`, with links that hold from the site's `page`."""

        def moved(link):
            target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[1]))
            if target.startswith("docs/"):
                target = target.removeprefix("docs/")
            elif target.startswith("README.md"):
                target = target.replace("README.md", "index.md")
            elif (ROOT / target).is_file():
                shown.add(target)
                target = f"files/{target}.md"
            return f"]({posixpath.relpath(target, posixpath.dirname(page) or '.')})"

        return LINK.sub(moved, text)

    for file in files.documentation_pages():
        file.content_string = relink(file.content_string, f"docs/{file.src_uri}", file.src_uri)
    pages = {"index.md": relink((ROOT / "README.md").read_text("utf-8"), "README.md", "index.md")}
    for name in shown:
        language = Path(name).suffix.removeprefix(".").replace("mjs", "js")
        pages[f"files/{name}.md"] = f"# `{name}`\n\n````{language}\n{(ROOT / name).read_text('utf-8')}````"
    modules, surface = public_modules()
    values = (getattr(import_module(module), name) for module, names in modules.items() for name in names)
    public = set(filter(inspect.isclass, values))
    for module, names in modules.items():
        pages[f"reference/{module}.md"] = reference_page(module, names, surface, public)
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
