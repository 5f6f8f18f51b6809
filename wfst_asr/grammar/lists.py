"""Run-time lists, as prefix trees. They are built without OpenFst, which would take longer."""

import math
import os
import re
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.errors import Place, log
from wfst_asr.fst.flat import EPSILON, FlatFst, make_arcs
from wfst_asr.fst.prefix_tree import Sequences
from wfst_asr.grammar import templates
from wfst_asr.grammar.markers import Kind, is_reserved, json_marker, marker
from wfst_asr.grammar.semantics.context import ContextCondition
from wfst_asr.grammar.unused import Unused
from wfst_asr.grammar.word_machine import MAIN, WordMachine
from wfst_asr.grammar.yaml_data import expect, json_value, keys_of, place_of, read_typed
from wfst_asr.util.files import PathLike, fold, numbered_lines, read_text

Phrases = Iterable[tuple[Place, str]]
Entries = Iterable[str | Mapping[str, Any]] | PathLike
_NO_CONTEXT: Mapping[str, Any] = {}
_DATA_SUFFIXES = (".yaml", ".yml", ".json")
_KEYS = ("in", "out", "context", "weight")
_THRESHOLD = re.compile(r"(?<![\d/])/\s*(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*/$")
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")  # left where a name was cut inside an emoji
_UNSAID = re.compile(r"^[^\w&+%@=*#$€£°-]+|[^\w&+%@=*#$€£°]{1,40}$")


@dataclass(frozen=True)
class Entry:
    """Hassil's `in`, `out` and `context`. With no `out`, the value is the words.

    An entry's probability is in proportion to its `weight`.
    """

    template: templates.Template
    place: Place
    out: Any = None
    context: Mapping[str, Any] = field(default_factory=dict)
    weight: float = 1.0

    @classmethod
    def read(cls, value: Any, place: Place, unused: Unused) -> "Entry":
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
        unused.check(keys_of(value, place), "an entry's key '{}'", _KEYS, ["metadata"])
        text = expect(value["in"], str, "'in'", place)
        return cls(
            templates.read_template(text, place) if templates.is_template(text) else text,
            place,
            json_value(value.get("out"), place),
            json_value(expect(value.get("context"), Mapping, "'context'", place), place),
            _weight(value.get("weight", 1), place),
        )

    @property
    def steps(self) -> list[list[Any]]:
        value = [] if self.out is None else [["is", self.out]]
        return value + [["context", self.context]] * bool(self.context)


def _weight(value: Any, place: Place) -> float:
    try:
        weight = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        weight = math.nan
    if not 0 <= weight < 1e30:
        raise place_of(value, place).error(
            f"{value!r:.60} is no weight; write a number that is not negative, such as 0.5"
        )
    return weight


def without_thresholds(phrases: Phrases) -> Phrases:
    """Drops the thresholds of PocketSphinx's keyword lists, as in `computer /1e-10/`."""
    warned = False
    for place, phrase in phrases:
        threshold = phrase[-1] == "/" and _THRESHOLD.search(phrase)
        if threshold and not warned:
            warned = True
            log.warning(
                "%s: this is a PocketSphinx keyword list. Its phrases are read, and thresholds "
                "such as %s are not used; to find the phrases inside other speech, use "
                "spot --phrases %s", place, threshold[0], place.source,
            )  # fmt: skip
        yield place, phrase[: threshold.start()] if threshold else phrase


def phrase_lines(text: str, source: str) -> Phrases:
    """One phrase a line. Lines that begin with '# ' are comments."""
    return (line for line in numbered_lines(text, source) if line[1][:2] != "# ")


class _Written(Sequence[tuple[Place, Sequence[str]]]):
    """The place and the words of each phrase, kept as numbers. Negated labels are not spoken."""

    def __init__(self) -> None:
        self.symbols, self.labels = [EPSILON], Sequences()
        self._sources: list[str] = []
        self._lines = array("q")

    def append(self, place: Place, labels: list[int]) -> None:
        self._sources.append(place.source)
        self._lines.append(place.line)
        self.labels.append(labels)

    def __len__(self) -> int:
        return len(self._lines)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(at := range(len(self))[index], range):
            return [self[n] for n in at]
        words = [self.symbols[label] for label in self.labels[at] if label > 0]
        return Place(self._sources[at], self._lines[at]), words


class PhraseTree(WordMachine):
    """Phrases are equally likely, unless they have weights. Blanks and repeats are left out."""

    def __init__(
        self,
        name: str,
        source: str,
        entries: Iterable[tuple[Place, str] | tuple[Place, str, float] | Entry],
    ) -> None:
        self._words: dict[str, int] = {}
        self._markers: dict[str, int] = {}
        self._places: dict[str, Place] = {}
        self._contexts: list[Mapping[str, Any]] = []
        self._weights = array("d")
        self.phrases = self._written = _Written()
        self._entries: dict[str, str | None] = {"": MAIN}
        for entry in entries:
            if isinstance(entry, Entry):
                for form in templates.forms(entry.template, entry.place) if entry.weight else ():
                    self._add(templates.words_of(form), entry.place, entry)
            else:
                place, text, *weight = entry
                text = text if text.isascii() else _HALF_CHARACTER.sub("\ufffd", text)
                self._add(text.split(), place, None, *weight)
        self._note_twins()
        main = _prefix_tree(self._written.labels, self._weights)
        super().__init__(name, source, self._written.symbols, {MAIN: main}, self._places)

    def _add(
        self, words: list[str], place: Place, entry: Entry | None = None, weight: float = 1.0
    ) -> None:
        labels = list(map(self._words.get, words, repeat(0)))
        if 0 in labels:
            new = [word for word, label in zip(words, labels, strict=True) if not label]
            if reserved := next(filter(is_reserved, new), None):
                shown = " ".join(words)
                log.warning("%s: '%s' is left out, since '%s' is reserved", place, shown, reserved)
                return
            for word in new:
                self._label(word, self._words)
                self._places[word] = place
            labels = list(map(self._words.__getitem__, words))
        if not labels:
            return
        if entry and entry.steps:
            ends = marker(Kind.BEGIN), json_marker(Kind.END, entry.steps)
            begin, end = (self._label(symbol, self._markers) for symbol in ends)
            labels = [-begin, *labels, -end]
        self._written.append(place, labels)
        self._contexts.append(entry.context if entry else _NO_CONTEXT)
        self._weights.append(entry.weight if entry else weight)

    def _note_twins(self) -> None:
        """Of entries that differ only in case or in silent signs, a result is always the same."""
        plain = {label: _plain(word) for word, label in self._words.items()}
        if "" not in plain.values() and len(set(plain.values())) == len(plain):
            return
        numbers = {form: label for label, form in plain.items() if form}
        alike, keys = {label: numbers.get(form) for label, form in plain.items()}, Sequences()
        for labels in self._written.labels:
            keys.append(list(filter(None, map(alike.get, labels))) if labels[0] > 0 else [])
        key = keys.tree()[1]
        seen: dict[int, Sequence[str]] = {}
        for at in np.flatnonzero((np.bincount(key)[key] > 1) & (key > 0)).tolist():
            place, words = self._written[at]
            if (first := seen.setdefault(key[at], words)) != words:
                log.warning(
                    "%s: '%s' differs from '%s' only in case or signs, so speech may not tell "
                    "them apart", place, " ".join(words), " ".join(first),
                )  # fmt: skip

    def _label(self, symbol: str, known: dict[str, int]) -> int:
        if symbol not in known:
            known[symbol] = len(self._written.symbols)
            self._written.symbols.append(symbol)
        return known[symbol]

    def _warn_of_locks(self, wanted: ContextCondition) -> None:
        """Home Assistant unlocks a lock with the very intent that closes a cover."""
        is_for_locks = wanted.requires.get("domain") in ("lock", ["lock"])
        if is_for_locks and self.phrases and not any("domain" in c for c in self._contexts):
            log.warning(
                '%s: no name has a domain, so "close the door" can unlock a lock; list the names '
                "in a .yaml file, each as {in: front door, context: {domain: lock}}", self.source,
            )  # fmt: skip

    def entry(self, condition: str) -> str | None:
        if condition not in self._entries:
            wanted = ContextCondition.read(condition)
            chosen = wanted.chosen(self._contexts)
            self._warn_of_locks(wanted)
            name = MAIN if len(chosen) == len(self.phrases) else condition
            if name not in self.machines:
                phrases = Sequences()
                for at in chosen:
                    phrases.append(self._written.labels[at])
                self.machines[name] = _prefix_tree(phrases, [self._weights[at] for at in chosen])
            self._entries[condition] = name if chosen else None
        return self._entries[condition] if self.phrases else None


def _plain(word: str) -> str:
    return fold(word) if word.isalnum() and word.isascii() else _UNSAID.sub("", fold(word))


def _prefix_tree(phrases: Sequences, weights: Sequence[float]) -> FlatFst:
    """Negated labels are written, but not read. A repeated phrase has its largest weight."""
    nodes, ends = phrases.tree()
    below, parents, labels = nodes["below"], nodes["parent"][1:], nodes["label"][1:]
    own = np.ones(len(nodes))
    if (np.asarray(weights) != 1).any():
        own[:] = 0
        np.maximum.at(own, ends, weights)
        sums = own.tolist()
        for node, parent in reversed(list(enumerate(parents.tolist(), 1))):
            sums[parent] += sums[node]
        below = np.array(sums)
    finals = np.full(len(nodes), np.inf, np.float32)
    finals[ends] = np.log(below[ends] / own[ends])
    costs = np.log(below[parents] / below[1:])
    arcs = make_arcs(np.maximum(labels, 0), abs(labels), costs, np.arange(1, len(nodes)))
    return FlatFst.from_arrays(finals, parents, arcs)


def list_grammar(name: str, entries: Entries) -> PhraseTree:
    """Makes a list from phrases and tables, or from the `Path` of a file.

    A table has `in`, and may have `out`, `context` and `weight`. A file has a phrase a line or,
    if it is named as YAML or JSON, such a list. An unknown key is an error, but in a file, which
    other programs may read too, it gets a warning.
    """
    place, unused = Place(f"list {name}"), Unused()
    if isinstance(entries, os.PathLike):
        text, place = read_text(entries), Place(str(entries))
        if Path(str(entries).removesuffix(".gz")).suffix.lower() not in _DATA_SUFFIXES:
            phrases = without_thresholds(phrase_lines(text, place.source))
            return PhraseTree(name, place.source, phrases)
        values = expect(read_typed(text, place.source), list, "the file", place)
    else:
        values = _checked(entries, place)
    found = [
        (place_of(value, place), str(value))
        if isinstance(value, str)
        else Entry.read(value, place, unused)
        for value in values
        if value is not None
    ]
    unused.report()
    return PhraseTree(name, place.source, found)


def _checked(entries: Iterable[Any], place: Place) -> list[Any]:
    values = None if isinstance(entries, str | Mapping) else list(entries)
    if values is None or not all(isinstance(value, str | Mapping) for value in values):
        raise place.error(
            "give the entries as a list of strings or of tables with 'in' and 'out', "
            "or as a pathlib.Path"
        )
    for table in (value for value in values if not isinstance(value, str) and "in" in value):
        if unknown := [key for key in table if key not in (*_KEYS, "metadata")]:
            raise place.error(
                f"the entry {table['in']!r} has the unknown key {unknown[0]!r}; "
                f"use one of: {', '.join(_KEYS)}"
            )
    return values
