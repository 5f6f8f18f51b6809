"""What the XML and ABNF forms of an SRGS grammar are both read into."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from wfst_asr.errors import Place, log
from wfst_asr.grammar import tree
from wfst_asr.grammar.formats.scanner import read_number
from wfst_asr.grammar.markers import Kind, json_marker
from wfst_asr.grammar.semantics.builtins import PREFIX, builtin_name
from wfst_asr.grammar.semantics.dialects import FORMATS, Dialect, dialect_of, looks_like_script
from wfst_asr.grammar.semantics.scripts import Tag, check_syntax
from wfst_asr.grammar.tree import Expansion
from wfst_asr.grammar.unused import Unused

_NUANCE_CONTROLS = re.compile(r"\bSWI_(?:disallow|scoreDelta|decoy|vars)\b")
_SPECIAL = ("NULL", "VOID", "GARBAGE")
_DTMF_NAMES = {"star": "*", "pound": "#"}
_COUNTS = re.compile(r"\s*(\d{1,9})\s*(?:(-)\s*(\d{0,9}))?\s*")
_ASSIGNMENT = re.compile(r"\s*(?:out|\$)\.(\w+\s*=[^;]*);?\s*")


class ExternalReference(NamedTuple):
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
    tag_format: str = ""
    rules: dict[str, Expansion] = field(default_factory=dict)
    public: list[str] = field(default_factory=list)
    links: dict[str, ExternalReference] = field(
        default_factory=dict
    )  # by the rule name that stands for each
    places: dict[str, Place] = field(default_factory=dict)
    tags: list[Tag] = field(default_factory=list)  # if they are scripts
    unused: Unused = field(default_factory=Unused)
    _is_warned: bool = False

    @property
    def is_interpreted(self) -> bool:
        """Whether its tags are scripts of a dialect that is run. Any others are data."""
        return dialect_of(self.tag_format) is not None

    def tagged(self, item: Expansion, tag: str, place: Place) -> Expansion:
        """Adds a tag that is data. The plain assignment `out.slot = "value";` is understood."""
        if not self._is_warned and (self.tag_format.strip() or looks_like_script(tag)):
            self._is_warned = True
            problem = (
                f"the tag-format '{self.tag_format}' is not run"
                if self.tag_format.strip()
                else f"the tag '{' '.join(tag.split()):.60}' looks like a script, but no "
                "tag-format is declared"
            )
            log.warning("%s: %s, so tags are read as data; declare %s", place, problem, FORMATS)
        assignment = _ASSIGNMENT.fullmatch(tag)
        return tree.tagged(item, assignment[1] if assignment else tag.strip().removesuffix(";"))

    def header_tag(self, text: str, place: Place) -> None:
        if self.is_interpreted:
            self.script(text, "", place)
        else:
            self.unused.add("a tag outside the rules", place, f"to run it, declare {FORMATS}")

    def meta(self, name: str, content: str | None, place: Place) -> None:
        if name == "base":
            self.base = self.base or content
        elif name.lower().startswith("swi"):  # Nuance sets its recogniser's options so
            self.unused.add(f"the option '{name}'", place)
        else:
            self.unused.note(f"meta '{name}'", place)

    def lexicon(self, uri: str, place: Place) -> None:
        self.unused.add(f"the lexicon '{uri}'", place, "give pronunciations with --lexicon")

    def attached_language(self, language: str, place: Place) -> None:
        if language.lower() != (self.language or "").lower():
            self.unused.add(f"the language '{language}' of a part of the grammar", place)

    def script(self, text: str, rule: str, place: Place) -> tree.Mark:
        """Returns the marker of a tag that is run. A literal is the script that assigns it."""
        dialect = dialect_of(self.tag_format) or Dialect.SISR
        for name in _NUANCE_CONTROLS.findall(text) if dialect is Dialect.NUANCE else ():
            self.unused.add(f"{name} of {self.tag_format}", place)
        if dialect is Dialect.LITERALS:
            dialect = Dialect.SISR
            text = " ".join(text.split()) if "\n" in text else text
            escaped = re.sub(r'\\.|"', lambda found: found[0].rjust(2, "\\"), text)
            text = f'out = "{escaped}";' if rule else ""
        elif re.fullmatch(r"\s*[A-Za-z_]\w*\s*", text):
            log.warning(
                "%s: the tag '%s' is a bare name, which does nothing as a script; write "
                'out = "%s", or declare the tag format semantics/1.0-literals',
                place, text, text.strip(),
            )  # fmt: skip
            text = ""
        self.tags.append(Tag(place.source, place.line, rule, text, dialect.value))
        return _mark(self.tags[-1])

    def header(self) -> list[tree.Mark]:
        return [_mark(tag) for tag in self.tags if not tag.rule]

    def define(self, name: str, body: Expansion, public: bool, place: Place) -> None:
        if name in _SPECIAL or name in self.rules or not name:
            raise place.error(f"the rule name '{name}' is taken; choose another")
        step = ["reference", name] if body is tree.VOID else ["rule", name, self.source]
        self.rules[name] = self._seen_by_scripts(tree.definition(name, body), step)
        self.places[name] = place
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
        check_syntax(self.tags)
        self.unused.report()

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
        if builtin := builtin_name(uri):
            name, known_as = PREFIX + builtin, builtin.partition("?")[0]
        else:
            name, known_as = f"{self.prefix}<{uri}>{media_type or ''}", uri.partition("#")[2]
            self.links.setdefault(name, ExternalReference(uri, media_type, place))
        return self._seen_by_scripts(tree.Ref(name, place), ["reference", known_as])

    def _seen_by_scripts(self, item: Expansion, step: list[str]) -> Expansion:
        return tree.valued(item, step) if self.is_interpreted else item


def _mark(tag: Tag) -> tree.Mark:
    return tree.Mark(json_marker(Kind.SCRIPT, tag if tag.dialect else tag[:-1]))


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
    if isinstance(item, tree.Mark):  # SRGS: a tag counts once, however often it is repeated
        return tree.NULL if most == 0 else item if least else tree.optional(item)
    if probability is None:
        return tree.Repeat(item, least, most)
    again = read_number(probability, place, "probability")
    if again > 1:
        raise place.error(f"the probability {probability} is above 1; lower it")
    costs = (-math.log(max(chance, 1e-6)) for chance in (again, 1 - again))
    return tree.Repeat(item, least, most, *costs)
