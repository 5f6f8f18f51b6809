"""Telling speech from background by energy."""

import numpy as np

# Energies are in decibels, on a scale where noise in the last bit of 16 is about 0.
DIGITAL_SILENCE_DB = -25.0
_LEAST_CONTRAST_DB = 12.0  # steady noise does not rise this far above its own floor
_SOFTNESS_DB = 2.0
_RAMP_MIDDLE, _RAMP_SOFTNESS = 0.3, 0.15  # as shares of the way from the floor to the peak
_PEAK_FRAMES = 20
MARGIN_FRAMES = 12
_AUDIBLE_DB, _SEARCH_MARGIN = 15.0, 22


def _floor_and_peak(energy: np.ndarray) -> tuple[float, float]:
    """The peak passes over a click, yet finds one word in a minute of silence."""
    heard = np.sort(energy[energy > DIGITAL_SILENCE_DB])
    if not len(heard):
        return 0.0, 0.0
    return heard[len(heard) // 10], heard[-1 - min(len(heard) // 50, _PEAK_FRAMES)]


def loudness(energy: np.ndarray) -> np.ndarray:
    """Returns 0 to 1 for each energy, with 0.5 halfway between their floor and their peak."""
    floor, peak = _floor_and_peak(energy)
    threshold = floor + max(peak - floor, _LEAST_CONTRAST_DB) / 2
    return 0.5 + 0.5 * np.tanh((energy - threshold) / (2 * _SOFTNESS_DB))


def above_noise(energy: np.ndarray) -> np.ndarray:
    """The chance that each frame has more speech than noise in it, by its own energy alone.

    It rises gently, since a step would show in the deltas of what it weighs.
    """
    floor, peak = _floor_and_peak(energy)
    height = (energy - floor) / max(peak - floor, _LEAST_CONTRAST_DB)
    return 0.5 + 0.5 * np.tanh((height - _RAMP_MIDDLE) / (2 * _RAMP_SOFTNESS))


def near_sound(energy: np.ndarray) -> np.ndarray:
    """Whether each frame is near anything that could be speech, however soft."""
    floor, peak = _floor_and_peak(energy)
    audible = np.append(0, np.cumsum(energy > floor + min(_AUDIBLE_DB, 0.35 * (peak - floor))))
    at = np.arange(len(energy))
    ends, starts = np.minimum(at + _SEARCH_MARGIN + 1, len(at)), np.maximum(at - _SEARCH_MARGIN, 0)
    return audible[ends] - audible[starts] >= min(2, audible[-1])


def loud_span(energy: np.ndarray) -> tuple[int, int]:
    """Roughly where the speech of an utterance starts and ends."""
    loud = np.flatnonzero(loudness(energy) > 0.1)
    return (max(loud[0] - 3, 0), min(loud[-1] + 6, len(energy))) if len(loud) else (0, len(energy))


def speech_probability(energy: np.ndarray) -> np.ndarray:
    """The chance that each frame of an utterance belongs to its spoken part.

    Weak consonants are not loud, so a frame takes the highest loudness within a margin.
    """
    if not len(energy):
        return energy
    margin, covered = np.zeros(MARGIN_FRAMES, energy.dtype), 1
    highest = np.concatenate([margin, loudness(energy), margin])
    while step := min(covered, 2 * MARGIN_FRAMES + 1 - covered):  # the window doubles
        highest, covered = np.maximum(highest[:-step], highest[step:]), covered + step
    return highest
