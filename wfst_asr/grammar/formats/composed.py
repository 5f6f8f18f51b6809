"""A lazy composition as a grammar. Its paths mean what those of its `to_fst()` would."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from wfst_asr import _core
from wfst_asr.fst.composition import Composition, as_transducer
from wfst_asr.fst.flat import EPSILON, UNSPOKEN, FlatFst
from wfst_asr.fst.transducer import Arc, Transducer, TransducerChain
from wfst_asr.grammar.formats.openfst import from_fst
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.markers import Kind, marker, read_marker

_NAME = "composition"


def from_composition(composition: Composition) -> Grammar:
    whole = as_transducer(composition, _NAME)
    if whole.inputs is None:  # pynini's strings are letters, whose words must be found
        return from_fst(composition.to_fst(), _NAME)
    spoken = {n: s for n, s in whole.used("input").items() if not _is_silent(s)}
    labels = {EPSILON: 0} | {word: n for n, word in enumerate(dict.fromkeys(spoken.values()), 1)}
    read, written = {old: labels[word] for old, word in spoken.items()}, {}
    symbols, translates = whole.outputs or whole.inputs, _translates(whole)
    for old in whole.labels("output"):
        symbol = symbols.get(old, EPSILON)
        if translates and not _is_silent(symbol):
            symbol = marker(Kind.SET, f"output={symbol}")
        if read_marker(symbol):
            written[old] = labels.setdefault(symbol, len(labels))
    return _Composed(_NAME, _NAME, list(labels), {MAIN: (whole, read, written)})


def _is_silent(symbol: str) -> bool:
    return symbol in UNSPOKEN or read_marker(symbol) is not None


def _translates(machine: Transducer) -> bool:
    """Whether some stored operand writes other words than it reads."""
    if isinstance(body := machine.body, TransducerChain):
        return any(map(_translates, body.operands))
    if not isinstance(body, FlatFst):
        return machine.inputs != machine.outputs
    inputs = machine.inputs or {}
    outputs = machine.outputs or inputs
    if not inputs:
        return bool((body.arcs["input"] != body.arcs["output"]).any())
    pairs = set(zip(body.arcs["input"].tolist(), body.arcs["output"].tolist(), strict=True))
    named = ((inputs.get(one, EPSILON), outputs.get(other, EPSILON)) for one, other in pairs)
    return any(a != b and not (_is_silent(a) and _is_silent(b)) for a, b in named)


class _Composed(Grammar):
    stays_lazy = True

    def machine(self, name: str = MAIN) -> _core.Machine:
        parts = self.machines[name]
        assert isinstance(parts, tuple)
        return _core.PythonMachine(_Echo(*parts))


class _Echo:
    """Writes each word that is read, as G must, and then the marker for that arc's output."""

    def __init__(
        self, whole: Transducer, read: Mapping[int, int], written: Mapping[int, int]
    ) -> None:
        self._machine, self._read, self._written = whole.open(), read, written
        # State 2n is the composition's state n. State 2n + 1 has yet to take the nth of these:
        self._pending: list[Arc] = []
        self._numbers: dict[Arc, int] = {}

    def start(self) -> int:
        start = self._machine.start()
        return self._owing((0, 0, float("inf"), 1)) if start < 0 else 2 * start

    def final_weight(self, state: int) -> float:
        return float("inf") if state % 2 else self._machine.final_weight(state // 2)

    def arcs(self, state: int) -> Iterator[Arc]:
        if state % 2:
            yield self._pending[state // 2]
            return
        for read, written, cost, target in self._machine.arcs(state // 2):
            word, mark = self._read.get(read, 0), self._written.get(written, 0)
            if word and mark:
                yield word, word, cost, self._owing((0, mark, 0.0, 2 * target))
            else:
                yield word, word or mark, cost, 2 * target

    def _owing(self, arc: Arc) -> int:
        if (number := self._numbers.setdefault(arc, len(self._pending))) == len(self._pending):
            self._pending.append(arc)
        return 2 * number + 1
