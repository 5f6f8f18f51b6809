"""The confidence of a grammar's result and of its slots, and the reason to doubt it most."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.calibration import RISK
from wfst_asr.errors import InputError
from wfst_asr.search.hypotheses import DecodedPath
from wfst_asr.search.result import AMBIGUOUS, OUTSIDE, UNSURE, Hypothesis
from wfst_asr.search.risks import Rival, Role, pieces_of

_DECOY_COST, _DECOY_WEIGHT = 5.0, 0.8  # one that fits this much better is as likely as the result
_SURE = 0.9999  # nothing is certain

Risk = tuple[Role, Sequence[str], float]


class RiskSummary(NamedTuple):
    """What a result is rejected by.

    Attributes:
        confidence: the result's, without that of any free speech.
        risks: the role, the slots and the risk of each piece.
        wordless: the slots that have no words of their own, which only a rival can blame.
    """

    confidence: float
    risks: Sequence[Risk] = ()
    wordless: Sequence[str] = ()

    def reason(self) -> tuple[str, str | None]:
        """Returns why to reject the result, and the one slot without which it would pass."""
        risks = self.risks
        total = sum(risk for _, _, risk in risks)
        # One wrong slot also raises the risk of the whole, so that is not counted against it.
        parts = [(role, set(slots), risk) for role, slots, risk in risks if role != Role.WHOLE]
        by_slot: dict[str, float] = {}
        for role, slots, risk in parts:
            if role != Role.RIVAL:
                slots = slots.difference(self.wordless)
            if role != Role.RIVAL or len(slots) == 1:
                for slot in sorted(slots):
                    by_slot[slot] = by_slot.get(slot, 0) + risk
        worst = max(by_slot, key=by_slot.__getitem__, default=None)
        if worst is not None:
            rest = sum(risk for _, _, risk in parts) - by_slot[worst]
            if rest > math.log(2) or by_slot[worst] < total / 2:
                worst = None
        if sum(risk for role, _, risk in risks if role == Role.RIVAL) > total / 2:
            return AMBIGUOUS, worst
        return OUTSIDE if worst is None else UNSURE, worst


def rivals_of(best: DecodedPath, others: Sequence[DecodedPath]) -> list[Rival]:
    """Returns those of the other paths that mean something else than the best."""
    own, rivals = best.reading.parse, []
    for other in others:
        with suppress(InputError):  # a script fails, so this sentence means nothing
            its = other.reading.parse
            if own.text == its.text and (
                other.has_free_speech or (own.intent, own.meaning) == (its.intent, its.meaning)
            ):
                continue  # another rule has the very sentence too
            slots = [slot for slot, value in own.slots.items() if its.slots.get(slot) != value]
            same = (own.intent or own.rule, own.meaning) == (its.intent or its.rule, its.meaning)
            if not same or (own.meaning == {} and not own.intent and own.text != its.text):
                rivals.append(Rival(max(other.cost - best.cost, 0.0), slots))
    return rivals


def weighed(
    hypothesis: Hypothesis,
    path: DecodedPath,
    rivals: Sequence[Rival],
    outside: Sequence[Rival],
    durations: np.ndarray | None,
) -> tuple[Hypothesis, RiskSummary]:
    """Returns a complete path's hypothesis with all the evidence in its confidences.

    `rivals` are sentences of the grammar, and those `outside` are the decoys of its built-in rules.
    """
    calibration, slot_words = path.timeline.calibration, path.reading.slot_words
    free = {
        slot: [hypothesis.words[at].confidence for at in positions if at in path.free_words]
        for slot, positions in slot_words.items()
    }
    risks: list[Risk]
    if RISK in calibration.weights:
        pieces = pieces_of(path, rivals, durations)
        found = calibration.risks([piece.features for piece in pieces])
        risks = [(p.role, list(p.slots), risk) for p, risk in zip(pieces, found, strict=True)]
    else:
        risks = _from_words(hypothesis, path, rivals)
    for rival in outside:
        odds = -_DECOY_WEIGHT * (rival.margin + _DECOY_COST)
        risks.append((Role.VALUE, list(rival.slots), float(np.logaddexp(0, odds))))
    wordless = [slot for slot, positions in slot_words.items() if not positions]
    if RISK not in calibration.weights and not calibration.greedy:
        return hypothesis, RiskSummary(hypothesis.confidence, risks, wordless)

    closed = overall = _chance(sum(risk for _, _, risk in risks))
    slots = {}
    for slot, words in free.items():
        slots[slot] = _chance(sum(risk for _, owners, risk in risks if slot in owners))
        if words:  # free speech is as sure as its average word, as dictation is
            odds = sum(math.exp(-r.margin) for r in rivals if slot in r.slots) / len(words)
            share = sum(words) / len(words) / (1 + odds)
            slots[slot], overall = round(slots[slot] * share, 4), round(overall * share, 4)
    summary = RiskSummary(closed, risks, wordless)
    return replace(hypothesis, confidence=overall, slot_confidence=slots), summary


def _from_words(hypothesis: Hypothesis, path: DecodedPath, rivals: Sequence[Rival]) -> list[Risk]:
    """Returns the risks for a model that has only the confidences of words and utterances."""
    whole = -math.log(max(hypothesis.confidence, 1e-4))
    risks: list[Risk] = [(Role.OTHER_WORD, (), whole)]
    for slot, positions in path.reading.slot_words.items():
        own = [hypothesis.words[at].confidence for at in positions if at not in path.free_words]
        risks.append((Role.VALUE, [slot], -math.log(max(min(own, default=1), 1e-4))))
    scale = path.timeline.acoustic_scale if path.timeline.calibration.greedy else 1
    return risks + [
        (Role.RIVAL, list(r.slots), math.log1p(math.exp(-r.margin / scale))) for r in rivals
    ]


def _chance(risk: float) -> float:
    return min(round(math.exp(-risk), 4), _SURE)
