"""The parts of what a notebook shows. All text is escaped, since names and labels come from users."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape


def paragraph(text: str) -> str:
    """Return text as a paragraph. The classes keep a notebook from reading what is between two $ as mathematics."""
    return f'<p class="tex2jax_ignore mathjax_ignore">{escape(text)}</p>'


def notes(texts: Iterable[str]) -> str:
    """Return a paragraph for each note."""
    return "".join(paragraph(f"Note: {text}") for text in texts)


def lines(texts: Iterable[str]) -> str:
    """Return lines in a font of fixed width."""
    return "<pre>" + escape("\n".join(texts)) + "</pre>"


def table(heads: Sequence[object], rows: Iterable[Iterable[object]], most: int = 60) -> str:
    """Return a table of the first rows, and say how many are left out."""
    body = [_row("td", row) for row in rows]
    rest = paragraph(f"… and {len(body) - most:,} more rows.") if len(body) > most else ""
    head = f"<thead>{_row('th', heads)}</thead>" if heads else ""
    return f'<table class="tex2jax_ignore mathjax_ignore">{head}<tbody>{"".join(body[:most])}</tbody></table>{rest}'


def facts(named: Mapping[str, object]) -> str:
    """Return a table with a name and a value in each row."""
    return table((), named.items())


def picture(png: bytes, description: str, width: int) -> str:
    """Return an image that needs no file."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img alt="{escape(description)}" width="{width}" src="{source}">'


def _row(tag: str, cells: Iterable[object]) -> str:
    return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(_text(c))}</{tag}>' for c in cells) + "</tr>"


def _text(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    return str(value)
