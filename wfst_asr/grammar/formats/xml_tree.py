"""XML whose elements know their lines. No DTD is fetched, and entity declarations are refused."""

from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from wfst_asr.errors import Place
from wfst_asr.util.extras import installed

with installed():
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import DefusedXMLParser


class _Builder(TreeBuilder):
    def __init__(self, source: str) -> None:
        super().__init__()
        self.source = source
        self.places: dict[Element, Place] = {}
        self.expat: Any = None

    def start(self, tag: Any, attrs: Any) -> Element:
        element = super().start(tag, attrs)
        self.places[element] = Place(self.source, self.expat.CurrentLineNumber)
        return element


def read_xml_tree(text: str, source: str) -> tuple[Element, dict[Element, Place]]:
    builder = _Builder(source)
    parser = DefusedXMLParser(target=builder)
    builder.expat = parser.parser
    try:
        parser.feed(text.lstrip(" \t"))
        return parser.close(), builder.places
    except ParseError as error:
        problem = str(error).partition(":")[0]
        raise Place(source, error.position[0]).error(
            f"this is not XML ({problem}); mend it"
        ) from None
    except DefusedXmlException:
        place = Place(source, builder.expat.CurrentLineNumber)
        raise place.error(
            "XML entities are not expanded; write their text in their place"
        ) from None
