"""Run-time lists, as prefix trees. They are built without OpenFst, which would take longer."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wfst_asr.errors import Place, log
from wfst_asr.files import PathLike, fold, numbered_lines, read_text
from wfst_asr.fst.flat import EPSILON, FlatFst
from wfst_asr.grammar import templates
from wfst_asr.grammar.context import Condition
from wfst_asr.grammar.markers import Kind, is_reserved, json_marker, marker
from wfst_asr.grammar.word_machine import MAIN, WordMachine
from wfst_asr.grammar.yaml_data import expect, json_value, place_of, read_yaml

Phrases = Iterable[tuple[Place, str]]
Entries = Iterable[str | Mapping[str, Any]] | PathLike
_DATA_SUFFIXES = (".yaml", ".yml", ".json")
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")  # left where a name was cut inside an emoji
_UNSAID = re.compile(r"^[^\w&+%@=*#$€£°-]+|[^\w&+%@=*#$€£°]{1,40}$")


@dataclass(frozen=True)
class Entry:
    """Hassil's `in`, `out` and `context`. With no `out`, the value is the words."""

    template: templates.Template
    place: Place
    out: Any = None
    context: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, value: Any, place: Place) -> "Entry":
        place = place_of(value, place)
        if not isinstance(value, Mapping):
            text = expect(value, str, "an entry", place)
            if not templates.is_template(text):
                return cls(
                    text, place, None if " ".join(templates.words_of(text)) == text else text
                )
            value = {"in": text}
        if "in" not in value:
            raise place.error("an entry has no 'in'; give its words there, and its value as 'out'")
        text = expect(value["in"], str, "'in'", place)
        return cls(
            templates.read_template(text, place) if templates.is_template(text) else text,
            place,
            json_value(value.get("out"), place),
            json_value(expect(value.get("context"), Mapping, "'context'", place), place),
        )

    @property
    def steps(self) -> list[list[Any]]:
        value = [] if self.out is None else [["is", self.out]]
        return value + [["context", self.context]] * bool(self.context)


def phrase_lines(text: str, source: str) -> Phrases:
    """One phrase a line. Lines that begin with '# ' are comments."""
    return [(place, line) for place, line in numbered_lines(text, source) if line[:2] != "# "]


class PhraseTree(WordMachine):
    """All phrases are equally likely. Blank ones and repeats are left out."""

    def __init__(
        self, name: str, source: str, entries: Iterable[tuple[Place, str] | Entry]
    ) -> None:
        self._labels = {EPSILON: 0}
        self._places: dict[str, Place] = {}
        self._phrases: list[list[int]] = []
        self._contexts: list[Mapping[str, Any]] = []
        self.phrases: list[tuple[Place, Sequence[str]]] = []
        self._entries: dict[str, str | None] = {"": MAIN}
        for entry in entries:
            if isinstance(entry, Entry):
                for form in templates.forms(entry.template, entry.place):
                    self._add(templates.words_of(form), entry.place, entry)
            else:
                self._add(_HALF_CHARACTER.sub("\ufffd", entry[1]).split(), entry[0])
        self._note_twins()
        main = _prefix_tree(self._phrases)
        super().__init__(name, source, list(self._labels), {MAIN: main}, self._places)

    def _add(self, symbols: list[str], place: Place, entry: Entry | None = None) -> None:
        for word in symbols:
            if word not in self._places:
                if is_reserved(word):
                    shown = " ".join(symbols)
                    log.warning("%s: '%s' is left out, since '%s' is reserved", place, shown, word)
                    return
                self._places[word] = place
        if not symbols:
            return
        self.phrases.append((place, symbols))
        labels = list(map(self._label, symbols))
        if entry and entry.steps:
            ends = marker(Kind.BEGIN), json_marker(Kind.END, entry.steps)
            labels = [-self._label(ends[0]), *labels, -self._label(ends[1])]
        self._phrases.append(labels)
        self._contexts.append(entry.context if entry else {})

    def _note_twins(self) -> None:
        """Of entries that differ only in case or in silent signs, a result is always the same."""
        plain = {word: _UNSAID.sub("", fold(word)) for word in self._places}
        if "" not in plain.values() and len(set(plain.values())) == len(plain):
            return
        seen: dict[tuple[str, ...], Sequence[str]] = {}
        for (place, words), labels in zip(self.phrases, self._phrases, strict=True):
            key = tuple(filter(None, map(plain.get, words)))
            if key and labels[0] > 0 and seen.setdefault(key, words) != words:
                log.warning(
                    "%s: '%s' differs from '%s' only in case or signs, so speech may not tell "
                    "them apart", place, " ".join(words), " ".join(seen[key]),
                )  # fmt: skip

    def _label(self, symbol: str) -> int:
        return self._labels.setdefault(symbol, len(self._labels))

    def entry(self, condition: str) -> str | None:
        if condition not in self._entries:
            chosen = Condition.read(condition).chosen(self._contexts)
            name = MAIN if len(chosen) == len(self._phrases) else condition
            if name not in self.machines:
                self.machines[name] = _prefix_tree([self._phrases[at] for at in chosen])
            self._entries[condition] = name if chosen else None
        return self._entries[condition] if self._phrases else None


def _prefix_tree(phrases: Sequence[Sequence[int]]) -> FlatFst:
    """Negated labels are written, but not read."""
    children: dict[tuple[int, int], int] = {}
    below = [0]  # the number of phrases through each state
    ends: set[int] = set()
    for phrase in phrases:
        trail = [0]
        for label in phrase:
            trail.append(children.setdefault((trail[-1], label), len(below)))
            if trail[-1] == len(below):
                below.append(0)
        if trail[-1] not in ends:
            ends.add(trail[-1])
            for state in trail:
                below[state] += 1
    arcs = [
        (state, max(label, 0), abs(label), math.log(below[state] / below[child]), child)
        for (state, label), child in children.items()
    ]
    finals = {0: math.inf} | {state: math.log(below[state]) for state in ends}
    return FlatFst.from_arcs(arcs, finals)


def list_grammar(name: str, entries: Entries) -> PhraseTree:
    """From phrases and tables of `in`, `out` and `context`, or from the `Path` of a file.

    The file has a phrase a line or, if it is named as YAML or JSON, such a list.
    """
    place = Place(f"list {name}")
    if isinstance(entries, os.PathLike):
        text, place = read_text(entries), Place(str(entries))
        if Path(entries).suffix.lower() not in _DATA_SUFFIXES:
            return PhraseTree(name, place.source, phrase_lines(text, place.source))
        entries = expect(read_yaml(text, place.source), list, "the file", place)
    values = None if isinstance(entries, str | Mapping) else list(entries)
    if values is None or not all(isinstance(value, str | Mapping) for value in values):
        raise place.error(
            "give the entries as a list of strings or of tables with 'in' and 'out', "
            "or as a pathlib.Path"
        )
    found = [
        (place_of(value, place), str(value)) if isinstance(value, str) else Entry.read(value, place)
        for value in values
    ]
    return PhraseTree(name, place.source, found)
