"""Normalised cepstra of audio of any length, made without holding its samples."""

from collections.abc import Iterable, Iterator

import numpy as np

from wfst_asr.frontend.cepstral import CepstralFrontEnd

_LEAST_FRAMES, _MOST_FRAMES = 800, 1600


def normalised_stretches(
    front_end: CepstralFrontEnd, blocks: Iterable[np.ndarray]
) -> Iterator[np.ndarray]:
    """Stretches of 8 to 24 seconds, cut where it is quietest, each with means of its own."""
    stage = front_end.cepstra.open()
    held = np.zeros((0, front_end.cepstra.size), np.float32)
    for block in blocks:
        held = np.concatenate([held, stage.feed(block)])
        while len(held) > _MOST_FRAMES + _LEAST_FRAMES:
            energy = np.convolve(held[:_MOST_FRAMES, 0], np.ones(20), "valid")
            cut = _LEAST_FRAMES + 10 + int(energy[_LEAST_FRAMES:].argmin())
            yield front_end.normalised(held[:cut])
            held = held[cut:]
    yield front_end.normalised(
        np.concatenate([held, stage.feed(np.zeros(0, np.float32), last=True)])
    )
