"""A compiled grammar."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pynini

from wfst_asr import _core
from wfst_asr.errors import InputError, Place
from wfst_asr.files import PathLike, write_atomically
from wfst_asr.fst.flat import FlatFst, labelled, symbol_table
from wfst_asr.grammar.linker import MAIN, Linked, link
from wfst_asr.grammar.markers import Kind, read_marker
from wfst_asr.grammar.meaning import Parse
from wfst_asr.grammar.sentences import parse_sentence

__all__ = ["MAIN", "Grammar"]

FORMAT, VERSION = "wfst-asr-grammar", 1
_MAX_WRITTEN_STATES = 3_000_000


class Grammar:
    """G: a transducer from words to words and markers. Make one with `load_grammar`."""

    def __init__(
        self,
        name: str,
        source: str,
        symbols: Sequence[str],
        machines: Mapping[str, FlatFst | _core.Machine],
        places: Mapping[str, Place] | None = None,
    ) -> None:
        """`machines` has MAIN and the self-embedding rules; `places` says where words stand."""
        self.name, self.source, self.symbols = name, source, symbols
        self.machines, self.places = machines, places or {}

    def __repr__(self) -> str:
        return f"<Grammar {self.name}: {len(self.word_labels)} words>"

    @cached_property
    def markers(self) -> dict[int, tuple[Kind, str]]:
        found = ((label, read_marker(s)) for label, s in enumerate(self.symbols) if s[:1] == "{")
        return {label: meaning for label, meaning in found if meaning}

    @cached_property
    def word_labels(self) -> dict[str, int]:
        return {
            symbol: label
            for label, symbol in enumerate(self.symbols)
            if label and label not in self.markers
        }

    @property
    def words(self) -> list[str]:
        return list(self.word_labels)

    @property
    def rules(self) -> list[str]:
        """The top-level rules."""
        return [text for kind, text in self.markers.values() if kind is Kind.RULE]

    @property
    def slots(self) -> list[str]:
        filling = (Kind.CLOSE, Kind.SINCE, Kind.UNTIL, Kind.SET)
        names = (text.partition("=")[0] for kind, text in self.markers.values() if kind in filling)
        return [name for name in dict.fromkeys(names) if name]

    def machine(self, name: str = MAIN) -> _core.Machine:
        machine = self.machines[name]
        return machine.machine if isinstance(machine, FlatFst) else machine

    def parse(self, sentence: str) -> Parse | None:
        """The likeliest reading of typed words, or None if the grammar does not accept them."""
        return parse_sentence(self._linked(), sentence)

    def to_fst(self, depth: int | None = None) -> pynini.Fst:
        """One OpenFst machine. Self-embedding rules need a `depth` to which they may nest."""
        if (embedding := [name for name in self.machines if name != MAIN]) and depth is None:
            raise InputError(
                f"{self.source}: <{embedding[0]}> refers to itself with words on both sides, so "
                "no finite-state machine has its sentences. Decode with the grammar file itself, "
                "or limit the nesting with --depth N"
            )
        linked = self._linked(depth)
        flat = FlatFst.from_machine(linked.machine, _MAX_WRITTEN_STATES)
        if flat is None:
            raise InputError(f"{self.source}: over {_MAX_WRITTEN_STATES:,} states; lower the depth")

        # Calls have been made, so their markers go.
        labels = {"<eps>": 0}
        relabel, spoken = np.zeros((2, len(linked.symbols)), np.int32)
        for label in np.unique(flat.arcs["output"]).tolist():
            meaning = read_marker(symbol := linked.symbols[label])
            if not meaning or meaning[0] not in (Kind.CALL, Kind.GRAMMAR):
                relabel[label] = labels.setdefault(symbol, len(labels))
                spoken[label] = 0 if meaning else relabel[label]
        outputs = flat.arcs["output"]
        fst = flat.relabelled(spoken[outputs], relabel[outputs]).to_fst().connect()
        table = symbol_table(labels, f"{FORMAT} {VERSION} {self.name}")
        return labelled(fst, table, table)

    def save(self, path: PathLike, depth: int | None = None) -> None:
        write_atomically(path, self.to_fst(depth).write_to_string())

    def _linked(self, depth: int | None = None) -> Linked:
        return link({self.name: self}, lambda _, grammar, name: grammar.machine(name), depth)
