"""sclite's alternations in a reference: `{ gonna / going to }`, or `{ uh / @ }` for none."""

import re
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from wfst_asr.transcripts.word_alignment import GAP, SUBSTITUTION

_MOST_CHOICES = 1000  # of one alternation, with those inside it
_ALTERNATION = re.compile(r"\{[^{}]*/[^{}]*\}")  # its signs need no spaces beside them
Choices = list[tuple[str, ...]]


def choices_of(reference: Sequence[str]) -> list[Choices] | None:
    """Returns the choices at each place, or None if it has no well-formed alternation."""
    text = " ".join(reference)
    if not ("/" in text and "{" in text):
        return None
    spaced = _ALTERNATION.sub(_with_spaces, text)
    try:
        (places,) = _alternatives(iter(spaced.split()), 0)
    except (ValueError, RecursionError):
        return None
    return places


def _with_spaces(alternation: re.Match[str]) -> str:
    """Beside a slash that has spaces, any other is part of a word, as in `{ 1/2 / half }`."""
    return re.sub("[{}]" if " / " in alternation[0] else "[{/}]", r" \g<0> ", alternation[0])


def _alternatives(tokens: Iterator[str], depth: int) -> list[list[Choices]]:
    found: list[list[Choices]] = [[]]
    for token in tokens:
        if token == "{":
            inner = (way for places in _alternatives(tokens, depth + 1) for way in product(*places))
            ways = [sum(way, ()) for way, _ in zip(inner, range(_MOST_CHOICES), strict=False)]
            found[-1].append(ways)
        elif depth and token == "}":
            return found
        elif depth and token == "/":
            found.append([])
        else:
            found[-1].append([() if depth and token == "@" else (token,)])
    if depth:
        raise ValueError
    return found


def nearest(places: Sequence[Choices], found: Sequence[str]) -> list[str]:
    """Returns the words of the choices that a hypothesis fits best, by sclite's costs."""
    heard, gaps = np.array(found, str), GAP * np.arange(len(found) + 1)

    def after(costs: np.ndarray, words: Sequence[str], heard: np.ndarray) -> np.ndarray:
        for word in words:
            paired = np.append(costs[0] + GAP, costs[:-1] + SUBSTITUTION * (heard != word))
            costs = np.minimum.accumulate(np.minimum(paired, costs + GAP) - gaps) + gaps
        return costs

    rests = [gaps]  # the costs of the last places, against the last words
    for choices in reversed(places[1:]):
        rests.append(np.min([after(rests[-1], way[::-1], heard[::-1]) for way in choices], axis=0))
    chosen, costs = list[str](), gaps
    for choices, rest in zip(places, reversed(rests), strict=False):
        rows = [after(costs, way, heard) for way in choices]
        best = int(np.argmin([(row + rest[::-1]).min() for row in rows]))
        chosen += choices[best]
        costs = rows[best]
    return chosen
