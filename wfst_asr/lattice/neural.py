"""Choosing among a lattice's sentences with a model that can only score whole ones.

A long utterance's n best differ in a few places only. So the search goes in rounds. After each, it
fits a cost for every word to the scores so far, and takes the sentences that those costs favour.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.lattice.table import ArcTable
from wfst_asr.util.extras import installed
from wfst_asr.util.files import PathLike

with installed():
    import pynini

# From sentences to their natural-log probabilities.
SentenceScorer: TypeAlias = Callable[[list[str]], Sequence[float]]
_WEIGHT = 0.7
_GRAPH_SHARE = 0.75  # of the first pass's own costs, which the new model partly replaces
_ROUNDS, _SENTENCES_A_ROUND, _RIDGE = 3, 16, 0.3


class Scored(NamedTuple):
    """A sentence, its new cost, and the arcs of its words."""

    text: str
    cost: float
    arcs: np.ndarray


@dataclass(frozen=True)
class Rescorer:
    scorer: SentenceScorer
    weight: float = _WEIGHT

    @classmethod
    def of(
        cls, source: PathLike | SentenceScorer, weight: float | None = None, device: str = "cpu"
    ) -> Rescorer:
        """Returns one for a function, or for a causal language model's hub name or folder."""
        if isinstance(source, str | os.PathLike):
            source = _loaded(os.fspath(source), device)
        if not callable(source):
            raise InputError("rescore takes a model's name or folder, or a function of sentences")
        if not (weight is None or (isinstance(weight, int | float) and 0 <= weight <= 100)):
            raise InputError(f"rescore_weight must be from 0 to 100, not {weight!r}")
        return cls(source, _WEIGHT if weight is None else weight)

    def ranked(self, table: ArcTable, least: int = 1) -> list[Scored]:
        """Returns the sentences that it has scored, the best first. It seeks at `least` so many."""
        arcs, labels = table.arcs, table.arcs["word"]
        share = 1 - (1 - _GRAPH_SHARE) * min(self.weight / _WEIGHT, 1)
        own = table.costs - (1 - share) * arcs["graph"]
        found: dict[str, Scored] = {}
        counts, added, guesses = [], list[float](), table.costs
        for _ in range(_ROUNDS if len(arcs) else 0):
            count = max(_SENTENCES_A_ROUND, least - len(found))
            paths = {_text(table, path): path for path in _best(table, guesses, len(found) + count)}
            if not (new := [text for text in paths if text not in found][:count]):
                break
            for text, score in zip(new, self._scores(new), strict=True):
                path = paths[text]
                cost = own[path].sum() - self.weight * score
                found[text] = Scored(text, float(cost), arcs[path][labels[path] > 0])
                counts.append(np.bincount(labels[path], minlength=len(table.words)))
                added.append(cost - table.costs[path].sum())
            guesses = table.costs + _word_costs(np.array(counts), np.array(added))[labels]
        return sorted(found.values(), key=lambda sentence: sentence.cost)

    def _scores(self, sentences: list[str]) -> np.ndarray:
        given = self.scorer(sentences)
        try:
            scores = np.array([float(score) for score in given])
        except (TypeError, ValueError):
            scores = np.zeros(0)
        if len(scores) != len(sentences) or not (scores < np.inf).all():
            raise InputError(
                "the function for rescore takes a list of sentences, and must return a natural-log "
                "probability for each"
            )
        return scores.clip(-1e6)


@lru_cache(1)
def _loaded(name: str, device: str) -> SentenceScorer:
    from wfst_asr.lm.causal import CausalModel

    model = CausalModel(name, device)
    model(["one"])  # so that a wrong name fails now
    return model


def _text(table: ArcTable, path: list[int]) -> str:
    return " ".join(table.words[label] for label in table.arcs["word"][path].tolist() if label)


def _best(table: ArcTable, costs: np.ndarray, count: int) -> list[list[int]]:
    """Returns the arcs of the cheapest paths under these costs, the cheapest first."""
    numbers = 1 + np.arange(len(costs))
    best = pynini.shortestpath(table.flat(numbers, numbers, costs).to_fst(), nshortest=count)
    found, paths = [], best.paths()
    while not paths.done():
        found.append([number - 1 for number in paths.ilabels() if number])
        paths.next()
    return sorted(found, key=lambda path: costs[path].sum())


def _word_costs(counts: np.ndarray, added: np.ndarray) -> np.ndarray:
    """Returns the cost of each word that best explains what sentences gained (ridge regression)."""
    words = counts - counts.mean(axis=0)
    words[:, 0] = 0  # pauses
    alike = words @ words.T + _RIDGE * np.eye(len(words))
    return words.T @ np.linalg.solve(alike, added - added.mean())
