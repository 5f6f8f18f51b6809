"""What the XML and ABNF forms of an SRGS grammar are both read into."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from wfst_asr.errors import Place
from wfst_asr.grammar import tree
from wfst_asr.grammar.formats.scanner import read_number
from wfst_asr.grammar.tree import Expansion

_SPECIAL = ("NULL", "VOID", "GARBAGE")
_DTMF_NAMES = {"star": "*", "pound": "#"}
_COUNTS = re.compile(r"\s*(\d{1,9})\s*(?:(-)\s*(\d{0,9}))?\s*")
_ASSIGNMENT = re.compile(r"\s*(?:out|\$)\.(\w+\s*=[^;]*);?\s*")


class Link(NamedTuple):
    uri: str
    media_type: str | None
    place: Place


@dataclass
class Document:
    """One file. Its rules are known to the rest by `prefix` and their name."""

    source: str
    prefix: str
    media_type: str
    mode: str = "voice"
    language: str | None = None
    root: str | None = None
    base: str | None = None
    rules: dict[str, Expansion] = field(default_factory=dict)
    public: list[str] = field(default_factory=list)
    links: dict[str, Link] = field(default_factory=dict)  # by the rule name that stands for each

    def define(self, name: str, body: Expansion, public: bool, place: Place) -> None:
        if name in _SPECIAL or name in self.rules or not name:
            raise place.error(f"the rule name '{name}' is taken; choose another")
        self.rules[name] = tree.definition(name, body)
        if public:
            self.public.append(name)

    def check(self) -> None:
        place = Place(self.source, 1)
        if self.mode not in ("voice", "dtmf"):
            raise place.error(f"the mode '{self.mode}' is unknown; use voice or dtmf")
        if self.mode == "voice" and not self.language:
            raise place.error("a voice grammar must declare its language, such as en-US")
        if self.root is not None and self.root not in self.rules:
            raise place.error(f"the root rule '{self.root}' is not defined; define it")

    def words(self, text: str, place: Place) -> Expansion:
        if self.mode == "dtmf":
            text = " ".join(_DTMF_NAMES.get(word, word) for word in text.split())
        return tree.words(text, place)

    def local(self, name: str, place: Place) -> Expansion:
        if name in _SPECIAL:
            return (tree.NULL, tree.VOID, tree.wildcard(place))[_SPECIAL.index(name)]
        return tree.Ref(self.prefix + name, place)

    def reference(self, uri: str, media_type: str | None, place: Place) -> Expansion:
        if uri.startswith("#"):
            return self.local(uri[1:], place)
        name = f"{self.prefix}<{uri}>{media_type or ''}"
        self.links.setdefault(name, Link(uri, media_type, place))
        return tree.Ref(name, place)


def tagged(item: Expansion, tag: str) -> Expansion:
    """Scripts are never run, but the plain assignment `out.slot = "value";` is understood."""
    assignment = _ASSIGNMENT.fullmatch(tag)
    return tree.tagged(item, assignment[1] if assignment else tag.strip().removesuffix(";"))


def repeated(item: Expansion, counts: str, probability: str | None, place: Place) -> Expansion:
    match = _COUNTS.fullmatch(counts)
    if match is None:
        raise place.error(
            f"'{counts}' is no repeat count of up to {tree.MAX_REPEAT}; write 3, 1-4 or 0-"
        )
    least = int(match[1])
    most = int(match[3]) if match[3] else None if match[2] else least
    if not least <= (least if most is None else most) <= tree.MAX_REPEAT:
        raise place.error(f"repeat counts must rise, and be at most {tree.MAX_REPEAT}; use 'n-'")
    if probability is None:
        return tree.Repeat(item, least, most)
    again = read_number(probability, place, "probability")
    if again > 1:
        raise place.error(f"the probability {probability} is above 1; lower it")
    costs = (-math.log(max(chance, 1e-6)) for chance in (again, 1 - again))
    return tree.Repeat(item, least, most, *costs)
