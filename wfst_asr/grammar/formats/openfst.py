"""OpenFst machines as grammars: our compiled files, and other people's."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
import pynini
import pywrapfst

from wfst_asr.errors import Place
from wfst_asr.files import blank_separated, numbered_lines, read_lines
from wfst_asr.fst.files import read_fst, stored_name
from wfst_asr.fst.flat import EPSILON, FlatFst, make_arcs
from wfst_asr.fst.optimise import has_negative_epsilon_cycle
from wfst_asr.grammar.foreign import refuse_graph
from wfst_asr.grammar.grammar import FORMAT, MAIN, VERSION, Grammar
from wfst_asr.grammar.markers import Kind, marker, read_marker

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
    return Grammar(name, name, machine.symbols, {MAIN: machine})


def read_binary(data: bytes, path: Path) -> Grammar:
    fst = read_fst(data, str(path))
    if fst.arc_type() == "standard":
        own = fst.input_symbols()
        refuse_graph(FlatFst.from_fst(fst), None if own is None else own.name(), str(path))
    if fst.input_symbols() is None and (beside := path.with_name("words.txt")).exists():
        fst.set_input_symbols(read_symbol_table(beside))
    return from_fst(fst, str(path))


def read_text_fst(text: str, path: Path, files: bool = True) -> Grammar:
    """`fstprint`'s lines, with words for labels, or numbers and a words.txt beside the file."""
    lines = [(place, line.split()) for place, line in numbered_lines(text, str(path))]
    arc_lines = [fields for _, fields in lines if len(fields) > 2]
    beside = path.with_name("words.txt")
    numeric = files and beside.exists() and all(fields[2].isdecimal() for fields in arc_lines)
    table = read_symbol_table(beside) if numeric else pynini.SymbolTable()
    if not numeric:
        table.add_symbol(EPSILON)
    # Four fields are an acceptor's arc with a weight, or a transducer's without.
    acceptor = all(
        len(f) == 3 or (len(f) == 4 and _is_weight(f[3], numeric) and f[3] != f[2])
        for f in arc_lines
    )
    states: dict[int, int] = {}
    arcs, finals = [], {}
    for place, fields in lines:
        try:
            source = states.setdefault(int(fields[0]), len(states))
            if len(fields) <= 2:
                finals[source] = float(fields[1]) if fields[1:] else 0.0
                continue
            _, target, spoken, written, *weight = [*fields[:3], *fields[2 if acceptor else 3 :]]
            labels = [int(s) if numeric else table.add_symbol(s) for s in (spoken, written)]
            (cost,) = map(float, weight or ["0"])
            if max(labels) >= 2**31:
                raise ValueError
            arcs.append((source, *labels, cost, states.setdefault(int(target), len(states))))
        except ValueError:
            raise place.error(
                "expected 'from to input output [weight]' or 'state [weight]'"
            ) from None
    flat = FlatFst.from_arcs(arcs, {0: np.inf} | finals)  # type: ignore[arg-type]
    if all(fields[2].isdecimal() for fields in arc_lines):
        refuse_graph(flat, None, str(path))
    return _from_flat(flat, table, table, Place(str(path)))


def _is_weight(field: str, numeric: bool) -> bool:
    return bool(re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", field)) and not (
        numeric and field.isdecimal()
    )


def read_symbol_table(path: Path) -> pynini.SymbolTable:
    table = pynini.SymbolTable(str(path))
    for place, line in read_lines(path):
        fields = line.split() if len(line.split()) == 2 else blank_separated(line)
        if len(fields) != 2 or not fields[1].isdecimal() or len(fields[1]) > 18:
            raise place.error("expected a word and its number")
        table.add_symbol(fields[0], int(fields[1]))
    return table


def from_fst(fst: pywrapfst.Fst, source: str) -> Grammar:
    place = Place(source)
    if fst.arc_type() != "standard":
        if fst.arc_type() not in ("log", "log64"):
            raise place.error(f"its arcs are of type {fst.arc_type()}; convert them to standard")
        fst = pywrapfst.arcmap(fst, map_type="to_std")
    inputs = fst.input_symbols() or fst.output_symbols()
    return _from_flat(FlatFst.from_fst(fst), inputs, fst.output_symbols() or inputs, place)


def _from_flat(
    flat: FlatFst, inputs: pynini.SymbolTable | None, outputs: pynini.SymbolTable, place: Place
) -> Grammar:
    try:
        _ = flat.machine
    except ValueError as error:
        raise place.error(f"{error}; make the FST again") from None
    if inputs is None:
        return _from_spelling(_without_negative_cycle(flat, place), place)
    labels = {EPSILON: 0}
    read = _relabel(flat.arcs["input"], inputs, labels, place)
    spoken_count = len(labels)
    written = _relabel(flat.arcs["output"], outputs, labels, place)
    symbols = list(labels)
    is_marker = np.array([read_marker(symbol) is not None for symbol in symbols])
    read[is_marker[read]] = 0
    if (read == np.where(is_marker[written], 0, written)).all():
        flat = flat.relabelled(read, written)
    else:  # a translation: each output follows its input on an arc of its own
        outs = [
            s if m else marker(Kind.SET, f"output={s}")
            for s, m in zip(symbols, is_marker, strict=True)
        ]
        symbols = symbols[:spoken_count] + outs[1:]
        flat = _split_arcs(flat, read, np.where(written > 0, written + spoken_count - 1, 0))
    name = stored_name(outputs.name(), FORMAT, VERSION, place.source) or Path(place.source).stem
    return Grammar(name, place.source, symbols, {MAIN: _without_negative_cycle(flat, place)})


def _without_negative_cycle(flat: FlatFst, place: Place) -> FlatFst:
    if has_negative_epsilon_cycle(flat):
        raise place.error("a cycle of epsilon arcs has a negative cost; raise its weights")
    return flat


def _split_arcs(flat: FlatFst, read: np.ndarray, written: np.ndarray) -> FlatFst:
    middles = len(flat.finals) + np.arange(len(read))
    arcs = [
        make_arcs(read, read, flat.arcs["weight"], middles),
        make_arcs(0, written, 0, flat.arcs["next"]),
    ]
    finals = np.append(flat.finals, np.full(len(read), np.inf))
    split = FlatFst.from_arrays(finals, np.append(flat.sources, middles), np.concatenate(arcs))
    return replace(split, start=flat.start)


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
