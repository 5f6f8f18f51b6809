"""From a path to its phones in context, and to the states within them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.scorer import Score, score_block
from wfst_asr.lexicon.phones import Position
from wfst_asr.network.context import Part
from wfst_asr.network.network import Network
from wfst_asr.search.chain import align_chain
from wfst_asr.search.search import Path

# A phone, its place in its word, the phones on either side, and its frames.
SEGMENT = np.dtype(
    [(name, "<i4") for name in ("phone", "position", "left", "right", "start", "end")]
)
# How much of a frame belongs to one state of one segment.
OCCUPANCY = np.dtype([("frame", "<i4"), ("segment", "<i4"), ("state", "<i4"), ("weight", "<f4")])


class StateAlignment(NamedTuple):
    occupancies: np.ndarray
    rows: np.ndarray  # of the HMM tables, one for each state of the chain
    transitions: np.ndarray  # how often each of those was kept, left and skipped from


def make_segments(
    hmms: Hmms, phones: np.ndarray, parts: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """`bounds` has the frame at which each phone starts, and the one at which the last ends."""
    silence = hmms.phones.numbers[hmms.phones.silence]
    is_pause, is_last = parts == Part.PAUSE, parts == Part.LAST
    is_first = np.append(True, parts[:-1] != Part.INSIDE)[: len(parts)]
    around = np.concatenate([[silence], np.where(is_pause, silence, phones), [silence]])
    segments = np.empty(len(phones), SEGMENT)
    segments["phone"], segments["start"], segments["end"] = phones, bounds[:-1], bounds[1:]
    segments["position"] = np.where(is_pause, Position.PAUSE, is_first + 2 * is_last)
    segments["left"] = np.where(is_pause, silence, around[:-2])
    segments["right"] = np.where(is_pause, silence, around[2:])
    return segments


def segments_of(path: Path, network: Network) -> np.ndarray:
    exits = path.steps[path.steps["unit"] > 0]
    units, taken = network.units, exits["unit"] - 1
    phones = units.hmms.phone[units.hmm[taken]]
    return make_segments(units.hmms, phones, units.part[taken], np.append(0, exits["frame"]))


def word_spans(segments: np.ndarray) -> list[slice]:
    """The segments of each word that has ended."""
    positions = segments["position"].tolist()
    starts = [at for at, p in enumerate(positions) if p in (Position.BEGIN, Position.SINGLE)]
    ends = [at + 1 for at, p in enumerate(positions) if p in (Position.END, Position.SINGLE)]
    return list(map(slice, starts, ends))


def contexts_of(hmms: Hmms, segments: np.ndarray) -> tuple[np.ndarray, ...]:
    """Returns each segment's index into `hmms.table`."""
    return (
        np.minimum(segments["position"], Position.SINGLE),
        segments["phone"],
        hmms.left_class[segments["left"]],
        hmms.right_class[segments["right"]],
    )


def tied_states_at(hmms: Hmms, segments: np.ndarray, occupancies: np.ndarray) -> np.ndarray:
    """The tied state of each occupancy, under any model with the same phones."""
    first = hmms.offsets[hmms.table[contexts_of(hmms, segments)]]
    return hmms.tied[first[occupancies["segment"]] + occupancies["state"]]


def align_states(
    hmms: Hmms, segments: np.ndarray, scores: np.ndarray, states: np.ndarray, slack: int = 0
) -> StateAlignment:
    """The best path through the segments' states or, with `slack`, Baum-Welch's sum over all
    paths on which no segment's edge moves by more than that many frames.

    The segments cover all rows of `scores`, whose columns are the tied `states`.
    """
    rows, offsets = hmms.rows_of(hmms.table[contexts_of(hmms, segments)])
    owner = np.repeat(np.arange(len(segments)), np.diff(offsets))
    _, found, counts = align_chain(
        states.searchsorted(hmms.tied[rows]),
        segments["start"][owner] - slack,
        segments["end"][owner] + slack,
        hmms.transitions[rows],
        scores,
        best_only=not slack,
    )
    occupancies = np.empty(len(found), OCCUPANCY)
    occupancies["frame"], occupancies["weight"] = found["frame"], found["weight"]
    occupancies["segment"] = owner[found["state"]]
    occupancies["state"] = found["state"] - offsets[occupancies["segment"]]
    return StateAlignment(occupancies, rows, counts)


def align_chosen(
    hmms: Hmms, segments: np.ndarray, rows: Callable[[np.ndarray], np.ndarray], score: Score
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Aligns some of a path's segments, none of them garbage. `rows` gives a scorer's by number.

    Returns the segments laid end to end, the number that each of their rows had, and their
    occupancies.
    """
    segments, lengths = segments.copy(), segments["end"] - segments["start"]
    for side in ("left", "right"):  # garbage is like silence
        segments[side][segments[side] >= len(hmms.plain)] = hmms.phones.numbers[hmms.phones.silence]
    numbers = np.arange(lengths.sum()) + np.repeat(segments["end"] - np.cumsum(lengths), lengths)
    segments["end"] = np.cumsum(lengths)
    segments["start"] = segments["end"] - lengths
    tied = hmms.tied_states_of(hmms.table[contexts_of(hmms, segments)])
    scores = score_block(score, rows(numbers), tied)
    return segments, numbers, align_states(hmms, segments, scores, tied).occupancies
