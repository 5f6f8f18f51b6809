"""The XML form of SRGS 1.0."""

import re
from xml.etree.ElementTree import Element

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.formats.scanner import read_number
from wfst_asr.grammar.formats.srgs_document import Document, repeated, tagged
from wfst_asr.grammar.formats.xml_tree import read_xml_tree
from wfst_asr.grammar.tree import Expansion

MEDIA_TYPE = "application/srgs+xml"
_NAMESPACE = "http://www.w3.org/2001/06/grammar"
_OURS, _XML = f"{{{_NAMESPACE}}}", "{http://www.w3.org/XML/1998/namespace}"
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')


def read_xml(text: str, source: str, prefix: str) -> Document:
    root, places = read_xml_tree(text, source)
    return _Reader(Document(source, prefix, MEDIA_TYPE), places).document(root)


class _Reader:
    def __init__(self, document: Document, places: dict[Element, Place]) -> None:
        self._document, self._place = document, places.__getitem__
        self._rule = ""

    def document(self, root: Element) -> Document:
        if root.tag != _OURS + "grammar" or root.get("version") != "1.0":
            raise self._place(root).error(
                f'an SRGS grammar begins <grammar xmlns="{_NAMESPACE}" version="1.0" ...>'
            )
        document = self._document
        document.mode, document.root = root.get("mode", "voice"), root.get("root")
        document.language, document.base = root.get(_XML + "lang"), root.get(_XML + "base")
        document.tag_format = root.get("tag-format", "")
        for child in root:
            place = self._place(child)
            match child.tag.removeprefix(_OURS):
                case "rule":
                    self._rule = child.get("id", "")
                    if not (parts := self._parts(child, 0)):
                        raise place.error("this rule is empty; give it words, or remove it")
                    is_public = child.get("scope") == "public"
                    document.define(self._rule, tree.sequence(parts), is_public, place)
                case "tag" if document.is_interpreted:
                    document.script(child.text or "", "", place)
                case "meta" if child.get("name") == "base":
                    document.base = document.base or child.get("content")
                case name if name not in ("meta", "metadata", "lexicon", "tag") and name[0] != "{":
                    raise place.error(f"<{name}> cannot stand outside a rule; move it into one")
        return document

    def _parts(self, element: Element, depth: int) -> list[Expansion]:
        """The sequence inside a rule or an item."""
        if depth > tree.MAX_NESTING:
            raise self._place(element).error(f"items nest over {tree.MAX_NESTING} deep; use rules")
        parts = self._words(element.text, element)
        for child in element:
            if child.tag == _OURS + "tag" and self._document.is_interpreted:
                parts.append(
                    self._document.script(child.text or "", self._rule, self._place(child))
                )
            elif child.tag == _OURS + "tag":
                parts.append(tagged(parts.pop() if parts else tree.NULL, child.text or ""))
            elif child.tag.startswith(_OURS) and child.tag != _OURS + "example":
                parts.append(self._expansion(child, depth + 1))
            parts += self._words(child.tail, child)
        return parts

    def _words(self, text: str | None, near: Element) -> list[Expansion]:
        tokens = _TOKEN.findall(text or "")
        return [self._document.words(quoted or bare, self._place(near)) for quoted, bare in tokens]

    def _expansion(self, element: Element, depth: int) -> Expansion:
        place = self._place(element)
        match element.tag.removeprefix(_OURS):
            case "token":
                return self._document.words(element.text or "", place)
            case "item":
                item = tree.sequence(self._parts(element, depth))
                counts = element.get("repeat")
                return repeated(item, counts, element.get("repeat-prob"), place) if counts else item
            case "one-of":
                items = [child for child in element if child.tag.startswith(_OURS)]
                loose = "".join([element.text or "", *(child.tail or "" for child in element)])
                if not items or loose.strip() or any(i.tag != _OURS + "item" for i in items):
                    raise place.error("<one-of> holds alternatives only; put each in an <item>")
                weights = [
                    read_number(i.get("weight", "1"), self._place(i), "weight") for i in items
                ]
                return tree.choice([self._expansion(item, depth) for item in items], weights)
            case "ruleref":
                uri, special = element.get("uri"), element.get("special")
                if uri and not special:
                    return self._document.reference(uri, element.get("type"), place)
                if special in ("NULL", "VOID", "GARBAGE") and not uri:
                    return self._document.local(special, place)
                raise place.error('<ruleref> needs uri="..." or special="NULL|VOID|GARBAGE"')
            case name:
                raise place.error(f"<{name}> cannot stand in a rule; use item, one-of or ruleref")
