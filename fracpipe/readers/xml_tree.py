"""XML as a tree whose elements know their lines. Entities are refused, and no other file is read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from xml.parsers import expat

from fracpipe.readers.input_file import InputFile, quoted

# A declaration of Unicode is not followed, since editors recode a file and leave it standing.
_CODE_PAGE = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["'](?!(?i:utf))([\w.-]+)""")


@dataclass(slots=True)
class Element:
    """`tag` has no namespace prefix."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def named(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def descendants(self, *, without: str = "") -> Iterator["Element"]:
        """All elements below, in the file's order, but none inside those with the tag `without`."""
        pending = self.children[::-1]
        while pending:
            yield (element := pending.pop())
            if element.tag != without:
                pending += element.children[::-1]


def parse_xml(file: InputFile, root_tag: str) -> Element:
    declared = _CODE_PAGE.match(file.data)
    if declared and file.options.encoding is None:
        file = replace(file, options=replace(file.options, encoding=declared[1].decode()))
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    open_elements = [Element("", {}, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber + blank_lines)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def add_text(text: str) -> None:
        if not open_elements[-1].children:
            open_elements[-1].text += text

    def refuse_entity(*_: object) -> None:
        raise file.error("it declares XML entities, which fracpipe does not expand", parser.CurrentLineNumber)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = add_text
    parser.EntityDeclHandler = refuse_entity
    text = file.text.lstrip()
    blank_lines = file.text.count(b"\n", 0, len(file.text) - len(text))
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = f"the XML is damaged or cut short ({expat.ErrorString(error.code)})"
        raise file.error(cause, error.lineno + blank_lines) from None
    root = open_elements[0].children[0]
    if root.tag != root_tag:
        raise file.error(f"its root element is {quoted(root.tag)}, not {root_tag!r}", root.line)
    return root


def one_of(file: InputFile, element: Element, attribute: str, meanings: dict[str, bool]) -> bool | None:
    """The meaning of an attribute that takes one of a few words, or None if it is absent."""
    word = element.attributes.get(attribute)
    if word is not None and word.lower() not in meanings:
        raise file.error(
            f"{attribute} is {quoted(word)}, but must be one of {', '.join(meanings)}", element.line
        )
    return None if word is None else meanings[word.lower()]
