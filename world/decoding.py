"""Turning a user's file into text. Traces and scenarios both go through it."""

_KNOWN = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1")
"""With more to choose from, a short file with one accent would be taken for Cyrillic or Greek."""
_PLAIN = bytes(range(32, 127)) + b"\t\n\r"
"""A file of only these needs no guess. Loading chardet takes a tenth of a second."""


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Return the text, with `\\n` for every line end, and the encoding that was given or found.

    Raises `ValueError`, with a phrase that can follow the file's name, if the bytes are not text in that encoding.
    """
    if not (encoding or data.translate(None, _PLAIN)):
        encoding = "ascii"
    if not encoding:
        import chardet

        seen = data.removesuffix(b"\x1a")  # chardet takes DOS's end mark for binary data
        encoding = chardet.detect(seen, max_bytes=1 << 31, include_encodings=_KNOWN, prefer_superset=True)["encoding"]
    if encoding is None:
        raise ValueError("is not text")
    try:
        text = data.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"cannot be read as {encoding} ({error})") from None
    return text.rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding
