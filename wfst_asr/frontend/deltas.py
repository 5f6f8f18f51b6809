"""Deltas and delta-deltas, with the first and last frames repeated at the edges."""

from collections.abc import Callable

import numpy as np

Shifted = Callable[[int], np.ndarray]  # the cepstra so many frames later
REACH = 4


def _delta(c: Shifted, span: int = 2) -> np.ndarray:
    return c(span) - c(-span)


def _delta_delta(c: Shifted) -> np.ndarray:
    return (c(3) - c(-1)) - (c(1) - c(-3))


def _energy_apart(c: Shifted, long_delta: bool) -> list[np.ndarray]:
    static, delta, second = c(0), _delta(c), _delta_delta(c)
    deltas = [delta, _delta(c, 4)] if long_delta else [delta]
    energies = [part[:, :1] for part in (static, delta, second)]
    return [static[:, 1:], *(part[:, 1:] for part in deltas), *energies, second[:, 1:]]


# The layouts of a feature vector, by their names in CMU Sphinx, and the frames that LDA reads.
LAYOUTS: dict[str, Callable[[Shifted], list[np.ndarray]]] = {
    "1s_c": lambda c: [c(0)],
    "1s_c_d": lambda c: [c(0), _delta(c)],
    "1s_c_d_dd": lambda c: [c(0), _delta(c), _delta_delta(c)],
    "1s_c_d_ld_dd": lambda c: [c(0), _delta(c), _delta(c, 4), _delta_delta(c)],
    "s3_1x39": lambda c: _energy_apart(c, long_delta=False),
    "s2_4x": lambda c: _energy_apart(c, long_delta=True),
    "spliced": lambda c: [c(shift) for shift in range(-REACH, REACH + 1)],
}


class Deltas:
    def __init__(self, layout: str) -> None:
        self._layout = LAYOUTS[layout]
        self._context: np.ndarray | None = None

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        before = piece[:1].repeat(REACH, axis=0) if self._context is None else self._context
        frames = np.concatenate([before, piece])
        if len(frames):
            self._context = frames[-2 * REACH :]
        if last:
            frames = np.concatenate([frames, frames[-1:].repeat(REACH, axis=0)])
        count = max(0, len(frames) - 2 * REACH)
        return np.hstack(self._layout(lambda shift: frames[REACH + shift :][:count]))
