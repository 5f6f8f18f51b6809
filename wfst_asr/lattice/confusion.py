"""Confusion networks, and the sentence with the fewest expected word errors.

All paths are aligned with one sentence, which gives each of its words, and each gap between them,
a slot of rival words. Taking the likeliest of each slot gives a sentence of less risk, and that is
repeated until nothing changes (Xu, Povey, Mangu and Zhu, 2011).
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError
from wfst_asr.lattice.table import MOST_CELLS, ArcTable

_VOTE = np.dtype([("probability", "f8"), ("position", "i4"), ("arc", "i4")])
_MOST_ROUNDS = 20
_LEAST_POSTERIOR = 1e-4
_PIECE_WORDS = 50


class Choice(NamedTuple):
    """A word with its seconds, and the probability that it was said there. "" is no word."""

    word: str
    start: float
    end: float
    posterior: float


def confusion_network(table: ArcTable) -> list[list[Choice]]:
    """The likeliest choice of each slot comes first."""
    network = []
    for piece in _pieces(table):
        sentence = [label for label in piece.best_path()["word"].tolist() if label]
        for _ in range(_MOST_ROUNDS):
            slots = _slots(piece, sentence)
            likeliest = (max(slot, key=lambda label: slot[label].posterior) for slot in slots)
            if (better := [label for label in likeliest if label]) == sentence:
                break
            sentence = better
        for slot in slots:
            likely = [choice for choice in slot.values() if choice.posterior >= _LEAST_POSTERIOR]
            if any(choice.word for choice in likely):
                network.append(sorted(likely, key=lambda choice: -choice.posterior))
    return network


def least_risk(table: ArcTable) -> list[Choice]:
    """A word's times are a mean over the paths, so they are cut where they would overlap."""
    chosen: list[Choice] = []
    for choice, *_ in confusion_network(table):
        if choice.word:
            start = max(choice.start, chosen[-1].end) if chosen else choice.start
            chosen.append(choice._replace(start=start, end=max(start, choice.end)))
    return chosen


def best_words(table: ArcTable) -> list[Choice]:
    """Those of the best path, with its own times."""
    chosen = []
    for piece in _pieces(table):
        path = piece.best_path()
        path = path[path["word"] > 0]
        slots = _slots(piece, path["word"].tolist())[1::2]
        for (label, *frames), slot in zip(
            path[["word", "start", "end"]].tolist(), slots, strict=True
        ):
            start, end = (round(frame * table.step, 4) for frame in frames)
            posterior = slot[label].posterior if label in slot else 0.0
            chosen.append(Choice(piece.words[label], start, end, posterior))
    return chosen


def _slots(table: ArcTable, sentence: list[int]) -> list[dict[int, Choice]]:
    """By label, for the gap before the first word, that word, the next gap and so on."""
    positions = np.zeros(2 * len(sentence) + 1, np.int32)
    positions[1::2] = sentence
    if table.states * len(positions) > MOST_CELLS:
        raise InputError("the lattice is too large to align its paths; prune it")
    labels = np.ascontiguousarray(table.arcs["word"])
    votes = np.frombuffer(_core.align_paths(table.ends, labels, table.costs, positions), _VOTE)
    arcs, weights = table.arcs[votes["arc"]], votes["probability"]
    keys = votes["position"].astype(np.int64) * len(table.words) + arcs["word"]
    keys, groups = np.unique(keys, return_inverse=True)
    totals = np.bincount(groups, weights)
    starts, ends = (
        (np.bincount(groups, weights * arcs[edge]) / totals * table.step).round(4).tolist()
        for edge in ("start", "end")
    )
    slots: list[dict[int, Choice]] = [{} for _ in positions]
    for key, start, end, total in zip(keys.tolist(), starts, ends, totals.tolist(), strict=True):
        position, label = divmod(key, len(table.words))
        slots[position][label] = Choice(table.words[label], start, end, min(total, 1.0))
    for slot in slots:
        first = max(slot.values(), key=lambda choice: choice.posterior, default=Choice("", 0, 0, 0))
        rest = 1 - sum(choice.posterior for choice in slot.values())
        slot[0] = first._replace(word="", posterior=max(rest, 0.0))
    return slots


def _pieces(table: ArcTable) -> Iterator[ArcTable]:
    """Aligning takes the square of the length, so long lattices are cut where all paths meet."""
    arcs, path, cuts, done = table.arcs, table.best_path(), [0], 0
    word_ends = path["target"][path["word"] > 0]
    meetings = 1 + np.flatnonzero(np.maximum.accumulate(arcs["target"])[:-1] <= arcs["source"][1:])
    counts = word_ends.searchsorted(arcs["source"][meetings], "right")
    for at, words in zip(meetings.tolist(), counts.tolist(), strict=True):
        if words - done >= _PIECE_WORDS:
            cuts.append(at)
            done = words
    for first, last in pairwise([*cuts, len(arcs)]):
        yield table.with_arcs(arcs[first:last])
