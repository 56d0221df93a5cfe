"""XML, with line numbers and without namespaces. Entities are refused, never expanded."""

import re
from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from defusedxml import DefusedXmlException, sax

from gridpipe.cases import limits
from gridpipe.cases.files.documents import too_deep
from gridpipe.cases.files.text import read_bytes, read_text
from gridpipe.cases.findings import Findings
from gridpipe.errors import InputError


@dataclass
class Element:
    """Tags and attribute names are in lower case."""

    tag: str
    spelling: str  # the tag as written
    place: str
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag.lower()]


def read_xml(path: Path, findings: Findings) -> Element:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", read_bytes(path), re.IGNORECASE)
    text = read_text(path, findings, declared[1].decode() if declared else None)
    # The text is decoded already, so the declaration has no more to say.
    text = re.sub(r"\A\s*<\?xml[^>]*>", lambda match: "\n" * match[0].count("\n"), text)
    builder = _Builder(path)
    try:
        sax.parse(StringIO(text), builder)
    except DefusedXmlException:
        raise InputError(
            f"{path}: declares XML entities, which are never expanded. Write their values out instead."
        ) from None
    except SAXParseException as error:
        raise InputError(
            f"{path}, line {error.getLineNumber()}: not valid XML ({error.getMessage()}). "
            "Mend it there, or copy the file again."
        ) from None
    return builder.open[0].children[0]


class _Builder(ContentHandler):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.open = [Element("", "", str(path), {})]

    def setDocumentLocator(self, locator: Any) -> None:
        self.locator = locator

    def startElement(self, name: str, attrs: Any) -> None:
        if len(self.open) > limits.NESTING:
            raise too_deep(self.path)
        attributes = {key.lower(): value.strip() for key, value in attrs.items()}
        place = f"{self.path}, line {self.locator.getLineNumber()}"
        tag = name.rpartition(":")[2]
        element = Element(tag.lower(), tag, place, attributes)
        self.open[-1].children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:
        self.open.pop()
