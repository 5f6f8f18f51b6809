"""Telling speech from background by energy."""

import numpy as np

# Energies are in decibels, on a scale where noise in the last bit of 16 is about 0.
DIGITAL_SILENCE_DB = -25.0
_LEAST_CONTRAST_DB = 12.0  # steady noise does not rise this far above its own floor
_SOFTNESS_DB = 2.0
_PEAK_FRAMES = 20
MARGIN_FRAMES = 12


def speech_probability(energy: np.ndarray) -> np.ndarray:
    """The chance that each frame of an utterance belongs to its spoken part.

    The threshold lies halfway between the floor and the peak of the energy histogram. Weak
    consonants lie below it, so a frame takes the highest chance within a margin around it.
    """
    heard = np.sort(energy[energy > DIGITAL_SILENCE_DB])
    if not len(heard):
        return np.zeros(len(energy), np.float32)
    # The peak passes over a click, yet finds one word in a minute of silence.
    floor, peak = heard[len(heard) // 10], heard[-1 - min(len(heard) // 50, _PEAK_FRAMES)]
    threshold = floor + max(peak - floor, _LEAST_CONTRAST_DB) / 2
    loud = 0.5 + 0.5 * np.tanh((energy - threshold) / (2 * _SOFTNESS_DB))
    padded = np.pad(loud, MARGIN_FRAMES)
    return np.max([padded[at : at + len(loud)] for at in range(2 * MARGIN_FRAMES + 1)], axis=0)
