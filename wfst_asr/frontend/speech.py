"""Telling speech from background by energy."""

import numpy as np

# Energies are in decibels, on a scale where noise in the last bit of 16 is about 0.
DIGITAL_SILENCE_DB = -25.0
_LEAST_CONTRAST_DB = 12.0  # steady noise does not rise this far above its own floor
_SOFTNESS_DB = 2.0
_PEAK_FRAMES = 20
MARGIN_FRAMES = 12


def loudness(energy: np.ndarray) -> np.ndarray:
    """From 0 to 1, around a threshold halfway between the energies' floor and their peak."""
    heard = np.sort(energy[energy > DIGITAL_SILENCE_DB])
    if not len(heard):
        return np.zeros(len(energy), np.float32)
    # The peak passes over a click, yet finds one word in a minute of silence.
    floor, peak = heard[len(heard) // 10], heard[-1 - min(len(heard) // 50, _PEAK_FRAMES)]
    threshold = floor + max(peak - floor, _LEAST_CONTRAST_DB) / 2
    return 0.5 + 0.5 * np.tanh((energy - threshold) / (2 * _SOFTNESS_DB))


def loud_span(energy: np.ndarray) -> tuple[int, int]:
    """Roughly where the speech of an utterance starts and ends."""
    loud = np.flatnonzero(loudness(energy) > 0.1)
    return (max(loud[0] - 3, 0), min(loud[-1] + 6, len(energy))) if len(loud) else (0, len(energy))


def speech_probability(energy: np.ndarray) -> np.ndarray:
    """The chance that each frame of an utterance belongs to its spoken part.

    Weak consonants are not loud, so a frame takes the highest loudness within a margin.
    """
    padded = np.pad(loudness(energy), MARGIN_FRAMES)
    return np.max([padded[at : at + len(energy)] for at in range(2 * MARGIN_FRAMES + 1)], axis=0)
