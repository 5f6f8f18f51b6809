"""The XML grammars of Microsoft's Speech API 5. Elements and attributes are case-blind."""

import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.formats.scanner import read_number
from wfst_asr.grammar.formats.xml_tree import read_xml_tree
from wfst_asr.grammar.markers import DICTATION, ONE_WORD
from wfst_asr.grammar.semantics.builtins import PREFIX, builtin_name
from wfst_asr.grammar.tree import Expansion, RuleSet
from wfst_asr.grammar.unused import Unused

_SHORT = {"PHRASE": "P", "PN": "P", "OPT": "O", "LIST": "L", "LN": "L"}
_COMMON = ("MIN", "MAX", "VAL", "VALSTR", "PROPNAME", "PROPID", "WEIGHT")
_ATTRIBUTES = {
    "GRAMMAR": ("LEXDELIMITER",),
    "DEFINE": (),
    "ID": ("NAME", "VAL"),
    "RULE": ("NAME", "ID", "TOPLEVEL", "DYNAMIC"),
    "RULEREF": (*_COMMON, "NAME", "REFID", "URL", "OBJECT"),
}
_HARMLESS = ("LANGID", "WORDTYPE", "EXPORT")
_INFINITE = 255  # SAPI's own number for INF
_MAX_COUNTED_WORDS = 10  # each is a call of its own, which the words before it do not help
_TRUE = ("1", "TRUE", "YES")


def read_sapi_xml(text: str, source: str) -> RuleSet:
    return _Reader(source, *read_xml_tree(text, source)).rule_set()


def _kind(element: Element) -> str:
    name = element.tag.rpartition("}")[2].upper()
    return _SHORT.get(name, name)


def _attributes(element: Element) -> dict[str, str]:
    return {name.upper(): value for name, value in element.items()}


def _token_pattern(delimiter: str) -> re.Pattern[str]:
    """Matches a word or `/shown/said/phones;`, with the signs before it."""
    mark = re.escape(delimiter)
    part = f"([^{mark};]*)"
    return re.compile(rf"([?+-]*)(?:{mark}{part}(?:{mark}{part}(?:{mark}([^;]*))?)?;|(\S+))")


def _dictation(least: int, most: int | None) -> Expansion:
    word = tree.ListUse(DICTATION, ONE_WORD)
    if most is not None and most <= _MAX_COUNTED_WORDS:
        return tree.Repeat(word, least, most)
    rest = tree.ListUse(DICTATION)
    return (
        tree.Seq((tree.Repeat(word, least - 1, least - 1), rest)) if least else tree.optional(rest)
    )


class _Reader:
    def __init__(self, source: str, root: Element, places: dict[Element, Place]) -> None:
        self._result = RuleSet(Path(source).stem, source)
        self._root, self._places = root, places
        self._defined: dict[str, str] = {}
        self._by_id: dict[int, str] = {}
        self._unused = Unused()
        delimiter = _attributes(root).get("LEXDELIMITER", "/")
        if len(delimiter) != 1 or delimiter in "; ":
            raise places[root].error('LEXDELIMITER must be one sign, as in LEXDELIMITER="|"')
        self._token = _token_pattern(delimiter)

    def rule_set(self) -> RuleSet:
        result, rules = self._result, {}
        for child in self._root:
            if _kind(child) == "DEFINE":
                for constant in child:
                    self._define(constant)
            elif _kind(child) != "RULE":
                raise self._places[child].error(f"<{child.tag}> stands outside a <RULE>; move it")
        for child in (child for child in self._root if _kind(child) == "RULE"):
            own, place = _attributes(child), self._places[child]
            name = own.get("NAME") or own.get("ID", "")
            if not name or name in rules:
                raise place.error("this rule needs a NAME or an ID of its own; give it one")
            rules[name], result.places[name] = child, place
            if "ID" in own:
                other = self._by_id.setdefault(self._number(own["ID"], place), name)
                if other != name:
                    raise place.error(f"the rule {other} has this ID too; give each its own")
        for name, element in rules.items():
            own = _attributes(element)
            body = tree.sequence(self._parts(element, 0))
            if own.get("DYNAMIC", "").upper() in _TRUE:
                body = tree.ListUse(name) if body is tree.NULL else tree.replaceable(name, body)
            result.rules[name] = body
            if "TOPLEVEL" in own:
                result.public.append(name)
                result.off.update([name] * (own["TOPLEVEL"].upper() == "INACTIVE"))
        if not result.public:
            raise Place(result.source).error('nothing can be said; give a rule TOPLEVEL="ACTIVE"')
        self._note_unused(self._root, "")
        self._unused.report()
        return result

    def _define(self, element: Element) -> None:
        own = _attributes(element)
        name, value = own.get("NAME", ""), own.get("VAL", "")
        if self._defined.setdefault(name, value) != value:
            raise self._places[element].error(
                f"{name} is already defined as {self._defined[name]}; rename one of them"
            )

    def _note_unused(self, element: Element, parent: str) -> None:
        own, place, kind = _attributes(element), self._places[element], _kind(element)
        if kind == "RESOURCE":
            self._unused.add("<RESOURCE>", place)
            return
        names = [(name, place) for name in own if not name.startswith("{")]
        what = f"the attribute {{}} of <{kind}>"
        self._unused.check(names, what, _ATTRIBUTES.get(kind, _COMMON), _HARMLESS)
        if "WEIGHT" in own and parent != "L":
            self._unused.add("a WEIGHT outside a list", place)
        if "VAL" in own and "VALSTR" in own:
            self._unused.add("a VAL beside a VALSTR", place)
        if (state := own.get("TOPLEVEL", "ACTIVE")).upper() not in ("ACTIVE", "INACTIVE"):
            self._unused.add(f"the value '{state}' of TOPLEVEL", place, "the rule is ACTIVE")
        if kind in ("RULEREF", "WILDCARD", "DICTATION", "TEXTBUFFER"):
            if len(element) or (element.text or "").strip():
                self._unused.add(f"what stands inside <{kind}>", place)
        elif parent != "DEFINE":
            for child in element:
                self._note_unused(child, kind)

    def _number(self, text: str, place: Place) -> int:
        """Decimal, hexadecimal, or the name of one in <DEFINE>."""
        value = self._defined.get(text, text).strip()
        if not re.fullmatch(r"-?\d{1,18}|0[xX][\da-fA-F]{1,16}", value):
            raise place.error(f"'{text}' is no whole number; define it, or use VALSTR for text")
        return int(value, 16 if "x" in value.lower() else 10)

    def _parts(self, element: Element, depth: int) -> list[Expansion]:
        place = self._places[element]
        if depth > tree.MAX_NESTING:
            raise place.error(f"elements nest over {tree.MAX_NESTING} deep; use rules")
        parts = self._words(element.text, place)
        for child in element:
            parts += [self._expansion(child, depth + 1)] if _kind(child) != "RESOURCE" else []
            parts += self._words(child.tail, self._places[child])
        return parts

    def _words(self, text: str | None, place: Place) -> list[Expansion]:
        """`?` makes a word optional; `+` and `-`, which ask for a confidence, are dropped."""
        special = {"...": tree.wildcard(place), "*": _dictation(1, 1), "*+": _dictation(1, None)}
        parts = []
        for signs, shown, said, phones, word in self._token.findall(text or ""):
            if phones.strip():
                self._unused.add("a word's own pronunciation", place, "put it in a lexicon")
            if signs.strip("?"):
                self._unused.add("the confidence that + or - asks for", place)
            item = special.get(word) or tree.words(word or said or shown, place)
            parts.append(tree.optional(item) if "?" in signs else item)
        return parts

    def _expansion(self, element: Element, depth: int) -> Expansion:
        own, place, kind = _attributes(element), self._places[element], _kind(element)
        least, most = self._counts(own, place)
        match kind:
            case "P" | "O":
                item = tree.sequence(self._parts(element, depth))
            case "L":
                item = self._list(element, depth)
            case "RULEREF":
                item = tree.Ref(self._target(own, place), place)
            case "WILDCARD":
                item = tree.wildcard(place)
            case "DICTATION":
                item, least, most = _dictation(least, most), 1, 1
            case "TEXTBUFFER":
                item = tree.ListUse("textbuffer")
            case _:
                raise place.error(
                    f"<{element.tag}> cannot stand in a rule; use P, O, L, RULEREF, WILDCARD "
                    "or DICTATION"
                )
        steps: list[list[Any]] = []
        if "VALSTR" in own or "VAL" in own:
            steps.append(
                ["is", own["VALSTR"] if "VALSTR" in own else self._number(own["VAL"], place)]
            )
        if name := own.get("PROPNAME") or own.get("PROPID"):
            steps.append(["property", name])
        item = item if (least, most) == (1, 1) else tree.Repeat(item, least, most)
        item = tree.valued(item, *steps)
        return tree.optional(item) if kind == "O" else item

    def _counts(self, own: dict[str, str], place: Place) -> tuple[int, int | None]:
        least, most = (
            _INFINITE
            if own.get(key, "").upper() == "INF"
            else self._number(own.get(key, "1"), place)
            for key in ("MIN", "MAX")
        )
        if "MAX" not in own:
            most = max(least, 1)
        if not 0 <= least <= most <= _INFINITE:
            raise place.error(f"MIN and MAX must rise, from 0 to {_INFINITE} or INF; mend them")
        return least, None if most == _INFINITE else most

    def _list(self, element: Element, depth: int) -> Expansion:
        loose = "".join([element.text or "", *(child.tail or "" for child in element)])
        if loose.strip() or depth > tree.MAX_NESTING:
            raise self._places[element].error("a list holds alternatives only; put each in a <P>")
        weights = [
            read_number(_attributes(child).get("WEIGHT", "1"), self._places[child], "weight")
            for child in element
        ]
        return tree.choice([self._expansion(child, depth + 1) for child in element], weights)

    def _target(self, own: dict[str, str], place: Place) -> str:
        if builtin := builtin_name(own.get("URL", "")):
            return PREFIX + builtin
        if "URL" in own or "OBJECT" in own:
            raise place.error("rules of other files are not read; copy that rule into this one")
        if "REFID" in own:
            return self._by_id.get(self._number(own["REFID"], place), own["REFID"])
        return own.get("NAME", "")
