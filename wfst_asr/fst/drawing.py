"""Pictures of small machines, through Graphviz."""

import shutil
import subprocess
from pathlib import Path

from wfst_asr.errors import InputError
from wfst_asr.fst.flat import FlatFst
from wfst_asr.util.extras import installed
from wfst_asr.util.files import PathLike, write_atomically

with installed():
    import pynini

_MAX_ARCS = 2000
SUFFIXES = (".dot", ".svg", ".png", ".pdf")


def to_dot(fst: pynini.Fst) -> str:
    """Arcs that join the same two states share a line."""

    def name(table: pynini.SymbolTable | None, label: int) -> str:
        return "ε" if label == 0 else table.find(label) if table else str(label)

    def cost(weight: float) -> str:
        return f" / {weight:.2f}" if abs(weight) >= 0.005 else ""

    flat = FlatFst.from_fst(fst)
    lines = ["digraph {", "rankdir=LR", 'node [shape=circle, fontname="sans-serif", fontsize=10]']
    lines.append('edge [fontname="sans-serif", fontsize=11]')
    for state, weight in enumerate(flat.finals.tolist()):
        final = f', shape=doublecircle, label="{state}{cost(weight)}"' * (weight < float("inf"))
        lines.append(f"{state} [penwidth={3 if state == flat.start else 1}{final}]")
    edges: dict[tuple[int, int], list[str]] = {}
    for source, (read, written, weight, target) in zip(
        flat.sources.tolist(), flat.arcs.tolist(), strict=True
    ):
        sides = dict.fromkeys(
            [name(fst.input_symbols(), read), name(fst.output_symbols(), written)]
        )
        text = " : ".join(sides) + cost(weight)
        escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        edges.setdefault((source, target), []).append(escaped)
    for (source, target), texts in edges.items():
        label = "\\n".join(texts)
        lines.append(f'{source} -> {target} [label="{label}"]')
    return "\n".join([*lines, "}\n"])


def draw(fst: pynini.Fst, path: PathLike) -> None:
    """Writes a .dot file or, if Graphviz is installed, an .svg, .png or .pdf."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: a drawing's name ends in {', '.join(SUFFIXES)}")
    if (arcs := sum(map(fst.num_arcs, fst.states()))) > _MAX_ARCS:
        raise InputError(f"{path}: {arcs:,} arcs are too many to draw; take at most {_MAX_ARCS:,}")
    picture = to_dot(fst).encode()
    if suffix != ".dot":
        if not shutil.which("dot"):
            raise InputError(f"{path}: pictures need Graphviz; install it, or write a .dot file")
        done = subprocess.run(["dot", f"-T{suffix[1:]}"], input=picture, capture_output=True)
        if done.returncode:
            raise InputError(
                f"{path}: Graphviz failed ({done.stderr.decode().strip()}); write .dot"
            )
        picture = done.stdout
    write_atomically(path, picture)
