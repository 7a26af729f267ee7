"""Text from a peer or a run folder, made safe to print."""


def printable(text: str, keep: str = "\n") -> str:
    """Spell out stray bytes and the control characters not in `keep`, so that the text cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in keep else c.encode("unicode_escape").decode() for c in text)
