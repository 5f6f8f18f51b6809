"""A result of dictation, after a stronger language model has chosen among its sentences."""

from dataclasses import replace

import numpy as np

from wfst_asr.lattice.neural import Rescorer, Scored
from wfst_asr.lattice.table import ArcTable
from wfst_asr.search.result import Hypothesis, Result, Word

_TEMPERATURE = 2.0  # of the sentences' posteriors, which are too sure


def rescored(result: Result, table: ArcTable, rescorer: Rescorer, count: int) -> Result:
    """Returns the result with the `count` best sentences under the rescorer.

    A word that the first pass had keeps its confidence and its phones. A new one has no phones,
    and its confidence is the share of the sentences that have it there.
    """
    if not (ranked := rescorer.ranked(table, count)):
        return result
    shares = np.exp((ranked[0].cost - np.array([one.cost for one in ranked])) / _TEMPERATURE)
    arcs = np.concatenate([one.arcs for one in ranked])
    chances = np.repeat(shares / shares.sum(), [len(one.arcs) for one in ranked])

    def word(arc: np.void) -> Word:
        text, middle = table.words[arc["word"]], (arc["start"] + arc["end"]) / 2
        start, end = (round(float(arc[edge] * table.step), 4) for edge in ("start", "end"))
        for old in result.words:
            if old.word == text and old.start <= middle * table.step <= old.end:
                is_same = abs(old.start - start) + abs(old.end - end) < table.step / 2
                return old if is_same else Word(text, start, end, old.confidence)
        there = (arcs["word"] == arc["word"]) & (arcs["start"] < middle) & (middle <= arcs["end"])
        return Word(text, start, end, round(min(float(chances[there].sum()), 0.9), 4))

    def hypothesis(sentence: Scored) -> Hypothesis:
        words = list(map(word, sentence.arcs))
        confidence = round(sum(w.confidence for w in words) / max(len(words), 1), 4)
        return replace(
            result.nbest[0],
            text=sentence.text,
            words=words,
            confidence=confidence,
            cost=sentence.cost,
        )

    nbest = list(map(hypothesis, ranked[:count]))
    return replace(result, **vars(nbest[0]), nbest=nbest)
