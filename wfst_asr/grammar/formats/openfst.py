"""OpenFst machines as grammars: our compiled files, and other people's."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.errors import Place, log
from wfst_asr.fst.files import Symbols, read_fst, read_stored, stored_name
from wfst_asr.fst.flat import EPSILON, UNSPOKEN, FlatFst, make_arcs
from wfst_asr.fst.machine import CheckedMachine, Machine, lost_to_epsilon
from wfst_asr.fst.optimise import has_negative_epsilon_cycle
from wfst_asr.fst.text import read_symbol_table, read_text_arcs
from wfst_asr.grammar.formats.foreign import GRAPH_TABLES, refuse_graph
from wfst_asr.grammar.grammar import FORMAT, MAIN, VERSION, Grammar
from wfst_asr.grammar.markers import Kind, marker, read_marker
from wfst_asr.util.extras import installed
from wfst_asr.util.files import numbered_lines

if TYPE_CHECKING:
    import pynini
    import pywrapfst

_MAX_WORD_LABELS, _MAX_SPELLINGS = 100, 2_000_000
_NO_TABLE = (
    "it has no symbol table; attach one (fstsymbols --isymbols, or set_input_symbols), "
    "or put words.txt beside it"
)
# By the first words of Unicode's names, the scripts that may share a word with another.
_MIXING_SCRIPTS = {
    "CJK", "HIRAGANA", "KATAKANA", "KATAKANA-HIRAGANA", "IDEOGRAPHIC", "HANGUL", "FULLWIDTH",
    "HALFWIDTH", "MODIFIER",
}  # fmt: skip


def from_machine(machine: Machine) -> Grammar:
    checked = CheckedMachine(machine)
    if fault := lost_to_epsilon(checked.symbols[0]):
        log.warning("%s: %s", checked.name, fault)
    return Grammar(checked.name, checked.name, checked.symbols, {MAIN: checked})


def read_binary(data: bytes, path: Path) -> Grammar:
    flat, inputs, outputs, _ = read_stored(data, str(path))
    is_ours = bool(outputs and outputs.title.startswith(f"{FORMAT} "))
    if is_ours and flat and inputs and outputs and inputs.title not in GRAPH_TABLES:
        return _from_flat(flat, inputs, outputs, Place(str(path)))  # needs no OpenFst
    fst = read_fst(data, str(path))
    if fst.arc_type() == "standard":
        own = fst.input_symbols()
        refuse_graph(FlatFst.from_fst(fst), None if own is None else own.name(), str(path))
    if fst.input_symbols() is None and (beside := path.with_name("words.txt")).exists():
        fst.set_input_symbols(read_symbol_table(beside))
    return from_fst(fst, str(path))


def read_text_fst(text: str, path: Path, files: bool = True) -> Grammar:
    """`fstprint`'s lines, with words for labels, or numbers and a words.txt beside the file."""
    with installed():
        import pynini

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
    flat = read_text_arcs(lines, int if numeric else table.add_symbol, acceptor)
    if all(fields[2].isdecimal() for fields in arc_lines):
        refuse_graph(flat, None, str(path))
        if arc_lines and not numeric:
            log.warning(
                "%s: this is read as an OpenFst machine whose words are numbers. If they stand "
                "for words, put words.txt beside it; if its lines are phrases, begin it with a "
                "comment such as '# phrases'", path,
            )  # fmt: skip
    return _from_flat(flat, table, table, Place(str(path)))


def _is_weight(field: str, numeric: bool) -> bool:
    return bool(re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", field)) and not (
        numeric and field.isdecimal()
    )


def from_fst(fst: pywrapfst.Fst, source: str) -> Grammar:
    from wfst_asr.fst.transducer import standard

    place = Place(source)
    fst, own = standard(fst, source), fst.input_symbols()
    if own is not None and own.name() in GRAPH_TABLES:
        refuse_graph(FlatFst.from_fst(fst), own.name(), source)
    inputs = fst.input_symbols() or fst.output_symbols()
    return _from_flat(FlatFst.from_fst(fst), inputs, fst.output_symbols() or inputs, place)


def _from_flat(
    flat: FlatFst,
    inputs: pynini.SymbolTable | Symbols | None,
    outputs: pynini.SymbolTable | Symbols,
    place: Place,
) -> Grammar:
    try:
        _ = flat.machine
    except ValueError as error:
        raise place.error(f"{error}; make the FST again") from None
    if inputs is None:
        return _from_spelling(_without_negative_cycle(flat, place), place)
    with suppress(UnicodeDecodeError):
        if (flat.arcs["input"] == 0).any() and (fault := lost_to_epsilon(inputs.find(0))):
            log.warning("%s: %s", place.source, fault)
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
        new.append(0 if symbol in UNSPOKEN else labels.setdefault(symbol, len(labels)))
    return np.array(new, np.int32)[inverse]


def _from_spelling(flat: FlatFst, place: Place) -> Grammar:
    """Reads an acceptor of bytes or code points with spaces between words, as pynini makes."""
    inputs, space = flat.arcs["input"], ord(" ")
    is_character = (inputs == 0) | (inputs >= space) & (inputs < 0x110000)
    if not is_character.all():
        raise place.error(_NO_TABLE)
    if (inputs != flat.arcs["output"]).any():
        raise place.error(f'{_NO_TABLE}. If it rewrites strings, give its project("input")')
    if flat.start < 0:
        return Grammar(Path(place.source).stem, place.source, [EPSILON], {MAIN: flat})
    machine = FlatFst.from_fst(flat.to_fst().rmepsilon()).machine

    def spellings(state: int, word: str, cost: float) -> Iterator[tuple[str, float, int]]:
        """Yields each word from here, its cost, and the state after its space (-1 at the end)."""
        if len(word) > _MAX_WORD_LABELS:
            raise place.error("it has endless words; put a space between repeated words")
        if (final := machine.final_weight(state)) < np.inf:
            yield word, cost + final, -1
        for label, _, weight, target in machine.arcs(state):
            if label == space:
                yield word, cost + weight, target
            else:
                yield from spellings(target, word + chr(label), cost + weight)

    labels, arcs = {"": 0}, []
    numbers, pending = {machine.start(): 0, -1: 1}, [machine.start()]
    while pending and machine.start() >= 0:
        state = pending.pop()
        for word, cost, target in spellings(state, "", 0.0):
            if target not in numbers:
                numbers[target] = len(numbers)
                pending.append(target)
            label = labels.setdefault(word, len(labels))
            arcs.append((numbers[state], label, label, cost, numbers[target]))
            if len(arcs) > _MAX_SPELLINGS:
                raise place.error("it spells too many words; build it over a table of words")
    names = {"": 0}
    merged = np.array([names.setdefault(word, len(names)) for word in _decoded(labels, place)])
    words = FlatFst.from_arcs(arcs, {1: 0.0})
    words = words.relabelled(merged[words.arcs["input"]], merged[words.arcs["output"]])
    symbols = [EPSILON, *list(names)[1:]]
    return Grammar(Path(place.source).stem, place.source, symbols, {MAIN: words})


def _decoded(spellings: Collection[str], place: Place) -> list[str]:
    """The labels are bytes if all words are then UTF-8, and otherwise they are code points."""
    try:
        words = [spelling.encode("latin-1").decode() for spelling in spellings]
    except UnicodeError:
        words = list(spellings)
        if not all(map(_is_spelling, words)):
            raise place.error(_NO_TABLE) from None
    return [unicodedata.normalize("NFC", word) for word in words]


def _is_spelling(word: str) -> bool:
    """The numbers of words, taken for code points, give a jumble of scripts or of rare letters."""
    if any(unicodedata.category(sign) in ("Cc", "Cs", "Co", "Cn") for sign in word):
        return False
    names = [unicodedata.name(sign, "?") for sign in word if sign.isalpha() and ord(sign) > 255]
    scripts = {name.split()[0] for name in names}
    is_rare = scripts == {"LATIN"} and len(names) == len(word) > 2
    is_mixed = len(scripts - _MIXING_SCRIPTS) + bool(scripts & _MIXING_SCRIPTS - {"MODIFIER"}) > 1
    return not (is_rare or is_mixed)
