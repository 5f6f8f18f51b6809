"""Lattices as our own OpenFst files, as Kaldi's text and as HTK's SLF."""

import re
from collections.abc import MutableMapping

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst.files import checked_flat, read_stored, stored_name
from wfst_asr.fst.flat import EPSILON, FlatFst, labelled, symbol_table
from wfst_asr.lattice.table import WORD_ARC, ArcTable
from wfst_asr.util.extras import installed

with installed():
    import pynini

FORMAT, VERSION = "wfst-asr-lattice", 2
_SETTINGS = re.compile(r"step=(\S+) acoustic-scale=(\S+)")
_MOST_FRAMES = 10**7
_SLF_SPECIAL = re.compile(r"""^['"]|\\""")


def word_symbols(table: ArcTable) -> pynini.SymbolTable:
    """An acceptor with these is a stored lattice of version 1."""
    return symbol_table(table.words, f"{FORMAT} 1 words")


def to_stored(table: ArcTable) -> pynini.Fst:
    """A transducer from `start,end,acoustic` to words, whose weights are whole costs."""
    numbers = {EPSILON: 0}
    inputs = [
        numbers.setdefault(f"{start},{end},{acoustic:.4f}", len(numbers))
        for start, end, acoustic in table.arcs[["start", "end", "acoustic"]].tolist()
    ]
    name = f"{FORMAT} {VERSION} step={table.step!r} acoustic-scale={table.acoustic_scale!r}"
    fst = table.flat(np.array(inputs), table.arcs["word"], table.costs).to_fst()
    return labelled(fst, symbol_table(numbers, name), symbol_table(table.words, "words"))


def from_stored(fst: pynini.Fst, source: str) -> ArcTable:
    """Returns the arcs of a stored lattice of either version, even after OpenFst's tools."""
    inputs = fst.input_symbols()
    name = None if inputs is None else stored_name(inputs.name(), FORMAT, VERSION, source)
    if name is None:
        raise InputError(f"{source}: not a lattice; write lattices with decode --lattices")
    if name == "words":  # of version 1
        fst = pynini.project(fst, "input")
    checked_flat(read_stored(fst.write_to_string(), source), source)
    if fst.properties(pynini.CYCLIC, True):
        raise InputError(f"{source}: damaged (it has a cycle); make it again")
    arcs, labels = arcs_of(fst)
    words = tuple(word for _, word in fst.output_symbols()) or (EPSILON,)
    if name == "words":
        return ArcTable(arcs, words)
    try:
        settings = _SETTINGS.fullmatch(name)
        step, scale = map(float, settings.groups() if settings else ())
        rows = [symbol.split(",") if label else (0, 0, 0) for label, symbol in inputs]
        start, end, acoustic = np.array(rows, float).T
        fits = (start >= 0) & (start <= end) & (end < _MOST_FRAMES) & (abs(acoustic) < 1e30)
        if not (0 < step < 1e6 and 0 < scale <= 1e6 and fits.all()):
            raise ValueError
    except ValueError:
        raise InputError(f"{source}: damaged (its frames cannot be read); make it again") from None
    arcs["start"], arcs["end"], arcs["acoustic"] = start[labels], end[labels], acoustic[labels]
    arcs["graph"] -= scale * arcs["acoustic"]
    return ArcTable(untimed_at_their_source(arcs, labels == 0), words, step, scale)


def arcs_of(fst: pynini.Fst) -> tuple[np.ndarray, np.ndarray]:
    """An acyclic machine's arcs in a table's order, with its outputs as words and its weights as
    graph costs; and their input labels. Final weights become arcs to a new last state."""
    flat = FlatFst.from_fst(fst)
    possible = flat.arcs["weight"] < np.inf
    flat = flat.relabelled(flat.arcs["input"], np.where(possible, flat.arcs["output"], -1))
    flat = FlatFst.from_fst(flat.without_outputs([-1]).to_fst().connect().topsort())
    finals = np.flatnonzero(flat.finals < np.inf)
    if len(flat.arcs) and len(finals) == 1 and flat.finals[-1] == 0:
        finals = finals[:0]
    arcs = np.zeros(len(flat.arcs) + len(finals), WORD_ARC)
    arcs["source"] = np.append(flat.sources, finals)
    arcs["target"] = np.append(flat.arcs["next"], np.full(len(finals), len(flat.finals)))
    arcs["graph"] = np.append(flat.arcs["weight"], flat.finals[finals])
    arcs["word"][: len(flat.arcs)] = flat.arcs["output"]
    order = np.argsort(arcs["source"], kind="stable")
    return arcs[order], np.append(flat.arcs["input"], np.zeros_like(finals))[order]


def untimed_at_their_source(arcs: np.ndarray, untimed: np.ndarray) -> np.ndarray:
    """Those arcs last no time, and begin when the arcs before them end."""
    reached = np.zeros(len(arcs) + 1, np.int32)
    np.maximum.at(reached, arcs["target"][~untimed], arcs["end"][~untimed])
    for at in np.flatnonzero(untimed).tolist():
        arcs["start"][at] = arcs["end"][at] = now = reached[arcs["source"][at]]
        reached[arcs["target"][at]] = max(now, reached[arcs["target"][at]])
    return arcs


def to_kaldi(table: ArcTable, name: str, numbers: MutableMapping[str, int]) -> str:
    """A compact lattice, aligned with its words. Kaldi counts an arc's frames by its transition
    ids, which we have none of, so each frame has a 1."""
    last = max(numbers.values(), default=0)
    for word in table.words[1:]:
        if word not in numbers:
            numbers[word] = last = last + 1
    labels, frames = [0, *(numbers[word] for word in table.words[1:])], _state_frames(table)
    lines = [
        f"{source} {target} {labels[word]} {graph:.4f},{acoustic:.4f},"
        + "_".join("1" * (frames[target] - frames[source]))
        for acoustic, graph, source, target, word, _, _ in table.arcs.tolist()
    ]
    final = [str(table.states - 1)] if lines else []
    return "\n".join([f"{'_'.join(name.split())} ", *lines, *final, "\n"])


def to_slf(table: ArcTable, name: str) -> str:
    """Words are on the links, and the scores are natural logarithms that are not scaled."""
    words = ["!NULL", *map(_slf_string, table.words[1:])]
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={_slf_string(name)}",
        f"lmscale={1 / table.acoustic_scale:.6g} wdpenalty=0.0",
        f"N={table.states} L={len(table.arcs)}",
    ]
    for state, frame in enumerate(_state_frames(table)):
        lines.append(f"I={state} t={frame * table.step:.3f}" if table.step else f"I={state}")
    lines += [
        f"J={at} S={source} E={target} W={words[word]} a={0 - acoustic:.4f} l={0 - graph:.4f}"
        for at, (acoustic, graph, source, target, word, _, _) in enumerate(table.arcs.tolist())
    ]
    return "\n".join(lines) + "\n"


def _state_frames(table: ArcTable) -> list[int]:
    """Silence that was not searched goes to the arc after it."""
    frames = np.zeros(table.states, np.int32)
    np.maximum.at(frames, table.arcs["target"], table.arcs["end"])
    return frames.tolist()


def _slf_string(text: str) -> str:
    """HTK takes a quote at the start of "'em" to open a string."""
    escaped = _SLF_SPECIAL.sub(lambda found: "\\" + found[0], text)
    return re.sub(r"[\0- ]", lambda found: f"\\{ord(found[0]):03o}", escaped)
