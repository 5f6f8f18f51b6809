"""Joins grammars, and the rules that they call, into one lazy machine."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr import _core
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.markers import Kind, marker

if TYPE_CHECKING:
    from wfst_asr.grammar.grammar import Grammar

MAIN = ""  # the machine in which a grammar starts
_PASS = -1
_NO_LIMIT = 2**31 - 1

# Gives what stands for one machine of a named grammar: itself, or its composition with L.
Lift = Callable[[str, "Grammar", str], _core.Machine]


@dataclass(frozen=True, eq=False)
class Linked:
    """A machine, with the symbol of each output label and the meaning of those that are markers.

    `only` names the grammar if there is just one, since then no marker does.
    """

    machine: _core.Machine
    symbols: list[str]
    markers: dict[int, tuple[Kind, str]]
    only: str | None


def link(grammars: Mapping[str, Grammar], lift: Lift, depth: int | None = None) -> Linked:
    """Takes time linear in the number of symbols, and compiles nothing."""
    if len(grammars) == 1:
        ((name, grammar),) = grammars.items()
        if len(grammar.machines) == 1:
            return Linked(lift(name, grammar, MAIN), list(grammar.symbols), grammar.markers, name)

    symbols = ["<eps>", *(marker(Kind.GRAMMAR, name) for name in grammars)]
    markers = {label: (Kind.GRAMMAR, name) for label, name in enumerate(grammars, 1)}
    root = FlatFst.from_arcs([(0, 0, label, 0.0, 1) for label in markers], {1: 0.0})
    machines: list[_core.Machine] = [root.machine]
    offsets, calls = [0], {}
    for number, (name, grammar) in enumerate(grammars.items(), 1):
        index = {rule: len(machines) + at for at, rule in enumerate(grammar.machines)}
        machines += [lift(name, grammar, rule) for rule in grammar.machines]
        offsets += [len(symbols)] * len(index)
        calls[number] = index[MAIN]
        for label, (kind, text) in grammar.markers.items():
            markers[len(symbols) + label] = (kind, text)
            if kind is Kind.CALL and text in index:
                calls[len(symbols) + label] = index[text]
        symbols += grammar.symbols
    actions = np.full(len(symbols), _PASS, np.int32)
    actions[list(calls)] = list(calls.values())
    # The root's call and the first call of a rule are not nesting.
    limit = _NO_LIMIT if depth is None else depth + 2
    return Linked(_core.RuleStack(machines, offsets, actions, limit), symbols, markers, None)
