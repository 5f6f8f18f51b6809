"""A compiled grammar."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_asr.errors import InputError, Place, find_name
from wfst_asr.fst.flat import FlatFst, labelled, symbol_table
from wfst_asr.grammar.linker import Switch, link
from wfst_asr.grammar.markers import Kind, read_marker
from wfst_asr.grammar.semantics.meaning import Parse
from wfst_asr.grammar.word_machine import MAIN, WordMachine
from wfst_asr.util.encodings import text_encoding
from wfst_asr.util.files import PathLike, write_atomically

if TYPE_CHECKING:
    from pynini import Fst

    from wfst_asr.grammar.lists import Entries
    from wfst_asr.grammar.sentences import Departure, Matcher
else:  # for tools that evaluate annotations
    Fst = Entries = Departure = Any

__all__ = ["MAIN", "Grammar"]

FORMAT, VERSION = "wfst-asr-grammar", 3
_MAX_WRITTEN_STATES = 3_000_000


class Grammar(WordMachine):
    """G: a transducer from words to words and markers. Make one with `load_grammar`."""

    not_understood = ""  # what a Home Assistant grammar answers to any other sentence

    def __init__(
        self,
        name: str,
        source: str,
        symbols: Sequence[str],
        machines: Mapping[str, FlatFst | object],
        places: Mapping[str, Place] | None = None,
        off: Collection[str] = (),
        *,
        shared: Collection[str] = (),
        unreachable: Sequence[str] = (),
        language: str = "",
    ) -> None:
        """`off` names the rules that start switched off.

        `shared` names the machines that are called though they do not embed themselves, and
        `unreachable` has a line for each rule that is in no sentence. `language` is a code.
        """
        super().__init__(name, source, symbols, machines, places)
        self.off, self.shared, self.unreachable = frozenset(off), frozenset(shared), unreachable
        self.declared_language = language
        self._embedding = [rule for rule in machines if rule != MAIN and rule not in shared]

    @property
    def rules(self) -> list[str]:
        """The top-level rules."""
        return [text for kind, text in self.markers.values() if kind is Kind.RULE]

    @cached_property
    def is_for_keys(self) -> bool:
        """Whether it is a DTMF grammar, whose words are a telephone's keys."""
        is_small = len(self.symbols) < 1000 and bool(self.words)
        return self.source.startswith("builtin:dtmf/") or (
            is_small and set(self.words) <= set("0123456789ABCD*#")
        )

    @cached_property
    def slots(self) -> list[str]:
        """The slots that tags can fill. Those that scripts make are not known beforehand."""
        names: list[str] = []
        for kind, text in self.markers.values():
            if kind in (Kind.CLOSE, Kind.SINCE, Kind.UNTIL, Kind.SET):
                names.append(text.partition("=")[0])
            with suppress(ValueError, TypeError, LookupError):  # `parse` reports damaged markers
                if kind is Kind.END:
                    names += [str(s[1]) for s in json.loads(text) if s[0] in ("slot", "property")]
                elif kind is Kind.INTENT:
                    names += map(str, json.loads(text)[1])
        return [name for name in dict.fromkeys(names) if name[:1] not in ("", " ")]

    def parse(
        self,
        sentence: str,
        rules: Collection[str] | None = None,
        lists: Mapping[str, Entries] | None = None,
        *,
        encoding: str | None = None,
    ) -> Parse | None:
        """Returns the likeliest reading of typed words, or None if they are not accepted.

        `rules` are those to try, in place of those that start on; `lists` fills lists, from
        files in this `encoding` if they are not in Unicode.
        """
        with text_encoding(encoding):
            return matcher_of(self, rules, lists).parse(sentence)

    def refusal(
        self,
        sentence: str,
        rules: Collection[str] | None = None,
        lists: Mapping[str, Entries] | None = None,
    ) -> Departure | None:
        """Returns where a sentence leaves the grammar, or None if it is accepted.

        The answer also has the words that could follow there.
        """
        matcher = matcher_of(self, rules, lists)
        return None if matcher.readings(sentence) else matcher.refusal(sentence)

    def check_rule(self, rule: str) -> str:
        """Returns the name of a top-level rule as this grammar spells it."""
        return find_name(rule, self.rules, f"{self.source} has no top-level rule")

    def to_fst(self, depth: int | None = None) -> Fst:
        """Returns G as one OpenFst machine.

        Self-embedding rules need a `depth` to which they may nest.
        """
        if self._embedding and depth is None:
            raise InputError(
                f"{self.source}: <{self._embedding[0]}> refers to itself with words on both sides, "
                "so no finite-state machine has its sentences. Decode with the grammar file "
                "itself, or limit the nesting with --depth N"
            )
        linked = link({self.name: self}, {}, depth=depth if self._embedding else None)
        flat = FlatFst.from_machine(linked.machine, _MAX_WRITTEN_STATES)
        if flat is None:
            raise InputError(f"{self.source}: over {_MAX_WRITTEN_STATES:,} states; lower the depth")

        flat = flat.without_outputs([linked.switches[key] for key in _switched_off(self, None)])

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
        """Writes the compiled grammar, which `load_grammar` reads. `depth` is as for `to_fst`."""
        write_atomically(path, self.to_fst(depth).write_to_string())


def matcher_of(
    grammar: Grammar, rules: Collection[str] | None, lists: Mapping[str, Entries] | None
) -> Matcher:
    """Returns a matcher, which parses many sentences with the same rules and lists."""
    from wfst_asr.grammar.lists import list_grammar
    from wfst_asr.grammar.sentences import Matcher

    problem = f"{grammar.source} has no list"
    filled = {
        find_name(name, grammar.lists, problem): list_grammar(name, entries)
        for name, entries in (lists or {}).items()
    }
    return Matcher({grammar.name: grammar}, filled, _switched_off(grammar, rules))


def _switched_off(grammar: Grammar, rules: Collection[str] | None) -> list[Switch]:
    off = grammar.off if rules is None else set(grammar.rules) - set(map(grammar.check_rule, rules))
    return [(grammar.name, rule) for rule in off]
