"""A compiled grammar."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pynini

from wfst_asr import _core
from wfst_asr.errors import InputError, Place, find_name
from wfst_asr.files import PathLike, fold, write_atomically
from wfst_asr.fst.flat import FlatFst, labelled, symbol_table
from wfst_asr.grammar.linker import MAIN, Switch, link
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
        machines: Mapping[str, FlatFst | object],
        places: Mapping[str, Place] | None = None,
        off: Collection[str] = (),
    ) -> None:
        """`machines` has MAIN and the self-embedding rules; `places` says where words stand.

        `off` names the rules that start switched off.
        """
        self.name, self.source, self.symbols = name, source, symbols
        self.machines, self.places = machines, places or {}
        self.off = frozenset(off)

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

    @cached_property
    def words(self) -> list[str]:
        return list(self.word_labels)

    @cached_property
    def folded_words(self) -> dict[str, list[int]]:
        """The labels of each word, whatever its case."""
        labels: dict[str, list[int]] = {}
        for word, label in self.word_labels.items():
            labels.setdefault(fold(word), []).append(label)
        return labels

    @property
    def rules(self) -> list[str]:
        """The top-level rules."""
        return [text for kind, text in self.markers.values() if kind is Kind.RULE]

    @property
    def lists(self) -> list[str]:
        """The lists that can be filled at run time."""
        return [text for kind, text in self.markers.values() if kind is Kind.LIST]

    @property
    def slots(self) -> list[str]:
        filling = (Kind.CLOSE, Kind.SINCE, Kind.UNTIL, Kind.SET)
        names = (text.partition("=")[0] for kind, text in self.markers.values() if kind in filling)
        return [name for name in dict.fromkeys(names) if name]

    def machine(self, name: str = MAIN) -> _core.Machine:
        """A user's machine gets a new cache each time, as a cache serves one reader."""
        machine = self.machines[name]
        return machine.machine if isinstance(machine, FlatFst) else _core.PythonMachine(machine)

    def parse(
        self,
        sentence: str,
        rules: Collection[str] | None = None,
        lists: Mapping[str, Iterable[str] | PathLike] | None = None,
    ) -> Parse | None:
        """The likeliest reading of typed words, or None if the grammar does not accept them.

        `rules` are those to try, in place of those that start on; `lists` fills lists.
        """
        from wfst_asr.grammar.phrases import list_grammar  # which builds on this module

        filled = {
            find_name(name, self.lists, f"{self.source} has no list"): list_grammar(name, entries)
            for name, entries in (lists or {}).items()
        }
        linked = link({self.name: self}, filled)
        return parse_sentence(linked, linked.blocked(self._switched_off(rules)), sentence)

    def check_rule(self, rule: str) -> str:
        """The name of a top-level rule as this grammar spells it."""
        return find_name(rule, self.rules, f"{self.source} has no top-level rule")

    def _switched_off(self, rules: Collection[str] | None) -> list[Switch]:
        off = self.off if rules is None else set(self.rules) - set(map(self.check_rule, rules))
        return [(self.name, rule) for rule in off]

    def to_fst(self, depth: int | None = None) -> pynini.Fst:
        """One OpenFst machine. Self-embedding rules need a `depth` to which they may nest."""
        if (embedding := [name for name in self.machines if name != MAIN]) and depth is None:
            raise InputError(
                f"{self.source}: <{embedding[0]}> refers to itself with words on both sides, so "
                "no finite-state machine has its sentences. Decode with the grammar file itself, "
                "or limit the nesting with --depth N"
            )
        linked = link({self.name: self}, {}, depth=depth)
        flat = FlatFst.from_machine(linked.machine, _MAX_WRITTEN_STATES)
        if flat is None:
            raise InputError(f"{self.source}: over {_MAX_WRITTEN_STATES:,} states; lower the depth")

        flat = flat.without_outputs([linked.switches[key] for key in self._switched_off(None)])

        # Calls have been made, so their markers go. A list stays as a symbol that must be read.
        labels = {"<eps>": 0}
        relabel, spoken = np.zeros((2, len(linked.symbols)), np.int32)
        for label in np.unique(flat.arcs["output"]).tolist():
            meaning = read_marker(symbol := linked.symbols[label])
            if not meaning or meaning[0] not in (Kind.CALL, Kind.GRAMMAR):
                relabel[label] = labels.setdefault(symbol, len(labels))
                spoken[label] = 0 if meaning and meaning[0] is not Kind.LIST else relabel[label]
        outputs = flat.arcs["output"]
        fst = flat.relabelled(spoken[outputs], relabel[outputs]).to_fst().connect()
        table = symbol_table(labels, f"{FORMAT} {VERSION} {self.name}")
        return labelled(fst, table, table)

    def save(self, path: PathLike, depth: int | None = None) -> None:
        write_atomically(path, self.to_fst(depth).write_to_string())
