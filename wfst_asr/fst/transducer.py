"""A user's transducer of any kind, with the symbols of its labels, as the core can read it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError
from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.machine import CheckedMachine, Machine
from wfst_asr.util.extras import installed
from wfst_asr.util.sharing import DropsCaches

with installed():
    import pywrapfst

Side = Literal["input", "output"]
Symbols = Mapping[int, str]
Arc = tuple[int, int, float, int]


@dataclass(frozen=True, eq=False)
class Transducer:
    """`name` is what errors call it. A side's symbols are None if they are not known."""

    name: str
    inputs: Symbols | None
    outputs: Symbols | None
    body: FlatFst | Machine | TransducerChain

    @classmethod
    def of(cls, source: pywrapfst.Fst | Machine, name: str) -> Transducer:
        """Returns a copy of an OpenFst machine, or a view of one that is written in Python."""
        if isinstance(source, pywrapfst.Fst):
            try:
                tables = (source.input_symbols(), source.output_symbols())
                inputs, outputs = (None if table is None else dict(table) for table in tables)
            except UnicodeDecodeError:
                raise InputError(f"{name}: its symbols are not UTF-8; convert them") from None
            return cls.stored(name, inputs, outputs, FlatFst.from_fst(standard(source, name)))
        if not isinstance(source, Machine):
            raise InputError(
                f"{name} is a {type(source).__name__}; give a pynini.Fst, or an object with "
                "symbols, start, final_weight and arcs"
            )
        checked = CheckedMachine(source)
        sides = checked.symbols, checked.output_symbols
        inputs, outputs = (dict(enumerate(symbols)) for symbols in sides)
        return cls(name, inputs, outputs, checked)

    @classmethod
    def stored(
        cls, name: str, inputs: Symbols | None, outputs: Symbols | None, flat: FlatFst
    ) -> Transducer:
        try:
            _ = flat.machine
        except ValueError as error:
            raise InputError(f"{name}: {error}; make the FST again") from None
        return cls(name, inputs, outputs, flat)

    @property
    def is_lazy(self) -> bool:
        return not isinstance(self.body, FlatFst)

    def symbols(self, side: Side) -> Symbols | None:
        return self.inputs if side == "input" else self.outputs

    def labels(self, side: Side) -> list[int]:
        """Returns the labels on one side of its arcs, less epsilon. In Python, any may be used."""
        if isinstance(body := self.body, FlatFst):
            return [label for label in np.unique(body.arcs[side]).tolist() if label]
        if isinstance(body, TransducerChain):
            return body.operands[0 if side == "input" else -1].labels(side)
        return [label for label in self.symbols(side) or {} if label]

    def used(self, side: Side) -> dict[int, str]:
        """Returns the symbol of each of the `labels`. All must have one."""
        symbols, labels = self.symbols(side) or {}, self.labels(side)
        if lacking := [label for label in labels if label not in symbols]:
            raise InputError(
                f"{self.name}: the {side} label {lacking[0]} has no symbol; attach the right table"
            )
        return {label: symbols[label] for label in labels}

    def relabelled(self, side: Side, labels: Mapping[int, int], symbols: Symbols) -> Transducer:
        """Returns it with new labels and symbols on one side. An arc whose label is not among
        `labels` is left out, unless that is epsilon.
        """
        body, labels = self.body, {0: 0, **labels}
        if isinstance(body, FlatFst):
            body = _relabelled(body, side, labels)
        elif isinstance(body, TransducerChain):
            operands, at = list(body.operands), 0 if side == "input" else -1
            operands[at] = operands[at].relabelled(side, labels, symbols)
            body = TransducerChain(operands, body.count)
        else:
            body = _Relabelled(body, side, labels)
        if side == "input":
            return replace(self, inputs=symbols, body=body)
        return replace(self, outputs=symbols, body=body)

    def open(self, by: Side = "input") -> _core.Machine:
        """Returns it with a cache of its own. A stored machine's arcs are sorted `by` one side."""
        if isinstance(body := self.body, FlatFst):
            return (self._by_input if by == "input" else self._by_output).machine
        if isinstance(body, TransducerChain):
            machine = compose_onto(body.operands[:-1], body.operands[-1].open())
            if isinstance(machine, _core.LazyMachine):
                machine.count_in(body.count.tally)
            return machine
        return _core.PythonMachine(body)

    @cached_property
    def _by_input(self) -> FlatFst:
        return self._sorted("input")

    @cached_property
    def _by_output(self) -> FlatFst:
        return self._sorted("output")

    def _sorted(self, by: Side) -> FlatFst:
        flat = self.body
        assert isinstance(flat, FlatFst)
        return replace(
            FlatFst.from_arrays(flat.finals, flat.sources, flat.arcs, by), start=flat.start
        )


class Count(DropsCaches):
    """The states that all copies of one composition have expanded in this process."""

    @cached_property
    def tally(self) -> _core.Tally:
        return _core.Tally()


@dataclass(frozen=True, eq=False)
class TransducerChain:
    """The lazy composition of some transducers, whose labels agree where they meet."""

    operands: Sequence[Transducer]
    count: Count = field(default_factory=Count)


def compose_onto(left: Sequence[Transducer], right: _core.Machine) -> _core.Machine:
    """Returns left[0] o (left[1] o (... o right)), which is composed on demand."""
    for operand in reversed(left):
        right = _core.Composition(operand.open("output"), right)
    return right


def one_state(name: str, pairs: Iterable[tuple[int, int]]) -> Transducer:
    """Returns the machine that rewrites labels one by one, by these (input, output) pairs."""
    arcs = [(0, read, written, 0.0, 0) for read, written in pairs]
    return Transducer(name, None, None, FlatFst.from_arcs(arcs, {0: 0.0}))


def standard(fst: pywrapfst.Fst, name: str) -> pywrapfst.Fst:
    """Returns the machine with tropical weights. Those of the log semiring are taken as costs."""
    if fst.arc_type() not in ("standard", "log", "log64"):
        raise InputError(f"{name}: its arcs are of type {fst.arc_type()}; convert them to standard")
    return fst if fst.arc_type() == "standard" else pywrapfst.arcmap(fst, map_type="to_std")


def _relabelled(flat: FlatFst, side: Side, labels: Mapping[int, int]) -> FlatFst:
    """Loops that become epsilon on both sides go too, as those for disambiguation symbols do."""
    old, inverse = np.unique(flat.arcs[side], return_inverse=True)
    arcs, sources = flat.arcs.copy(), flat.sources
    arcs[side] = np.array([labels.get(label, -1) for label in old.tolist()], np.int32)[inverse]
    is_idle = (arcs["input"] == 0) & (arcs["output"] == 0) & (arcs["next"] == sources)
    kept = (arcs[side] >= 0) & ~is_idle
    return replace(FlatFst.from_arrays(flat.finals, sources[kept], arcs[kept]), start=flat.start)


class _Relabelled:
    symbols: Sequence[str] = ()

    def __init__(self, machine: Machine, side: Side, labels: Mapping[int, int]) -> None:
        self._machine, self._is_input, self._labels = machine, side == "input", labels

    def start(self) -> int:
        return self._machine.start()

    def final_weight(self, state: int) -> float:
        return self._machine.final_weight(state)

    def arcs(self, state: int) -> Iterable[Arc]:
        for read, written, cost, target in self._machine.arcs(state):
            if (new := self._labels.get(read if self._is_input else written)) is not None:
                yield (new, written, cost, target) if self._is_input else (read, new, cost, target)
