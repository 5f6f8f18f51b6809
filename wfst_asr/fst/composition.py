"""Lazy composition of users' machines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

from wfst_asr import _core
from wfst_asr.errors import InputError
from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.machine import Machine
from wfst_asr.fst.transducer import Arc, Symbols, Transducer, TransducerChain
from wfst_asr.util.extras import installed
from wfst_asr.util.sharing import DropsCaches

with installed():
    import pynini


class Composition(DropsCaches):
    """Transducers that are composed on demand. Make one with `compose`.

    It can be a grammar, a stage in `machines=`, or an operand of `compose`. It can also be read
    state by state, as a `Machine` is.
    """

    def __init__(self, operands: Sequence[Transducer]) -> None:
        self._chain = TransducerChain(operands)
        name, first, last = "the composition", operands[0], operands[-1]
        self._transducer = Transducer(name, first.inputs, last.outputs, self._chain)

    def __repr__(self) -> str:
        return f"<Composition of {len(self._chain.operands)} machines: {self.expanded} expanded>"

    @property
    def expanded(self) -> int:
        """The number of states whose arcs have been made so far, by all who have read it."""
        return self._chain.count.tally.count

    def start(self) -> int:
        """Returns the start state."""
        return self._machine.start()

    def final_weight(self, state: int) -> float:
        """Returns the cost of ending here: infinity for a state that is not final."""
        return self._machine.final_weight(state)

    def arcs(self, state: int) -> list[Arc]:
        """Returns each arc's input label, output label, cost and next state."""
        return self._machine.arcs(state)

    def to_fst(self, max_states: int = 10_000_000) -> pynini.Fst:
        """Returns all of it as an OpenFst machine, less the states that lead nowhere."""
        flat = FlatFst.from_machine(self._machine, max_states)
        if flat is None:
            raise InputError(f"the composition has over {max_states:,} states; raise max_states")
        fst = flat.to_fst().connect()
        fst.set_input_symbols(_table(self._transducer.inputs))
        return fst.set_output_symbols(_table(self._transducer.outputs))

    @cached_property
    def _machine(self) -> _core.Machine:
        return self._transducer.open()


def compose(*machines: pynini.Fst | Machine | Composition) -> Composition:
    """Returns the composition of some transducers, whose states are made when they are first read.

    It has the paths and costs of `pynini.compose`, but the operands need not be sorted. Where
    two of them both have symbol tables, a label must have the same symbol in both.
    """
    if len(machines) < 2:
        raise InputError("compose takes two machines or more")
    operands = [as_transducer(one, f"machine {n}") for n, one in enumerate(machines, 1)]
    for left, right in pairwise(operands):
        if left.outputs is not None and right.inputs is not None:
            _check_tables(left, right, left.outputs, right.inputs)
    return Composition(operands)


def as_transducer(source: pynini.Fst | Machine | Composition, name: str) -> Transducer:
    if isinstance(source, Composition):
        return replace(source._transducer, name=name)
    return Transducer.of(source, name)


def _check_tables(left: Transducer, right: Transducer, outputs: Symbols, inputs: Symbols) -> None:
    """One table may have symbols that the other lacks, as long as no label means two things."""
    written, read = set(outputs.values()), set(inputs.values())
    for label in sorted({*left.labels("output"), *right.labels("input")}):
        one, other = outputs.get(label), inputs.get(label)
        if one != other and (None not in (one, other) or one in read or other in written):
            raise InputError(
                f"the symbol tables do not match: label {label} is {one!r} among the outputs of "
                f"{left.name}, and {other!r} among the inputs of {right.name}; give both one "
                "table, or use relabel_tables"
            )


def _table(symbols: Symbols | None) -> pynini.SymbolTable | None:
    table = pynini.SymbolTable()
    for label, symbol in (symbols or {}).items():
        table.add_symbol(symbol, label)
    return None if symbols is None else table
