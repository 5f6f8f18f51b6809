"""Simulating slow, spaced speech, as when someone reads out a number or spells a name.

Corpora of read sentences have none. A model that has never heard a drawn-out word, or a breath
between two words, takes each for one more word.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.lexicon.phones import Position

_CLEAR_WORD = 20  # frames. Shorter words run into their neighbours, and are not parted from them
_PAUSED, _DRAWN_OUT, _BREATHED = 0.65, 0.35, 0.4
_PAUSE_FRAMES, _LONGEST_PHONE = (6, 90), 60
_EDGE = 6  # frames of a pause that may still have the sound of the word beside it


class Spaced(NamedTuple):
    """The new `segments`, and for each the old one that it copies, or -1 for a new pause."""

    segments: np.ndarray
    origins: np.ndarray


def spaced_segments(segments: np.ndarray, silence: int, seed: int) -> Spaced:
    """Draws out some words, and puts pauses after others. The seed decides which."""
    rng, positions = np.random.default_rng(seed), segments["position"]
    lengths = (segments["end"] - segments["start"]).astype(float)
    firsts = np.flatnonzero(np.isin(positions, (Position.BEGIN, Position.SINGLE)))
    lasts = np.flatnonzero(np.isin(positions, (Position.END, Position.SINGLE)))
    is_clear = segments["end"][lasts] - segments["start"][firsts] >= _CLEAR_WORD
    for first, last in zip(firsts[is_clear], lasts[is_clear], strict=True):
        if rng.random() < _DRAWN_OUT:
            ending = lengths[max(first, last - 1) : last + 1]
            longest = ending.argmax()
            drawn_out = min(ending[longest] * rng.uniform(1.5, 4), _LONGEST_PHONE)
            ending[longest] = max(drawn_out, ending[longest])
    may_pause = is_clear[:-1] & (is_clear[1:] | (firsts[1:] > lasts[:-1] + 1))
    places = firsts[1:][may_pause & (rng.random(len(may_pause)) < _PAUSED)]
    pauses = np.exp(rng.uniform(np.log(_PAUSE_FRAMES[0]), np.log(_PAUSE_FRAMES[1]), len(places)))
    origins = np.insert(np.arange(len(segments)), places, -1)
    ends = np.insert(lengths, places, pauses).round().cumsum()
    new = segments[origins]
    new["phone"][origins < 0], new["position"][origins < 0] = silence, Position.PAUSE
    new["start"], new["end"] = np.append(0, ends[:-1]), ends
    return Spaced(new, origins)


def spaced_logs(
    logs: np.ndarray, segments: np.ndarray, spaced: Spaced, rng: np.random.Generator
) -> np.ndarray:
    """Returns the log powers that go with `spaced`, from those that go with `segments`."""
    logs, parts = logs.astype(np.float32), []
    energies = np.log(np.exp(logs).sum(axis=1))
    pauses = segments[segments["position"] == Position.PAUSE]
    quiet = [np.arange(pause["start"] + _EDGE, pause["end"] - _EDGE) for pause in pauses]
    background = np.concatenate([energies.argsort()[:3], *quiet])
    for origin, length in zip(
        spaced.origins, spaced.segments["end"] - spaced.segments["start"], strict=True
    ):
        if origin >= 0:
            start, end = segments["start"][origin], segments["end"][origin]
            parts.append(
                logs[(start + _drawn_out(end - start, length, rng)).clip(max=len(logs) - 1)]
            )
            continue
        chosen = background[(rng.integers(len(background)) + np.arange(length)) % len(background)]
        pause = logs[chosen]
        if rng.random() < _BREATHED:  # the background swells, to well below the speech
            room = energies.max() - rng.uniform(3.5, 7) - energies[chosen].max(initial=0)
            pause += max(room, 0) * np.hanning(length).astype(np.float32)[:, None] ** 0.7
        if len(parts[-1]):  # the word dies away
            fading = np.arange(1, length + 1, dtype=np.float32)[:, None] * rng.uniform(1, 4)
            pause = np.logaddexp(pause, parts[-1][-1] - fading)
        parts.append(pause)
    return np.concatenate(parts)


def _drawn_out(old: int, new: int, rng: np.random.Generator) -> np.ndarray:
    """Returns the old frame for each new one. Only the middle of the phone is slowed."""
    if new == old:
        return np.arange(old)
    edge = 0.3 * old
    frames = np.interp(np.arange(new) + 0.5, [0, edge, new - edge, new], [0, edge, old - edge, old])
    return (frames + rng.uniform(-1, 1, new)).astype(int).clip(0, old - 1)
