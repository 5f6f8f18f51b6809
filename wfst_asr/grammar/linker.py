"""Joins grammars, and the rules and lists that they call, into one lazy machine."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wfst_asr import _core
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.markers import DICTATION, UNKNOWN, Kind, marker, read_list
from wfst_asr.grammar.word_machine import MAIN, WordMachine

_NO_LIMIT = 2**31 - 1

# Gives what stands for one machine of a grammar: itself, or its composition with L.
Lift = Callable[[WordMachine, str], _core.Machine]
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
        grammars, lists: what was linked.
        free_speech: the labels of the n-gram model for free speech, and of its added words.
    """

    machine: _core.Machine
    symbols: list[str]
    markers: dict[int, tuple[Kind, str]]
    switches: dict[Switch, int]
    closed: list[int]
    only: str | None
    open_ended: frozenset[str] = frozenset()
    grammars: Mapping[str, WordMachine] = field(default_factory=dict)
    lists: Mapping[str, WordMachine] = field(default_factory=dict)
    free_speech: Sequence[range] = ()

    @cached_property
    def plain(self) -> list[Switch]:
        """The rules that have no tag in any sentence, and such grammars as have no rules."""
        return [(name, rule) for name, part in self.grammars.items() for rule in part.plain_rules]

    def blocked(self, off: Collection[Switch]) -> list[int]:
        """The labels that no path may write while these are switched off."""
        return [*self.closed, *(self.switches[key] for key in off if key in self.switches)]


def link(
    grammars: Mapping[str, WordMachine],
    lists: Mapping[str, WordMachine],
    lift: Lift = lambda grammar, rule: grammar.machine(rule),
    depth: int | None = None,
) -> Linked:
    """Takes time linear in the number of symbols, and compiles nothing."""
    entries = _entries(grammars.values(), lists)
    pieces = [(grammar, rule) for grammar in grammars.values() for rule in grammar.machines]
    pieces += dict.fromkeys(entries.values())
    filled = dict.fromkeys(part for part, _ in entries.values())
    alone = len(pieces) == 1

    # Unless a grammar stands alone, machine 0 is a root that calls each grammar.
    symbols = [] if alone else ["<eps>", *(marker(Kind.GRAMMAR, name) for name in grammars)]
    roots = {} if alone else dict(enumerate(grammars, 1))
    markers = {label: (Kind.GRAMMAR, name) for label, name in roots.items()}
    switches: dict[Switch, int] = {(name, None): label for label, name in roots.items()}
    number = {piece: at for at, piece in enumerate(pieces, 1)}
    calls = {label: number[grammars[name], MAIN] for label, name in roots.items()}
    offsets, closed, tolls = {}, [], {}
    for name, part in [*grammars.items(), *((part.name, part) for part in filled)]:
        offsets[part] = len(symbols)
        symbols += part.symbols
        for own, (kind, text) in part.markers.items():
            markers[label := offsets[part] + own] = (kind, text)
            if kind is Kind.RULE:
                switches[name, text] = label
            elif kind is Kind.CALL and (part, text) in number:
                calls[label] = number[part, text]
            elif kind is Kind.LIST and text in entries:
                calls[label] = number[entries[text]]
                if (cost := entries[text][0].entry_cost) is not None:
                    tolls[label] = cost - part.class_cost(own)
            elif kind is Kind.LIST or (kind is Kind.DEFAULT and text in lists):
                closed.append(label)

    open_ended = frozenset(name for name, grammar in grammars.items() if UNKNOWN in grammar.lists)
    machines = [lift(part, rule) for part, rule in pieces]
    if alone:
        only = next(iter(grammars))
        return Linked(
            machines[0], symbols, markers, switches, closed, only, open_ended, grammars, lists
        )
    root = FlatFst.from_arcs([(0, 0, label, 0.0, 1) for label in roots], {1: 0.0})
    callees = np.full(len(symbols), -1, np.int32)
    callees[list(calls)] = list(calls.values())
    paid = np.zeros(len(symbols), np.float32)
    paid[list(tolls)] = list(tolls.values())
    machine = _core.RuleStack(
        [root.machine, *machines],
        [0, *(offsets[part] for part, _ in pieces)],
        callees,
        _NO_LIMIT if depth is None else depth + 2,  # the root's call and a rule's first are free
        paid,
    )
    free = [
        range(offsets[part], offsets[part] + len(part.symbols))
        for part in map(lists.get, (DICTATION, UNKNOWN))
        if part and part in offsets and lists.get(DICTATION) in offsets
    ]
    return Linked(
        machine, symbols, markers, switches, closed, None, open_ended, grammars, lists, free
    )


def _entries(
    grammars: Iterable[WordMachine], lists: Mapping[str, WordMachine]
) -> dict[str, tuple[WordMachine, str]]:
    """The machine behind each marker of a list that is not empty. Lists may have lists."""
    found: dict[str, tuple[WordMachine, str]] = {}
    callers = list(grammars)
    for caller in callers:
        for kind, text in caller.markers.values():
            name, condition = read_list(text)
            if kind is Kind.LIST and name in lists:
                if (machine := lists[name].entry(condition)) is not None:
                    found[text] = lists[name], machine
                callers += [lists[name]] * (lists[name] not in callers)
    return found
