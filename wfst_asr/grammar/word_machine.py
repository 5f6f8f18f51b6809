"""What grammars and run-time lists have in common: machines over one table of symbols."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import Place
from wfst_asr.fst.flat import FlatFst, make_arcs
from wfst_asr.grammar.fillers import is_wildcard
from wfst_asr.grammar.markers import DICTATION, Kind, read_list, read_marker
from wfst_asr.util.files import fold

MAIN = ""  # the machine in which a grammar starts
_TAGS = (Kind.OPEN, Kind.SET, Kind.ADD, Kind.BEGIN, Kind.INTENT)


class WordMachine:
    """A transducer from words to words and markers."""

    phrases: Sequence[tuple[Place, Sequence[str]]] = ()  # if it is a list of them
    declared_language = ""
    pronunciations: Mapping[str, Sequence[str]] = {}  # of its words, in place of a dictionary's
    entry_cost: float | None = None  # of calling this list, in place of an n-gram's for its class
    is_ngram = False  # whether it is a back-off model as `NGrams.to_flat` makes them
    stays_lazy = False  # whether only a search may expand its states

    def __init__(
        self,
        name: str,
        source: str,
        symbols: Sequence[str],
        machines: Mapping[str, FlatFst | object],
        places: Mapping[str, Place] | None = None,
    ) -> None:
        """`machines` has MAIN and the rules that it calls; `places` says where words stand."""
        self.name, self.source, self.symbols = name, source, symbols
        self.machines, self.places = dict(machines), places or {}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {len(self.word_labels)} words>"

    @cached_property
    def markers(self) -> dict[int, tuple[Kind, str]]:
        """The kind and the text of each label that is a marker, and not a word."""
        found = ((label, read_marker(s)) for label, s in enumerate(self.symbols) if s[:1] == "{")
        return {label: meaning for label, meaning in found if meaning}

    @cached_property
    def word_labels(self) -> dict[str, int]:
        """The label of each word."""
        return {
            symbol: label
            for label, symbol in enumerate(self.symbols)
            if label and label not in self.markers
        }

    @cached_property
    def words(self) -> list[str]:
        """The words that its sentences can have."""
        return list(self.word_labels)

    @cached_property
    def folded_words(self) -> dict[str, list[int]]:
        """The labels of each word, whatever its case."""
        labels: dict[str, list[int]] = {}
        for word, label in self.word_labels.items():
            labels.setdefault(fold(word), []).append(label)
        return labels

    @cached_property
    def _called_lists(self) -> list[str]:
        names = (read_list(text)[0] for kind, text in self.markers.values() if kind is Kind.LIST)
        return list(dict.fromkeys(names))

    @property
    def lists(self) -> list[str]:
        """The lists that can be filled at run time."""
        return [name for name in self._called_lists if name != DICTATION]

    @cached_property
    def plain_rules(self) -> list[str | None]:
        """The top-level rules that lead to no tag. None stands for a whole with no rules."""
        rules = {label: text for label, (kind, text) in self.markers.items() if kind is Kind.RULE}
        tags = [label for label, (kind, _) in self.markers.items() if kind in _TAGS]
        if not tags:
            return [*rules.values()] or [None]
        if len(rules) < 2 or not isinstance(flat := self.machines[MAIN], FlatFst):
            return []
        calls = [label for label, (kind, _) in self.markers.items() if kind is Kind.CALL]
        arcs, sources, is_tagged = flat.arcs, flat.sources, np.zeros(len(flat.finals), bool)
        found = sources[np.isin(arcs["output"], tags + calls)]
        while not is_tagged[found].all():
            is_tagged[found] = True
            found = sources[is_tagged[arcs["next"]]]
        tagged = set(arcs["output"][is_tagged[arcs["next"]]].tolist())
        return [rule for label, rule in rules.items() if label not in tagged]

    @cached_property
    def language(self) -> str:
        """The code of its language, or "" if it has not said. A compiled file's numerals say it."""
        ends = (text for kind, text in self.markers.values() if kind is Kind.END)
        found = (
            re.search(r'\["language","([A-Za-z]{2,3}(?:[-_]\w{1,8}){0,4})"\]', end) for end in ends
        )
        return self.declared_language or next((match[1] for match in found if match), "")

    @property
    def has_english_rules(self) -> bool:
        """Whether it has a built-in rule or a range in English words."""
        ends = " ".join(text for kind, text in self.markers.values() if kind is Kind.END)
        return '["language",' not in ends and ('["builtin",' in ends or '["number"' in ends)

    @property
    def is_list(self) -> bool:
        """Whether it is entries that stand alone, so that one may be left out."""
        return bool(self.phrases)

    @property
    def is_lazy(self) -> bool:
        """Whether one of its machines makes its states on demand."""
        return not all(isinstance(machine, FlatFst) for machine in self.machines.values())

    @cached_property
    def has_wildcard(self) -> bool:
        """Whether a wildcard may stand somewhere in a sentence."""
        return any(is_wildcard(word) for word in self.symbols if not word[:1].isalpha())

    @property
    def has_dictation(self) -> bool:
        """Whether free speech may stand somewhere in a sentence."""
        return DICTATION in self._called_lists

    def machine(self, name: str = MAIN) -> _core.Machine:
        """Returns the core's view of one of its machines.

        A user's machine gets a new cache each time, as a cache serves one reader.
        """
        machine = self.machines[name]
        return machine.machine if isinstance(machine, FlatFst) else _core.PythonMachine(machine)

    def class_cost(self, label: int) -> float:
        """Returns the cost of the arc that writes this label from an n-gram's empty history."""
        if label not in self._class_costs:
            main = self.machines[MAIN]
            arcs = main.arcs_of(0) if isinstance(main, FlatFst) else make_arcs(0, 0, 0, 0)
            weights = arcs["weight"][arcs["output"] == label]
            self._class_costs[label] = float(weights.min()) if len(weights) else 0.0
        return self._class_costs[label]

    @cached_property
    def _class_costs(self) -> dict[int, float]:
        return {}

    def entry(self, condition: str) -> str | None:
        """Returns the name of the machine of a list's entries that meet a condition, or None."""
        if len(self.symbols) <= 1 + len(self.markers):
            return None
        return condition if condition in self.machines else MAIN
