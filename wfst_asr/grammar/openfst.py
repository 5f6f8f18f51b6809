"""OpenFst machines as grammars: our compiled files, and other people's."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
import pynini
import pywrapfst

from wfst_asr import _core
from wfst_asr.errors import Place
from wfst_asr.files import read_lines
from wfst_asr.fst.files import read_fst
from wfst_asr.fst.flat import EPSILON, FlatFst
from wfst_asr.grammar.grammar import FORMAT, MAIN, VERSION, Grammar
from wfst_asr.grammar.markers import read_marker

_UNSPOKEN = {EPSILON, "<epsilon>", "#0", "<s>", "</s>", "<sil>"}  # Kaldi's and Sphinx's
_MAX_WORD_BYTES, _MAX_SPELLINGS = 100, 2_000_000


@runtime_checkable
class Machine(Protocol):
    """A grammar that makes its states on demand. States and labels are integers."""

    symbols: Sequence[str]  # the word of each label; label 0 is epsilon

    def start(self) -> int: ...

    def final_weight(self, state: int) -> float:
        """Infinity for a state that is not final."""

    def arcs(self, state: int) -> Iterable[tuple[int, int, float, int]]:
        """Input label, output label, cost and next state."""


def from_machine(machine: Machine) -> Grammar:
    name = type(machine).__name__
    return Grammar(name, name, machine.symbols, {MAIN: _core.PythonMachine(machine)})


def read_binary(data: bytes, path: Path) -> Grammar:
    fst = read_fst(data, str(path))
    if fst.input_symbols() is None and (beside := path.with_name("words.txt")).exists():
        fst.set_input_symbols(read_symbol_table(beside))
    return from_fst(fst, str(path))


def read_symbol_table(path: Path) -> pynini.SymbolTable:
    table = pynini.SymbolTable(str(path))
    for place, line in read_lines(path):
        fields = line.split()
        if len(fields) != 2 or not fields[1].isdecimal():
            raise place.error("expected a word and its number")
        table.add_symbol(fields[0], int(fields[1]))
    return table


def from_fst(fst: pywrapfst.Fst, source: str) -> Grammar:
    place = Place(source)
    if fst.arc_type() != "standard":
        if fst.arc_type() not in ("log", "log64"):
            raise place.error(f"its arcs are of type {fst.arc_type()}; convert them to standard")
        fst = pywrapfst.arcmap(fst, map_type="to_std")
    flat = FlatFst.from_fst(fst)
    try:
        _ = flat.machine
    except ValueError as error:
        raise place.error(f"{error}; make the FST again") from None

    inputs = fst.input_symbols() or fst.output_symbols()
    outputs = fst.output_symbols() or inputs
    if inputs is None:
        return _from_spelling(flat, place)
    labels = {EPSILON: 0}
    read, written = (
        _relabel(flat.arcs[side], table, labels, place)
        for side, table in (("input", inputs), ("output", outputs))
    )
    symbols = list(labels)
    is_marker = np.array([read_marker(symbol) is not None for symbol in symbols])
    if (read != np.where(is_marker[written], 0, written)).any():
        raise place.error("its outputs differ from its inputs; project it onto the spoken side")
    name = _stored_name(outputs.name(), place) or Path(source).stem
    return Grammar(name, source, symbols, {MAIN: flat.relabelled(read, written)})


def _stored_name(table_name: str, place: Place) -> str | None:
    """Our files name their symbol table 'format version grammar'."""
    fields = table_name.split(" ", 2)
    if len(fields) < 3 or fields[0] != FORMAT:
        return None
    if not fields[1].isdecimal() or int(fields[1]) > VERSION:
        raise place.error(
            f"this grammar has format version {fields[1]}, and this release reads up to "
            f"{VERSION}; upgrade wfst-asr"
        )
    return fields[2]


def _relabel(
    old: np.ndarray, table: pynini.SymbolTable, labels: dict[str, int], place: Place
) -> np.ndarray:
    """Renumbers labels by their symbols, which are added to `labels`."""
    used, inverse = np.unique(old, return_inverse=True)
    new = []
    for label in used.tolist():
        try:
            symbol = table.find(label) if label else EPSILON
        except UnicodeDecodeError:
            symbol = ""
        if not symbol:
            raise place.error(
                f"label {label} has no word in '{table.name()}'; attach the right table"
            )
        new.append(0 if symbol in _UNSPOKEN else labels.setdefault(symbol, len(labels)))
    return np.array(new, np.int32)[inverse]


def _from_spelling(flat: FlatFst, place: Place) -> Grammar:
    """An acceptor of UTF-8 bytes with spaces between words, as `pynini.accep` makes."""
    inputs, space = flat.arcs["input"], ord(" ")
    if (inputs != flat.arcs["output"]).any() or (
        (inputs > 255) | (inputs > 0) & (inputs < 32)
    ).any():
        raise place.error(
            "it has no symbol table; attach one (fstsymbols --isymbols, or set_input_symbols), "
            "or put words.txt beside it"
        )
    if flat.start < 0:
        return Grammar(Path(place.source).stem, place.source, [EPSILON], {MAIN: flat})
    machine = FlatFst.from_fst(flat.to_fst().rmepsilon()).machine

    def spellings(state: int, word: bytes, cost: float) -> Iterator[tuple[bytes, float, int]]:
        """Each word from here, its cost, and the state after its space (-1 at the end)."""
        if len(word) > _MAX_WORD_BYTES:
            raise place.error("it has endless words; put a space between repeated words")
        if (final := machine.final_weight(state)) < np.inf:
            yield word, cost + final, -1
        for byte, _, weight, target in machine.arcs(state):
            if byte == space:
                yield word, cost + weight, target
            else:
                yield from spellings(target, word + bytes([byte]), cost + weight)

    labels, arcs = {"": 0}, []
    numbers, pending = {machine.start(): 0, -1: 1}, [machine.start()]
    while pending and machine.start() >= 0:
        state = pending.pop()
        for word, cost, target in spellings(state, b"", 0.0):
            if target not in numbers:
                numbers[target] = len(numbers)
                pending.append(target)
            label = labels.setdefault(word.decode(errors="replace"), len(labels))
            arcs.append((numbers[state], label, label, cost, numbers[target]))
            if len(arcs) > _MAX_SPELLINGS:
                raise place.error("it spells too many words; build it over a table of words")
    symbols = [EPSILON, *list(labels)[1:]]
    words = FlatFst.from_arcs(arcs, {1: 0.0})
    return Grammar(Path(place.source).stem, place.source, symbols, {MAIN: words})
