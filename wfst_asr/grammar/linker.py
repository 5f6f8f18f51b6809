"""Joins grammars, and the rules and lists that they call, into one lazy machine."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr import _core
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.markers import UNKNOWN, Kind, marker

if TYPE_CHECKING:
    from wfst_asr.grammar.grammar import Grammar

MAIN = ""  # the machine in which a grammar starts
_NO_LIMIT = 2**31 - 1

# Gives what stands for one machine of a grammar: itself, or its composition with L.
Lift = Callable[["Grammar", str], _core.Machine]
# A grammar's name with one of its rules, or with None for the whole grammar.
Switch = tuple[str, str | None]


@dataclass(frozen=True, eq=False)
class Linked:
    """A machine and what its output labels mean.

    Attributes:
        symbols: the symbol of each label.
        markers: the meaning of those that are markers.
        switches: the label at which each grammar and rule can be switched off.
        closed: the labels that lead to an empty list, or to entries that have been replaced.
        only: the grammar's name if there is just one, since then no marker names it.
        open_ended: the grammars that are n-gram models, and so take any speech.
    """

    machine: _core.Machine
    symbols: list[str]
    markers: dict[int, tuple[Kind, str]]
    switches: dict[Switch, int]
    closed: list[int]
    only: str | None
    open_ended: frozenset[str] = frozenset()

    def blocked(self, off: Collection[Switch]) -> list[int]:
        """The labels that no path may write while these are switched off."""
        return [*self.closed, *(self.switches[key] for key in off if key in self.switches)]


def link(
    grammars: Mapping[str, Grammar],
    lists: Mapping[str, Grammar],
    lift: Lift = lambda grammar, rule: grammar.machine(rule),
    depth: int | None = None,
) -> Linked:
    """Takes time linear in the number of symbols, and compiles nothing."""
    used = {name for grammar in grammars.values() for name in grammar.lists}
    filled = {name: entries for name, entries in lists.items() if name in used and entries.words}
    parts = [*grammars.values(), *filled.values()]
    alone = len(grammars) == 1 and sum(len(part.machines) for part in parts) == 1

    # Unless a grammar stands alone, machine 0 is a root that calls each grammar.
    symbols = [] if alone else ["<eps>", *(marker(Kind.GRAMMAR, name) for name in grammars)]
    roots = {} if alone else dict(enumerate(grammars, 1))
    markers = {label: (Kind.GRAMMAR, name) for label, name in roots.items()}
    switches: dict[Switch, int] = {(name, None): label for label, name in roots.items()}
    pieces = [(part, rule) for part in parts for rule in part.machines]
    number = {piece: at for at, piece in enumerate(pieces, 1)}
    calls = {label: number[grammars[name], MAIN] for label, name in roots.items()}
    offsets, closed = {}, []
    for name, part in [*grammars.items(), *filled.items()]:
        offsets[part] = len(symbols)
        symbols += part.symbols
        for own, (kind, text) in part.markers.items():
            markers[label := offsets[part] + own] = (kind, text)
            if kind is Kind.RULE:
                switches[name, text] = label
            elif kind is Kind.CALL and (part, text) in number:
                calls[label] = number[part, text]
            elif kind is Kind.LIST and text in filled:
                calls[label] = number[filled[text], MAIN]
            elif kind is Kind.LIST or (kind is Kind.DEFAULT and text in lists):
                closed.append(label)

    open_ended = frozenset(name for name, grammar in grammars.items() if UNKNOWN in grammar.lists)
    machines = [lift(part, rule) for part, rule in pieces]
    if alone:
        return Linked(
            machines[0], symbols, markers, switches, closed, next(iter(grammars)), open_ended
        )
    root = FlatFst.from_arcs([(0, 0, label, 0.0, 1) for label in roots], {1: 0.0})
    callees = np.full(len(symbols), -1, np.int32)
    callees[list(calls)] = list(calls.values())
    machine = _core.RuleStack(
        [root.machine, *machines],
        [0, *(offsets[part] for part, _ in pieces)],
        callees,
        _NO_LIMIT if depth is None else depth + 2,  # the root's call and a rule's first are free
    )
    return Linked(machine, symbols, markers, switches, closed, None, open_ended)
