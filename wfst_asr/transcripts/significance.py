"""How far an error rate may be trusted, and whether two systems really differ."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wfst_asr.transcripts.error_rate import Transcripts, aligned
from wfst_asr.transcripts.word_alignment import Pair

Alignments = Mapping[str, Sequence[Pair]]
_DRAWS, _TAILS = 2000, (2.5, 97.5)
_BOUNDARY_WORDS = 2  # that both systems have right, between two segments


@dataclass(frozen=True)
class Comparison:
    """The second system's error rate less the first's.

    Attributes:
        low, high: its 95% interval, by a paired bootstrap.
        p_value: the chance of so large a difference between equal systems, by NIST's matched
            pairs test. That takes the errors of different `segments` to be independent.
    """

    difference: float
    low: float
    high: float
    p_value: float
    segments: int


def error_interval(
    references: Transcripts,
    hypotheses: Transcripts,
    speakers: Mapping[str, str] | None = None,
    *,
    characters: bool = False,
) -> tuple[float, float]:
    """Returns the 95% interval of an error rate, by the bootstrap (Bisani and Ney, 2004).

    Given the `speakers` of the ids, whole speakers are drawn, since their errors go together.
    """
    return interval_of(aligned(references, hypotheses, characters), speakers)


def compare_systems(
    references: Transcripts,
    first: Transcripts,
    second: Transcripts,
    speakers: Mapping[str, str] | None = None,
    *,
    characters: bool = False,
) -> Comparison:
    """Returns how two systems' errors on the same references differ."""
    one, other = (aligned(references, its, characters) for its in (first, second))
    return compared(one, other, speakers)


def interval_of(alignments: Alignments, speakers: Mapping[str, str] | None) -> tuple[float, float]:
    low, high = np.percentile(_drawn_rates(alignments, speakers)[1:], _TAILS)
    return float(low), float(high)


def compared(one: Alignments, other: Alignments, speakers: Mapping[str, str] | None) -> Comparison:
    differences = _drawn_rates(other, speakers) - _drawn_rates(one, speakers)
    segments = np.array([d for name in one for d in _segments(one[name], other[name])])
    p_value = 1.0
    if len(segments) > 1 and segments.any():
        spread = segments.std(ddof=1) / math.sqrt(len(segments))
        p_value = math.erfc(abs(segments.mean()) / spread / math.sqrt(2)) if spread else 0.0
    low, high = np.percentile(differences[1:], _TAILS).tolist()
    return Comparison(float(differences[0]), low, high, p_value, len(segments))


def _drawn_rates(alignments: Alignments, speakers: Mapping[str, str] | None) -> np.ndarray:
    """Returns the error rate, and then that of each draw. The draws are always the same."""
    groups: dict[str, list[int]] = {}
    for name, pairs in alignments.items():
        counts = groups.setdefault((speakers or {}).get(name, name), [0, 0])
        counts[0] += sum(said != found for said, found in pairs)
        counts[1] += sum(said is not None for said, _ in pairs)
    table, rng = np.array([*groups.values()] or [[0, 0]], float), np.random.default_rng(0)
    size = len(table)
    drawn = (np.bincount(rng.integers(size, size=size), minlength=size) for _ in range(_DRAWS))
    errors, words = np.array([table.sum(axis=0), *(times @ table for times in drawn)]).T
    return errors / words.clip(1)


def _segments(one: Sequence[Pair], other: Sequence[Pair]) -> list[int]:
    """Returns the difference in errors for each stretch in which either system has any."""
    first, second = _errors(one), _errors(other)
    if len(first) != len(second):  # they took different alternations
        return [int(second.sum() - first.sum())] * bool(first.any() or second.any())
    places = np.flatnonzero(first + second)
    right_words = (places[1:] // 2) - (places[:-1] + 1) // 2
    starts = np.flatnonzero(np.append(True, right_words >= _BOUNDARY_WORDS))[: len(places)]
    return np.add.reduceat((second - first)[places], starts).tolist() if len(places) else []


def _errors(pairs: Sequence[Pair]) -> np.ndarray:
    """Returns the errors before the first word, in that word, after it, and so on."""
    errors = [0]
    for said, found in pairs:
        if said is None:
            errors[-1] += 1
        else:
            errors += [int(said != found), 0]
    return np.array(errors)
