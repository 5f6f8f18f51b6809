"""The evidence that a sentence of a grammar is not what was said, piece by piece.

The pieces are its words, its pauses, its rivals within the grammar, and the sentence as a whole.
Each gets a row of features, which a model's `Calibration` turns into a risk. A word or a pause is
held against the rejection path, which stands for its rivals just outside the grammar.
"""

import math
from collections.abc import Collection, Sequence
from enum import IntEnum
from operator import add, truediv
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.calibration import RISK_FEATURES
from wfst_asr.grammar.fillers import filler_of
from wfst_asr.search.hypotheses import DecodedPath

_WINDOW_SECONDS = 0.24  # in which a syllable may hide in a pause
_SQUEEZED_SECONDS, _USUAL_SECONDS = 0.03, 0.08


class Role(IntEnum):
    VALUE = 0  # a word that a value is made of or, if there is no such word, any word
    OTHER_WORD = 1
    PAUSE = 2
    RIVAL = 3
    WHOLE = 4


class Piece(NamedTuple):
    """`slots` are those that are wrong if this piece is."""

    role: Role
    slots: Collection[str]
    features: list[float]


class Rival(NamedTuple):
    """A sentence with another meaning, which costs `margin` more and differs in these `slots`."""

    margin: float
    slots: Collection[str]


def pieces_of(
    path: DecodedPath, rivals: Sequence[Rival], durations: np.ndarray | None
) -> list[Piece]:
    """Returns the pieces of a complete path. Wildcards, noises and free speech are none of them.

    `durations` are the model's, if it has any.
    """
    evidence, scale, reading = path.evidence, path.timeline.acoustic_scale, path.reading
    gains = [scale * gain for gain in evidence.over_loop]
    for word, span in zip(reading.spoken, path.spans, strict=True):
        if filler_of(word):
            gains[span] = [0.0] * len(gains[span])
    lengths = _log_lengths(path, durations)
    assessed = [
        at
        for at, word in enumerate(reading.spoken)
        if not filler_of(word) and at not in path.free_words
    ]
    slot_words, spans = reading.slot_words, [path.spans[at] for at in assessed]
    owners: dict[int, list[str]] = {}
    for slot, positions in slot_words.items():
        for at in positions:
            owners.setdefault(at, []).append(slot)
    unplaced = [slot for slot, positions in slot_words.items() if not positions]
    totals = [sum(gains[span]) for span in spans]
    count, total = sum(span.stop - span.start for span in spans), sum(totals)
    tempo = sum(sum(lengths[span]) for span in spans) / max(count, 1)
    all_scores = scale * sum(sum(evidence.own[span]) for span in spans)
    all_rows = sum(sum(evidence.frames[span]) for span in spans)
    all_misfit = scale * sum(min(score, 0) for span in spans for score in evidence.own[span])
    size = math.log(max(len(spans), 1))

    def fit_beside(gain: float, phones: int) -> list[float]:
        """How well the other words fit, which tells a poor recording from a wrong word."""
        return [size, math.asinh((total - gain) / (count - phones + 2))]

    pieces = []
    squeezed = max(1, round(_SQUEEZED_SECONDS / evidence.step))
    for at, span, gain in zip(assessed, spans, totals, strict=True):
        own, rows, logs = gains[span], evidence.frames[span], lengths[span]
        over_pause, worst = [scale * x for x in evidence.over_pause[span]], sorted(own)
        seconds = sum(rows) * evidence.step
        before, after = gains[max(span.start - 1, 0) : span.start], gains[span.stop : span.stop + 1]
        value = [path.spans[n] for n in slot_words[owners[at][0]]] if at in owners else spans
        value_phones = sum(part.stop - part.start for part in value)
        ratios = [gain, gain / len(own), 0.1 * gain / seconds, worst[0], worst[:2][-1]]
        ratios += [own[0], own[-1], sum(before), sum(after)]
        ratios += [0.03 * sum(over_pause) / seconds, min(over_pause), sum(over_pause) / 4]
        scores = [scale * score for score in evidence.own[span]]
        rates = [score / n for score, n in zip(scores, rows, strict=True)]
        others = (all_scores - sum(scores)) / (all_rows - sum(rows) + 10)
        ratios += [
            sum(scores) / sum(rows),
            min(rates),
            min(scores),
            sorted(rates)[len(rates) // 2],
            others,
        ]
        ratios += [min(map(add, own, [*own[1:], own[-1]])), min(map(truediv, own, rows))]
        features = [
            *map(math.asinh, ratios),
            max(min(gain / 10, 2), -4),
            math.log(len(own)),
            math.log(len(own) * len(value) / value_phones),
            float(at == 0),
            sum(n <= squeezed for n in rows) / len(own),
            sum(logs) / len(own) - tempo,
            min(logs),
            max(logs),
        ]
        usual = (total - gain) / (all_rows - sum(rows) + 10)
        misfit = sum(min(score, 0) for score in scores)
        misfits = [_worst_run(own, rows, 0), _worst_run(scores, rows, 0)]
        misfits += [_worst_run(own, rows, usual), _worst_run(scores, rows, others)]
        misfits += [sum(score < 0 for score in scores) / 2, misfit / 8]
        misfits += [2 * (all_misfit - misfit) / (count - len(own) + 3), usual]
        role = Role.VALUE if at in owners or not owners else Role.OTHER_WORD
        common = fit_beside(gain, len(own))
        pieces.append(_piece(role, owners.get(at, unplaced), common, features, misfits=misfits))

    edges = [0, *(edge for span in path.spans for edge in (span.start, span.stop)), len(gains)]
    for at, (start, stop) in enumerate(zip(edges[::2], edges[1::2], strict=True)):
        if start < stop and (at in assessed or at - 1 in assessed):
            own_totals = path.timeline.totals[:, path.bounds[start] : path.bounds[stop] + 1]
            slots = [*owners.get(at - 1, ()), *owners.get(at, ())]
            features = [
                math.asinh(sum(gains[start:stop])),
                math.asinh(scale * speech_in(own_totals, evidence.step)),
                math.log(sum(evidence.frames[start:stop]) * evidence.step),
                float(at in (0, len(path.spans))),
                float(bool(slots) or not owners),
            ]
            pieces.append(_piece(Role.PAUSE, slots, fit_beside(0, 0), [], features))
    free = {slot for at in path.free_words for slot in owners.get(at, ())}
    for rival in rivals:
        if not (rival.slots and free.issuperset(rival.slots)):
            features = [rival.margin / 4, math.asinh(rival.margin)]
            pieces.append(_piece(Role.RIVAL, rival.slots, fit_beside(0, 0), [], [], features))
    features = [math.asinh(total), tempo, math.asinh(all_scores / max(all_rows, 1))]
    return [*pieces, _piece(Role.WHOLE, list(slot_words), fit_beside(0, 0), features)]


def speech_in(totals: np.ndarray, step: float) -> float:
    """Returns the most that the rejection path gains on silence, in a syllable's time."""
    loop, pause = totals
    lead, rows = loop - pause, min(round(_WINDOW_SECONDS / step), len(loop) - 1)
    return float((lead[rows:] - lead[: len(lead) - rows]).max())


def _worst_run(values: Sequence[float], rows: Sequence[int], usual: float) -> float:
    """Returns the most by which neighbouring phones fall short of the `usual` value for a row.

    A word that is partly like the one that was said fits well on average, but has such a run.
    """
    worst, run = math.inf, 0.0
    for value, count in zip(values, rows, strict=True):
        run = min(run, 0) + value - usual * count
        worst = min(worst, run)
    return max(worst / 6, -5)


def _piece(
    role: Role,
    slots: Collection[str],
    common: Sequence[float],
    of_word: Sequence[float] = (),
    of_pause: Sequence[float] = (),
    of_rival: Sequence[float] = (),
    misfits: Sequence[float] = (),
) -> Piece:
    """Each role has a column that is 1, and each kind of evidence has columns of its own."""
    row = [0.0] * RISK_FEATURES
    row[role], row[5:7] = 1.0, common
    for first, values in ((7, of_word), (34, of_pause), (39, of_rival), (41, misfits)):
        row[first : first + len(values)] = values
    return Piece(role, slots, row)


def _log_lengths(path: DecodedPath, durations: np.ndarray | None) -> list[float]:
    """Returns the log of each phone's length over its usual one."""
    usual: float | np.ndarray = _USUAL_SECONDS / path.timeline.step
    if durations is not None:  # garbage, the phone after the last, is never assessed
        usual = durations.prod(axis=1).take(path.phones, mode="clip")
    return np.log(np.array(path.evidence.frames) / usual).tolist()
