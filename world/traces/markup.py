"""XML as a stream of elements. Entities are never expanded, and nothing that a document refers to is fetched."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from d2demu.world.traces.text import Text

_CHUNK = 1 << 20
_START = re.compile(r"(?:\s|```\w*|#.*\n)*+(?=<[?!\w])")


@dataclass
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    parent: "Element | None"
    pieces: list[str] = field(default_factory=list)

    @property
    def content(self) -> str:
        return "".join(self.pieces).strip()

    @property
    def inside(self) -> str:
        return self.parent.tag if self.parent else ""

    def need(self, text: Text, name: str) -> str:
        """Return an attribute that the format requires."""
        if name not in self.attributes:
            raise text.error(f'this <{self.tag}> has no "{name}". Add it, or remove the element.', self.line)
        return self.attributes[name]


def is_xml(text: Text) -> bool:
    return bool(_START.match(text.content))


def has_tag(text: Text, tag: str) -> bool:
    return is_xml(text) and bool(re.search(rf"<(?:\w+:)?{tag}[\s>/]", text.content[:_CHUNK]))


def elements(text: Text) -> Iterator[Element]:
    """Yield each element as it closes, with no namespace prefix in its tag."""
    start = match.end() if (match := _START.match(text.content)) else 0
    offset = text.content.count("\n", 0, start)
    content = text.content[start:].rstrip().removesuffix("```")
    parser = expat.ParserCreate()
    stack: list[Element] = []
    closed: list[Element] = []

    def enter(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber + offset
        stack.append(Element(tag.rpartition(":")[2], attributes, line, stack[-1] if stack else None))

    def collect(piece: str) -> None:
        if stack[-1].pieces or not piece.isspace():
            stack[-1].pieces.append(piece)

    def refuse(*_: object) -> None:
        message = "it declares or uses XML entities, which are not expanded. Remove its DOCTYPE, and write them out."
        raise text.error(message, parser.CurrentLineNumber + offset)

    parser.buffer_text = True
    parser.StartElementHandler = enter
    parser.EndElementHandler = lambda _: closed.append(stack.pop())
    parser.CharacterDataHandler = collect
    parser.StartDoctypeDeclHandler = lambda _name, _system, _public, subset: refuse() if subset else None
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    for at in range(0, len(content), _CHUNK):
        try:
            parser.Parse(content[at : at + _CHUNK], at + _CHUNK >= len(content))
        except expat.ExpatError as error:
            message = (
                f"the XML is damaged or cut short ({expat.ErrorString(error.code)}). Correct it, or export it again."
            )
            raise text.error(message, error.lineno + offset) from None
        yield from closed
        closed.clear()
