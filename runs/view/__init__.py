"""The viewer: a run folder as a page in a browser.

`source` follows the folder and gives a `Scene`; `routes` answers the page's questions about that; `server` and `export`
carry the answers, by HTTP or inside one file. The page itself is in `page/`.
"""
