"""The rule tree that every grammar format is read into."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wfst_asr.errors import Place
from wfst_asr.grammar.markers import WILDCARD, Kind, check_word, json_marker, marker

MAX_NESTING, MAX_REPEAT, MAX_FILES = 100, 1000, 1000


@dataclass(frozen=True, eq=False)
class Terminal:
    text: str
    place: Place


@dataclass(frozen=True, eq=False)
class Mark:
    """Writes a marker and reads nothing."""

    symbol: str


@dataclass(frozen=True, eq=False)
class ListUse:
    """One entry of a list that is filled at run time. The list gives `condition` a meaning."""

    name: str
    condition: str = ""


@dataclass(frozen=True, eq=False)
class Ref:
    rule: str
    place: Place


@dataclass(frozen=True, eq=False)
class Seq:
    items: tuple[Expansion, ...]


@dataclass(frozen=True, eq=False)
class Alternatives:
    items: tuple[Expansion, ...]
    costs: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Repeat:
    """`most` is None for no limit. Past `least`, going on costs `again` and stopping `stop`."""

    item: Expansion
    least: int
    most: int | None
    again: float = 0.0
    stop: float = 0.0


@dataclass(frozen=True, eq=False)
class Capture:
    """Puts the words that `item` matches into a slot."""

    item: Expansion
    slot: str


@dataclass(frozen=True, eq=False)
class Automaton:
    """An automaton whose edges (source, expansion, target) are expansions."""

    edges: tuple[tuple[int, Expansion, int], ...]
    start: int
    final: int


Expansion = Terminal | Mark | ListUse | Ref | Seq | Alternatives | Repeat | Capture | Automaton
NULL, VOID = Seq(()), Alternatives((), ())


class Numbers(NamedTuple):
    """Each number of a range, and each with one of these `tenths` added."""

    numbers: range
    tenths: str
    place: Place


@dataclass
class RuleSet:
    """A grammar as read. Its sentences are those of the `public` rules that are not `off`.

    Attributes:
        places: where the rules of the user's own file are defined.
        shared: rules that are called where they are used, as copies would be too large.
        skipped: a rule whose phrases may stand before and after any word.
        opening: markers that every sentence begins with.
        language: the code of the language of its built-in rules and `ranges`; "" for English.
        ranges: rules of numbers, which get their words when they are compiled.
        not_understood: what to answer to a sentence that it lacks.
    """

    name: str
    source: str
    rules: dict[str, Expansion] = field(default_factory=dict)
    public: list[str] = field(default_factory=list)
    off: set[str] = field(default_factory=set)
    places: dict[str, Place] = field(default_factory=dict)
    shared: set[str] = field(default_factory=set)
    skipped: str | None = None
    opening: list[Mark] = field(default_factory=list)
    language: str = ""
    ranges: dict[str, Numbers] = field(default_factory=dict)
    not_understood: str = ""


def sequence(items: Sequence[Expansion]) -> Expansion:
    kept = tuple(item for item in items if item is not NULL)
    return NULL if not kept else kept[0] if len(kept) == 1 else Seq(kept)


def choice(items: Sequence[Expansion], weights: Sequence[float] | None = None) -> Expansion:
    """Alternatives, whose probabilities are in proportion to their weights."""
    weights = [1.0] * len(items) if weights is None else weights
    kept = [(item, weight) for item, weight in zip(items, weights, strict=True) if weight > 0]
    if len(kept) < 2:
        return kept[0][0] if kept else VOID
    total = sum(weights)
    return Alternatives(
        tuple(item for item, _ in kept), tuple(math.log(total / w) for _, w in kept)
    )


def either(items: Sequence[Expansion]) -> Expansion:
    """Alternatives that cost nothing, so that no sentence is likelier than another."""
    kept = tuple(item for item in items if item is not VOID)
    return (
        VOID if not kept else kept[0] if len(kept) == 1 else Alternatives(kept, (0.0,) * len(kept))
    )


def optional(item: Expansion) -> Expansion:
    return Repeat(item, 0, 1)


def weighted(item: Expansion, cost: float) -> Expansion:
    return Alternatives((item,), (cost,)) if cost else item


def words(text: str, place: Place) -> Expansion:
    for word in text.split():
        check_word(word, place)
    return sequence([Terminal(word, place) for word in text.split()])


def wildcard(place: Place) -> Expansion:
    """Any speech, or none."""
    return Repeat(Terminal(WILDCARD, place), 0, 1)


def definition(name: str, body: Expansion) -> Expansion:
    """A rule that is defined as VOID is a list, empty until it is filled."""
    return ListUse(name) if body is VOID else body


def tagged(item: Expansion, tag: str) -> Expansion:
    """`slot` captures the words of `item`; `slot=value` sets the slot when `item` is matched."""
    if isinstance(item, Repeat) and (item.least, item.most) == (0, 1):  # only if it is spoken
        return Repeat(tagged(item.item, tag), 0, 1, item.again, item.stop)
    slot, equals, value = (part.strip() for part in tag.partition("="))
    if equals:
        if len(value) > 1 and value[0] == value[-1] and value[0] in "\"'":
            value = value[1:-1]
        return Seq((item, Mark(marker(Kind.SET, f"{slot}={value}"))))
    return Capture(item, slot) if slot else item


def valued(item: Expansion, *steps: Sequence[Any]) -> Expansion:
    """Gives `item` a value, by the steps of `values.steps`."""
    if not steps:
        return item
    return Seq((Mark(marker(Kind.BEGIN)), item, Mark(json_marker(Kind.END, steps))))


def replaceable(name: str, entries: Expansion, condition: str = "") -> Expansion:
    """A run-time list that has entries of its own until it is filled."""
    return either([ListUse(name, condition), Seq((Mark(marker(Kind.DEFAULT, name)), entries))])


def walk(expansion: Expansion) -> Iterator[Expansion]:
    """The expansion and everything in it, each shared part once. References are not followed."""
    stack, seen = [expansion], set()
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        yield node
        match node:
            case Seq(items) | Alternatives(items):
                stack += reversed(items)
            case Repeat(item) | Capture(item):
                stack.append(item)
            case Automaton(edges):
                stack += [item for _, item, _ in edges]


def references(expansion: Expansion) -> list[Ref]:
    return [node for node in walk(expansion) if isinstance(node, Ref)]
