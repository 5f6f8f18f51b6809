"""OpenFst's text forms of machines and of symbol tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from wfst_asr.errors import Place
from wfst_asr.fst.flat import FlatFst
from wfst_asr.util.extras import installed
from wfst_asr.util.files import blank_separated, read_lines

if TYPE_CHECKING:
    import pynini


def read_text_arcs(
    lines: Iterable[tuple[Place, list[str]]],
    label_of: Callable[[str], int],
    acceptor: bool,
    output_of: Callable[[str], int] | None = None,
) -> FlatFst:
    """Returns the machine whose arcs and final states have these fields, as from `fstprint`.

    `label_of` reads the labels, and `output_of` the output labels if they are read in another way.
    """
    output_of = output_of or label_of
    states: dict[int, int] = {}
    arcs, finals = [], {0: np.inf}
    for place, fields in lines:
        try:
            source = states.setdefault(int(fields[0]), len(states))
            if len(fields) <= 2:
                finals[source] = float(fields[1]) if fields[1:] else 0.0
                continue
            _, target, read, written, *weight = [*fields[:3], *fields[2 if acceptor else 3 :]]
            labels, (cost,) = (label_of(read), output_of(written)), map(float, weight or ["0"])
            if not all(0 <= label < 2**31 for label in labels):
                raise ValueError
            arcs.append((source, *labels, cost, states.setdefault(int(target), len(states))))
        except ValueError:
            raise place.error(
                "expected 'from to input output [weight]' or 'state [weight]'"
            ) from None
    return FlatFst.from_arcs(arcs, finals)


def read_symbol_table(path: Path) -> pynini.SymbolTable:
    with installed():
        import pynini

    table = pynini.SymbolTable(str(path))
    for place, line in read_lines(path):
        fields = line.split() if len(line.split()) == 2 else blank_separated(line)
        if len(fields) != 2 or not fields[1].isdecimal() or len(fields[1]) > 18:
            raise place.error("expected a word and its number")
        word, number = fields[0], int(fields[1])
        if (other := table.find(number)) not in ("", word):
            raise place.error(f"{number} is the number of '{other}' too; give each word its own")
        table.add_symbol(word, number)
    return table
