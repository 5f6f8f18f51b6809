"""From paths through the network to words, times, slots and confidences."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from operator import sub
from typing import TypeVar

import numpy as np

from wfst_asr.acoustic.calibration import RISK, WAKE, Calibration
from wfst_asr.grammar.fillers import filler_of
from wfst_asr.grammar.markers import DICTATION, read_list
from wfst_asr.grammar.semantics.meaning import Reading
from wfst_asr.network.context import Part
from wfst_asr.network.network import Network
from wfst_asr.search.confidence import Evidence
from wfst_asr.search.result import NO_SPEECH, Hypothesis, Phone, Result, Word
from wfst_asr.search.search import Path
from wfst_asr.search.spelt import parted, spell_out
from wfst_asr.search.states import make_segments

T = TypeVar("T", int, float)
_EDGE_SECONDS = 0.15  # around a phrase, in which a pause counts for it
# What hypotheses must differ in. Without an intent, it is the rule that says what is wanted.
_IDENTITIES: dict[str, Callable[[Hypothesis], object]] = {
    "words": lambda h: h.text,
    "slots": lambda h: frozenset(h.slots.items()),
    "meaning": lambda h: (h.intent or h.rule, json.dumps(h.meaning, sort_keys=True)),
}


@dataclass(frozen=True, eq=False)
class Timeline:
    """What is known of each row of scores that was searched.

    Attributes:
        starts, ends: its seconds in the audio, of which silence may have been left out.
        totals: as from `RejectionPath.totals`.
        step: the model's seconds for a row.
        breaks: where words can be spelt out, the rows whose best token separates words.
    """

    starts: np.ndarray
    ends: np.ndarray
    totals: np.ndarray
    step: float
    acoustic_scale: float
    calibration: Calibration
    breaks: np.ndarray

    def seconds(self, starts: np.ndarray, ends: np.ndarray) -> tuple[list[float], list[float]]:
        """Returns the start and end times in seconds of spans of searched rows."""
        return self.starts[starts].round(4).tolist(), self.ends[ends - 1].round(4).tolist()


class DecodedPath:
    """A path as phones, words and confidences. Its n-th word has its n-th run of phones."""

    def __init__(self, path: Path, network: Network, timeline: Timeline) -> None:
        self._path, self._network, self.timeline = path, network, timeline
        steps, linked, units = path.steps, network.words, network.units
        self._labels = labels = [label for label in steps["output"].tolist() if label]
        spoken = [at for at, label in enumerate(labels) if label not in linked.markers]

        self._exits = steps["unit"].nonzero()[0]
        taken = steps["unit"][self._exits] - 1
        self.phones, self._parts = units.hmms.phone[units.hmm[taken]], units.part[taken]
        self.spans, self.pauses = _words_and_pauses(self._parts.tolist())
        self._is_inside_word = bool(len(taken)) and (
            units.next_phone[taken[-1]] >= 0 or self._parts[-1] == Part.INSIDE
        )
        if not units.marks_words or (path.complete and len(spoken) != len(self.spans)):
            from wfst_asr.search.word_edges import find_words

            words = [linked.symbols[labels[at]] for at in spoken]
            kept, self._parts, self.spans = find_words(network, self.phones, words, path.complete)
            self._exits, self.phones = self._exits[kept[:, 1]], self.phones[kept[:, 0]]
            self.pauses = np.flatnonzero(self._parts == Part.PAUSE).tolist()
            self._is_inside_word = self.pauses[-1:] != [len(kept) - 1]
        self.bounds: list[int] = [0, *steps["frame"][self._exits].tolist()]
        if len(spoken) > len(self.spans):  # an incomplete path writes ahead of what it heard
            del labels[spoken[len(self.spans)] :]
        if len(timeline.breaks):
            labels[:], self.spans = parted(labels, self.spans, self.bounds, timeline.breaks, linked)
            spoken = [at for at, label in enumerate(labels) if label not in linked.markers]
        self.symbols = [linked.symbols[label] for label in labels]
        if network.speller:
            spell_out(self.symbols, spoken, self.spans, self.phones, network)
        self.reading = Reading(self.symbols, linked.only)
        self.is_dictation = self.reading.grammar in linked.open_ended

    @property
    def cost(self) -> float:
        return self._path.cost

    @property
    def has_free_speech(self) -> bool:
        markers = self._network.words.markers
        texts = (markers[label][1] for label in self._labels if label in markers)
        return any(DICTATION in text and read_list(text)[0] == DICTATION for text in texts)

    @cached_property
    def free_words(self) -> set[int]:
        """The positions of the words that are free speech inside a grammar."""
        linked = self._network.words
        spoken = (label for label in self._labels if label not in linked.markers)
        return {
            at for at, label in enumerate(spoken) if any(label in r for r in linked.free_speech)
        }

    @cached_property
    def segments(self) -> np.ndarray:
        hmms = self._network.units.hmms
        return make_segments(hmms, self.phones, self._parts, np.array(self.bounds))

    @cached_property
    def evidence(self) -> Evidence:
        steps, scale = self._path.steps, self.timeline.acoustic_scale
        costs, weights = steps["cost"].tolist(), list(accumulate(steps["weights"].tolist()))
        own = [0.0, *((weights[at] - costs[at]) / scale for at in self._exits.tolist())]
        loop, pause = self.timeline.totals.take(self.bounds, axis=1).tolist()
        over_loop, over_pause = (_rises(list(map(sub, own, other))) for other in (loop, pause))
        return Evidence(_rises(self.bounds), over_loop, over_pause, self.timeline.step, _rises(own))

    def utterance_features(self) -> list[float] | None:
        """Returns the features for the utterance's confidence, or None if no word was said.

        Wildcards and noises count neither for nor against.
        """
        said = [
            s
            for s, word in zip(self.spans, self.reading.spoken, strict=True)
            if not filler_of(word)
        ]
        return self.evidence.of_utterance(said, self.pauses) if said else None

    def speech_end(self) -> float:
        """When the last word ended, in seconds; infinity if the path may be inside another."""
        if not self.spans or self._is_inside_word:
            return math.inf
        return round(float(self.timeline.ends[self.bounds[self.spans[-1].stop] - 1]), 4)

    def phones_of_open_word(self) -> int:
        """Returns how many phones the path has passed of a word that has not ended."""
        ended = max(
            [0, *(span.stop for span in self.spans[-1:]), *(p + 1 for p in self.pauses[-1:])]
        )
        return len(self.phones) - ended

    def times(self, first: int, last: int) -> tuple[float, float]:
        """Returns the seconds at which one word starts, and another ends."""
        rows = self.bounds[self.spans[first].start], self.bounds[self.spans[last].stop]
        (start,), (end,) = self.timeline.seconds(*np.array(rows)[:, None])
        return start, end

    def phrase_confidence(self, first: int, last: int, wakes: bool = False) -> float:
        """Returns the confidence of a spotted phrase, which is these words.

        If it `wakes`, that is the chance that it was said as a wake word.
        """
        calibration, chosen = self.timeline.calibration, self.spans[first : last + 1]
        if calibration.greedy:
            return min(map(self.evidence.against_greedy, chosen))
        spotted = calibration.confidence("phrase", self.phrase_features(first, last))
        if not (wakes and WAKE in calibration.weights):
            return spotted
        phones = slice(chosen[0].start, chosen[-1].stop)
        return calibration.confidence(WAKE, self.evidence.of_wake_word(phones, spotted))

    def phrase_features(self, first: int, last: int) -> list[float]:
        """Returns the confidence features of these words and the pauses between them."""
        chosen, totals = (
            slice(self.spans[first].start, self.spans[last].stop),
            self.timeline.totals,
        )
        start, end = self.bounds[chosen.start], self.bounds[chosen.stop]
        edge = max(1, round(_EDGE_SECONDS / self.timeline.step))
        edges = np.clip([start - edge, start, end, end + edge], 0, totals.shape[1] - 1)
        speech = np.diff(totals[0, edges] - totals[1, edges])[::2] / edge
        return self.evidence.of_phrase(chosen, float((1 - speech / 3).clip(0, 1).sum()))

    def words(self) -> list[Word]:
        hmms, bounds = self._network.units.hmms, np.array(self.bounds)
        free = self.free_words if RISK in self.timeline.calibration.weights else ()
        names = [hmms.phones.names[n] for n in self.phones]
        phones = list(map(Phone, names, *self.timeline.seconds(bounds[:-1], bounds[1:])))
        return [
            Word(word, phones[span][0].start, phones[span][-1].end,
                 self._confidence(self.is_dictation or at in free, span), tuple(phones[span]))
            for at, (word, span) in enumerate(zip(self.reading.spoken, self.spans, strict=True))
        ]  # fmt: skip

    def _confidence(self, is_dictated: bool, span: slice) -> float:
        if self.timeline.calibration.greedy:
            return self.evidence.against_greedy(span)
        kind = "dictated word" if is_dictated else "word"
        return self.timeline.calibration.confidence(kind, self.evidence.of_phones(span))

    def hypothesis(self) -> Hypothesis:
        words, parse = self.words(), self.reading.parse
        features = self.utterance_features() if self._path.complete else None
        overall = self.timeline.calibration.confidence("utterance", features) if features else 0.0
        if features and self.timeline.calibration.greedy:
            overall = self.evidence.against_greedy(slice(None))
        elif features and self.is_dictation:  # the share of its words that are expected to be right
            overall = round(sum(word.confidence for word in words) / len(words), 4)
        elif (
            words and self._path.complete and not features
        ):  # only wildcards, which cannot be wrong
            overall = 1.0
        slots = {  # as sure as its least sure word
            slot: min((words[at].confidence for at in positions), default=overall)
            for slot, positions in self.reading.slot_words.items()
        }
        return Hypothesis(
            parse.text,
            parse.slots,
            words,
            overall,
            self._path.cost,
            parse.grammar,
            parse.rule,
            slots,
            intent=parse.intent,
            meaning=parse.meaning,
        )


def _words_and_pauses(parts: Sequence[int]) -> tuple[list[slice], list[int]]:
    """Among a path's phones: those of each word that has ended, and the pauses."""
    words, pauses, start = [], [], 0
    for at, part in enumerate(parts):
        if part == Part.LAST:
            words.append(slice(start, start := at + 1))
        elif part == Part.PAUSE:
            pauses.append(at)
            start = at + 1
    return words, pauses


def _rises(values: list[T]) -> list[T]:
    return list(map(sub, values[1:], values))


def make_result(
    found: Sequence[Hypothesis], complete: bool, distinct: str, duration: float, count: int = 1
) -> Result:
    """Returns the result of these hypotheses, which are in order of cost.

    It is rejected only if it is incomplete.
    """
    unique: dict[object, Hypothesis] = {}
    for hypothesis in found:
        # Different labels can mean the same: slots in another order, a word of two grammars.
        unique.setdefault(_IDENTITIES[distinct](hypothesis), hypothesis)
    best, *others = list(unique.values())[:count] or [
        Hypothesis("", {}, [], 0.0, math.inf, None, None, {})
    ]
    nbest = [best, *(_as_alternative(other, best) for other in others)] if complete else []
    return Result(
        **vars(best), complete=complete, rejected=not complete, nbest=nbest, duration=duration
    )


def _as_alternative(other: Hypothesis, best: Hypothesis) -> Hypothesis:
    """It is only right if the best is wrong, and so are the words in which they differ."""
    share, shared = (
        1 / (1 + math.exp(min(other.cost - best.cost, 50))),
        {w.word for w in best.words},
    )
    words = [
        w if w.word in shared else replace(w, confidence=round(w.confidence * share, 4))
        for w in other.words
    ]
    slots = {
        slot: value if other.slots[slot] == best.slots.get(slot) else round(value * share, 4)
        for slot, value in other.slot_confidence.items()
    }
    overall = round(min(other.confidence, best.confidence) * share, 4)
    return replace(other, words=words, confidence=overall, slot_confidence=slots)


def join_results(results: Sequence[Result], duration: float) -> Result:
    """The utterances of a long recording as one. Those rejected count only if all are."""
    kept = [result for result in results if not result.rejected] or list(results)
    if not kept:
        return replace(make_result([], False, "words", duration), reason=NO_SPEECH)
    slots = dict.fromkeys(slot for result in kept for slot in result.slots)
    texts = {slot: " ".join(r.slots[slot] for r in kept if slot in r.slots) for slot in slots}
    whole = Hypothesis(
        " ".join(result.text for result in kept if result.text),
        texts,
        [word for result in kept for word in result.words],
        round(float(np.mean([result.confidence for result in kept])), 4),
        sum(result.cost for result in kept),
        kept[0].grammar,
        kept[0].rule,
        {slot: min(r.slot_confidence.get(slot, 1.0) for r in kept) for slot in slots},
        intent=kept[0].intent,
        meaning=_joined_meaning(kept, texts),
    )
    joined = make_result([whole], any(result.complete for result in kept), "words", duration)
    first = kept[0]
    return replace(
        joined,
        rejected=first.rejected,
        bandwidth=first.bandwidth,
        reason=first.reason,
        unsure_slot=first.unsure_slot,
        written=any(result.written for result in kept),
    )


def _joined_meaning(results: Sequence[Result], slots: dict[str, str]) -> object:
    """Plain tags are joined as their slots are. Other meanings cannot be, so they are listed."""
    if all(result.meaning == result.slots and result.intent is None for result in results):
        return dict(slots)
    return results[0].meaning if len(results) == 1 else [result.meaning for result in results]
