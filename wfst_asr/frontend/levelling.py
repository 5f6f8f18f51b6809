"""Evening out words of very different loudness within one recording.

A front end takes one level out of a whole utterance, and tells speech from silence by its peak.
So beside one loud word, the quiet ones count as silence.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfst_asr.audio.audio import Audio

_STEP_SECONDS, _REACH = 0.02, 7  # a word's peak counts for so many steps on either side
_ABOVE_FLOOR, _ALLOWED = 3.0, 2.0  # as ratios of amplitudes


def levelled(audio: Audio) -> Audio:
    """Returns the audio with each loud stretch turned down to twice the level of a quiet word."""
    size = round(_STEP_SECONDS * audio.rate)
    if (steps := len(audio.samples) // size) <= 2 * _REACH:
        return audio
    levels = audio.samples[: steps * size].reshape(steps, size).std(axis=1)
    peaks = sliding_window_view(np.pad(levels, _REACH), 2 * _REACH + 1).max(axis=1)
    floor = max(_ABOVE_FLOOR * np.quantile(levels, 0.1), levels.max() / 50)
    words = levels[(levels == peaks) & (levels > floor)]
    if len(words) < 2:
        return audio
    gains = np.minimum(_ALLOWED * np.quantile(words, 0.3) / peaks.clip(1e-9), 1)
    smooth = np.convolve(np.pad(np.log(gains), 2, "edge"), np.full(5, 0.2), "valid")
    each = np.interp(np.arange(len(audio.samples)), size * (np.arange(steps) + 0.5), np.exp(smooth))
    return Audio((audio.samples * each).astype(np.float32), audio.rate)
