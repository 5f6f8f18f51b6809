"""A user's own machines, in place of stages of the cascade.

Machines meet by the names of their symbols. Disambiguation symbols such as `#1` are read as
epsilon, since a search needs no determinism.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from wfst_asr import _core
from wfst_asr.acoustic.hmms import CtcHmms, Hmms
from wfst_asr.errors import InputError, UnknownWords, find_name, log
from wfst_asr.fst.flat import EPSILON, UNSPOKEN, FlatFst
from wfst_asr.fst.machine import lost_to_epsilon
from wfst_asr.fst.transducer import Side, Symbols, Transducer, compose_onto, one_state
from wfst_asr.grammar.fillers import is_wildcard
from wfst_asr.grammar.grammar import MAIN, Grammar
from wfst_asr.grammar.linker import link
from wfst_asr.grammar.markers import UNKNOWN, Kind, marker
from wfst_asr.grammar.word_machine import WordMachine
from wfst_asr.lexicon.phones import PhoneSet, Position
from wfst_asr.network.cascade import Cascade
from wfst_asr.network.context import Units
from wfst_asr.network.network import Network
from wfst_asr.network.own_units import frame_units, phone_units, split_phone
from wfst_asr.network.sources import read_stage
from wfst_asr.util.files import fold
from wfst_asr.util.sharing import DropsCaches

_STAGES = ("H", "HCLG", "C", "CLG", "L", "LG")  # in the order in which they are composed
_MOST_NAMED = 10


@dataclass(frozen=True, eq=False)
class Stages(DropsCaches):
    """`machines` lead from `units` to phones or, with `has_words`, to words.

    Attributes:
        whole: if the last machine has the grammar in it, a grammar of its output symbols.
    """

    machines: Sequence[Transducer]
    units: Units
    has_words: bool
    whole: Grammar | None

    @classmethod
    def of(cls, given: Mapping[str, Any], cascade: Cascade) -> Stages | None:
        """Returns the stages for `Recognizer(machines=given)`, or None if there are none."""
        own = {stage: read_stage(stage, machines) for stage, machines in _by_stage(given).items()}
        if not own:
            return None
        phones, context, covered = cascade.hmms.phones, cascade.context, "".join(own)
        numbered = dict(enumerate(phones.symbols))
        for stage, (first, *others) in own.items():
            _refuse_lost_symbols(own[stage], reads_frames=stage.startswith("H"))
            if stage in ("L", "LG") and first.inputs is None:
                _check_numbers(first, cascade.hmms)
                own[stage] = [replace(first, inputs=numbered), *others]
            if stage == "C" and own[stage][-1].outputs is None:
                own[stage][-1] = replace(own[stage][-1], outputs=numbered)
        own = {stage: list(map(_without_auxiliaries, its)) for stage, its in own.items()}
        if "C" not in covered and not ("H" in own and _writes_phones(own["H"][-1], phones)):
            unit_names = dict(enumerate(context.units.symbols))
            own["C"] = [Transducer("the model's C", unit_names, numbered, context.fst)]
        chain = [machine for stage in _STAGES if stage in own for machine in own[stage]]

        if "H" in covered:
            chain[0], units = frame_units(chain[0], cascade.hmms)
        elif "C" in covered:
            chain[0], units = phone_units(chain[0], context.units)
        else:
            units = context.units
        if "L" not in covered:  # this stands for our own, which is made for each grammar
            chain.append(Transducer("the model's L", numbered, None, FlatFst.from_arcs([], {0: 0})))
        machines, marks_words = _joined(chain, cascade.hmms, ends_with_ours="L" not in covered)
        # The look-ahead reads the phone that follows from the labels that C writes.
        written = machines[0].outputs or {}
        is_usual = len(machines) == 1 and "G" in covered
        is_usual |= all(written.get(label) == symbol for label, symbol in numbered.items())
        if not (marks_words and is_usual):
            units = replace(units, looks_ahead=False, marks_words=units.marks_words and marks_words)
        whole = None
        if "L" in covered:
            machines[-1], words = _with_words(machines[-1], is_whole="G" in covered)
            if "G" in covered:
                name = Path(machines[-1].name).stem
                whole = Grammar(
                    name, machines[-1].name, words, {MAIN: FlatFst.from_arcs([], {0: 0})}
                )
        return cls(machines, units, "L" in covered, whole)

    @property
    def is_lazy(self) -> bool:
        return any(machine.is_lazy for machine in self.machines)

    def network(
        self,
        cascade: Cascade,
        grammars: Mapping[str, WordMachine],
        lists: Mapping[str, WordMachine],
    ) -> Network:
        *front, last = self.machines
        if self.whole:
            words, machine = link(grammars, {}), compose_onto(front, last.open())
        elif self.has_words:
            words = link(
                grammars, lists, lambda p, rule: compose_onto([self.lexicon(p)], p.machine(rule))
            )
            if last.is_lazy:
                lg = compose_onto([last], words.machine)
            else:
                lg = _core.LookAheadComposition(self._forest, words.machine)
            machine = compose_onto(front, lg)
        else:
            words = cascade.phones_to_words(grammars, lists)
            machine = compose_onto(self.machines, words.machine)
        speller = None if self.has_words else cascade.speller([*grammars.values(), *lists.values()])
        return Network(machine, words, self.units, cascade.pronouncer, speller)

    def lexicon(self, part: WordMachine) -> Transducer:
        """Returns the machine from the words of the user's L to those of a grammar or list."""
        if part not in self._relabellings:
            known = self._word_labels
            found = {word: known.get(word) or known.get(fold(word)) for word in part.words}
            if lacking := [word for word, label in found.items() if not label]:
                self._report(part, lacking)
            pairs = ((label, part.word_labels[word]) for word, label in found.items() if label)
            self._relabellings[part] = one_state(part.name, pairs)
        return self._relabellings[part]

    def _report(self, part: WordMachine, lacking: list[str]) -> None:
        if any(map(is_wildcard, lacking)) and not part.is_list:
            raise InputError(
                f"{part.source}: a wildcard needs the model's own L; write the words out, or leave "
                f"{self.machines[-1].name} out of the machines"
            )
        more = f" and {len(lacking) - _MOST_NAMED} more" * (len(lacking) > _MOST_NAMED)
        words, name = " ".join(lacking[:_MOST_NAMED]) + more, self.machines[-1].name
        if len(lacking) == len(part.words) or not (part.is_list or UNKNOWN in part.lists):
            raise UnknownWords(
                f"{part.source}: {name} does not write these words: {words}; add them to it, or "
                "check its output symbols"
            )
        log.warning("%s: words that %s does not write are left out: %s", part.source, name, words)

    @cached_property
    def _relabellings(self) -> WeakKeyDictionary[WordMachine, Transducer]:
        return WeakKeyDictionary()

    @cached_property
    def _word_labels(self) -> dict[str, int]:
        """An exact spelling wins over one in another case."""
        words = self.machines[-1].used("output").items()
        return {fold(word): n for n, word in words} | {word: n for n, word in words}

    @cached_property
    def _forest(self) -> _core.Forest:
        stored = self.machines[-1].open()
        assert isinstance(stored, _core.StoredMachine)
        return _core.Forest(stored)


def _by_stage(given: Mapping[str, Any]) -> dict[str, Any]:
    """`machines()` gives L with and without disambiguation symbols, and either will do."""
    if not isinstance(given, Mapping):
        raise InputError('machines takes a dict of them by their stages, such as {"L": fst}')
    names = (*_STAGES, "L_disambig")
    stages = {find_name(str(k), names, "there is no stage named"): v for k, v in given.items()}
    if "L_disambig" in stages:
        stages.setdefault("L", stages.pop("L_disambig"))
    for one in stages:
        if others := [other for other in stages if other != one and set(one) & set(other)]:
            raise InputError(f"the machines {one} and {others[0]} overlap; leave one out")
    return stages


def _refuse_lost_symbols(machines: Sequence[Transducer], reads_frames: bool) -> None:
    """A table without `<eps>` gives its first symbol the label 0, which only a token may have."""
    tables = [
        (machine, table) for machine in machines for table in (machine.inputs, machine.outputs)
    ]
    for machine, table in tables[reads_frames:]:
        if fault := lost_to_epsilon((table or {}).get(0)):
            raise InputError(f"{machine.name}: {fault}")


def _check_numbers(lexicon: Transducer, hmms: Hmms) -> None:
    """Other numbers than ours would mean other phones. Ours show in the labels of a word's end."""
    symbols, phones = hmms.phones.symbols, hmms.phones
    places = {_place(symbols[n], phones) for n in lexicon.labels("input") if n < len(symbols)}
    if not places & {Position.END, Position.SINGLE}:
        raise InputError(
            f"{lexicon.name} has no table of phones, and does not have the numbers of our L; "
            "attach one (set_input_symbols), or put phones.txt beside its file"
        )


def _without_auxiliaries(machine: Transducer) -> Transducer:
    sides: tuple[Side, Side] = ("input", "output")
    for side in sides:
        symbols = machine.symbols(side) or {}
        if silent := {n for n, symbol in symbols.items() if re.fullmatch(r"#\d+", symbol)}:
            labels = {label: label * (label not in silent) for label in machine.labels(side)}
            rest = {n: symbol for n, symbol in symbols.items() if n not in silent}
            machine = machine.relabelled(side, labels, rest)
    return machine


def _writes_phones(machine: Transducer, phones: PhoneSet) -> bool:
    if machine.outputs is None:
        return False
    return all(split_phone(symbol, phones) for symbol in machine.used("output").values())


def _joined(
    chain: Sequence[Transducer], hmms: Hmms, ends_with_ours: bool
) -> tuple[list[Transducer], bool]:
    """Makes the labels agree where machines meet, with a machine between them if need be.

    Also returns whether the phones keep their places in the word all the way.
    """
    joined, has_places, phones = [chain[0]], True, hmms.phones
    for right in chain[1:]:
        left, is_ours = joined[-1], ends_with_ours and right is chain[-1]
        if left.outputs is None or right.inputs is None:
            joined.append(right)
            continue
        written = left.used("output")
        read = {n: s for n, s in right.inputs.items() if n} if is_ours else right.used("input")
        pairs = _matches(written, read, phones)
        if is_ours:
            _refuse_strays(written, {one for one, _ in pairs}, left, "writes", right)
        else:
            offered = _matches(left.outputs, read, phones)
            _refuse_strays(read, {other for _, other in offered}, right, "reads", left)
        has_places &= all(_place(written[a], phones) == _place(read[b], phones) for a, b in pairs)
        unread = written.keys() - dict(pairs).keys()
        pause = next((label for label in unread if written[label] == phones.silence), None)
        if pause and not isinstance(hmms, CtcHmms):
            log.warning(
                "%s does not read %s, so speech can have no pause", right.name, phones.silence
            )
        if pause and isinstance(
            hmms, CtcHmms
        ):  # the blank belongs to CTC's topology, and so to no lexicon
            joined.append(one_state(f"the link to {right.name}", [*pairs, (pause, 0)]))
            has_places = False
        elif all(one == other for one, other in pairs) and not unread & read.keys():
            pass
        elif not is_ours and len({other for _, other in pairs}) == len(pairs):
            right = right.relabelled("input", {other: one for one, other in pairs}, left.outputs)
        else:
            joined.append(one_state(f"the link to {right.name}", pairs))
        joined.append(right)
    return joined[: len(joined) - ends_with_ours], has_places


def _matches(written: Symbols, read: Symbols, phones: PhoneSet) -> list[tuple[int, int]]:
    """Pairs the labels that mean the same. A phone without a place matches it in all places."""
    exact = {symbol: label for label, symbol in written.items() if label}
    by_phone: dict[int, list[tuple[int, object]]] = {}
    for symbol, label in exact.items():
        if found := split_phone(symbol, phones):
            by_phone.setdefault(found[0], []).append((label, found[1]))
    pairs = []
    for label, symbol in read.items():
        if symbol in exact:
            pairs.append((exact[symbol], label))
        elif found := split_phone(symbol, phones):
            ways = by_phone.get(found[0], [])
            is_pause = phones.names[found[0]] in phones.pauses
            same = [one for one, place in ways if place == found[1]]
            loose = [one for one, place in ways if None in (place, found[1]) and not is_pause]
            pairs += [(one, label) for one in same or loose]
    return pairs


def _place(symbol: str, phones: PhoneSet) -> object:
    return (split_phone(symbol, phones) or (0, None))[1]


def _refuse_strays(
    symbols: Symbols, matched: set[int], machine: Transducer, verb: str, other: Transducer
) -> None:
    if strays := [symbol for label, symbol in symbols.items() if label not in matched]:
        named = " ".join(strays[:_MOST_NAMED])
        raise InputError(
            f"the symbol tables do not match: {machine.name} {verb} {named}, "
            f"which {other.name} does not have; use the same symbols in both"
        )


def _with_words(machine: Transducer, is_whole: bool) -> tuple[Transducer, list[str]]:
    """Returns it with its words numbered from 1 on, and their symbols."""
    if machine.outputs is None:
        raise InputError(
            f"{machine.name} has no table of words; attach one (set_output_symbols), or put "
            "words.txt beside its file"
        )
    used, labels = machine.used("output"), {EPSILON: 0}
    # A whole graph keeps the marker by which an n-gram model is known, though no arc has it.
    kept = [s for s in machine.outputs.values() if is_whole and s == marker(Kind.LIST, UNKNOWN)]
    for symbol in (*used.values(), *kept):
        if symbol not in UNSPOKEN:
            labels.setdefault(symbol, len(labels))
    new = {old: labels.get(symbol, 0) for old, symbol in used.items()}
    return machine.relabelled("output", new, dict(enumerate(labels))), list(labels)
