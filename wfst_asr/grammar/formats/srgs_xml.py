"""The XML form of SRGS 1.0."""

import re
from xml.etree.ElementTree import Element

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.formats.scanner import read_number
from wfst_asr.grammar.formats.srgs_document import Document, repeated
from wfst_asr.grammar.formats.xml_tree import read_xml_tree
from wfst_asr.grammar.tree import Expansion

MEDIA_TYPE = "application/srgs+xml"
_NAMESPACE = "http://www.w3.org/2001/06/grammar"
_OURS, _XML = f"{{{_NAMESPACE}}}", "{http://www.w3.org/XML/1998/namespace}"
_SCHEMA = "{http://www.w3.org/2001/XMLSchema-instance}"
_ATTRIBUTES = {
    "grammar": ("version", "mode", "root", "tag-format", "xml:base"),
    "rule": ("id", "scope"),
    "item": ("repeat", "repeat-prob", "weight", "tag"),
    "one-of": ("tag",),
    "ruleref": ("uri", "special", "type", "tag"),
    "token": (),
    "tag": (),
}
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
                case "tag":
                    document.header_tag(child.text or "", place)
                case "meta":
                    document.meta(child.get("name", "http-equiv"), child.get("content"), place)
                case "metadata":
                    document.unused.note("<metadata>", place)
                case "lexicon":
                    document.lexicon(child.get("uri", ""), place)
                case name if name[0] != "{":
                    raise place.error(f"<{name}> cannot stand outside a rule; move it into one")
        self._note_unused(root, "")
        return document

    def _note_unused(self, element: Element, parent: str) -> None:
        unused, place = self._document.unused, self._place(element)
        kind = element.tag.removeprefix(_OURS)
        if kind.startswith("{") or (kind == element.tag and parent != "grammar"):
            unused.add(f"the element <{kind.rpartition('}')[2]}> of another namespace", place)
            return
        if kind not in _ATTRIBUTES:
            return
        own = {name.replace(_XML, "xml:"): value for name, value in element.items()}
        if language := own.pop("xml:lang", None):
            self._document.attached_language(language, place)
        names = [(name, place) for name in own if not name.startswith(_SCHEMA)]
        unused.check(names, f"the attribute '{{}}' of <{kind}>", _ATTRIBUTES[kind])
        if kind == "item" and "weight" in own and parent != "one-of":
            unused.add("a weight outside <one-of>", place)
        if "repeat-prob" in own and not own.get("repeat"):
            unused.add("a repeat-prob without a repeat", place)
        if (scope := own.get("scope", "private")) not in ("public", "private"):
            unused.add(f"the scope '{scope}'", place, "write public or private")
        texts = [element.text, *(child.tail for child in element)]
        if kind in ("grammar", "ruleref") and any(text and text.strip() for text in texts):
            unused.add(f"the text inside <{kind}>", place)
        if kind in ("ruleref", "token", "tag") and len(element):
            unused.add(f"an element inside <{kind}>", place, "move it after that")
        else:
            for child in element:
                self._note_unused(child, kind)

    def _parts(self, element: Element, depth: int) -> list[Expansion]:
        """The sequence inside a rule or an item."""
        if depth > tree.MAX_NESTING:
            raise self._place(element).error(f"items nest over {tree.MAX_NESTING} deep; use rules")
        parts = self._words(element.text, element)
        for child in element:
            if child.tag == _OURS + "tag":
                self._add_tag(parts, child.text or "", child)
            elif child.tag.startswith(_OURS) and child.tag != _OURS + "example":
                parts.append(self._expansion(child, depth + 1))
            parts += self._words(child.tail, child)
        return parts

    def _add_tag(self, parts: list[Expansion], text: str, element: Element) -> None:
        document, place = self._document, self._place(element)
        if document.is_interpreted:
            parts.append(document.script(text, self._rule, place))
        else:
            parts.append(document.tagged(parts.pop() if parts else tree.NULL, text, place))

    def _with_own_tag(self, item: Expansion, element: Element) -> Expansion:
        """Drafts of SRGS had `tag` as an attribute, and Nuance's grammars still do."""
        parts = [item]
        if tag := element.get("tag"):
            self._add_tag(parts, tag, element)
        return tree.sequence(parts)

    def _words(self, text: str | None, near: Element) -> list[Expansion]:
        tokens = _TOKEN.findall(text or "")
        return [self._document.words(quoted or bare, self._place(near)) for quoted, bare in tokens]

    def _expansion(self, element: Element, depth: int) -> Expansion:
        place = self._place(element)
        match element.tag.removeprefix(_OURS):
            case "token":
                return self._document.words(element.text or "", place)
            case "item":
                item = self._with_own_tag(tree.sequence(self._parts(element, depth)), element)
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
                choice = tree.choice([self._expansion(item, depth) for item in items], weights)
                return self._with_own_tag(choice, element)
            case "ruleref":
                uri, special = element.get("uri"), element.get("special")
                if uri and not special:
                    item = self._document.reference(uri, element.get("type"), place)
                    return self._with_own_tag(item, element)
                if special in ("NULL", "VOID", "GARBAGE") and not uri:
                    return self._with_own_tag(self._document.local(special, place), element)
                raise place.error('<ruleref> needs uri="..." or special="NULL|VOID|GARBAGE"')
            case name:
                raise place.error(f"<{name}> cannot stand in a rule; use item, one-of or ruleref")
