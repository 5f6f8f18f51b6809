"""Deltas and delta-deltas, with the first and last frames repeated at the edges."""

from collections.abc import Callable

import numpy as np

Shifted = Callable[[int], np.ndarray]  # the cepstra so many frames later


def _delta(c: Shifted, span: int = 2) -> np.ndarray:
    return c(span) - c(-span)


def _delta_delta(c: Shifted) -> np.ndarray:
    return (c(3) - c(-1)) - (c(1) - c(-3))


def _energy_apart(c: Shifted, long_delta: bool) -> list[np.ndarray]:
    static, delta, second = c(0), _delta(c), _delta_delta(c)
    deltas = [delta, _delta(c, 4)] if long_delta else [delta]
    energies = [part[:, :1] for part in (static, delta, second)]
    return [static[:, 1:], *(part[:, 1:] for part in deltas), *energies, second[:, 1:]]


# The layouts of a feature vector, by their names in CMU Sphinx, and the frames that LDA and
# neural networks read.
LAYOUTS: dict[str, Callable[[Shifted], list[np.ndarray]]] = {
    "1s_c": lambda c: [c(0)],
    "1s_c_d": lambda c: [c(0), _delta(c)],
    "1s_c_d_dd": lambda c: [c(0), _delta(c), _delta_delta(c)],
    "1s_c_d_ld_dd": lambda c: [c(0), _delta(c), _delta(c, 4), _delta_delta(c)],
    "s3_1x39": lambda c: _energy_apart(c, long_delta=False),
    "s2_4x": lambda c: _energy_apart(c, long_delta=True),
    "spliced": lambda c: [c(shift) for shift in range(-4, 5)],
    "cslu": lambda c: [part for at in range(-6, 7, 3) for part in (c(at), c(at + 2) - c(at - 2))],
    "window": lambda c: [c(shift) for shift in range(-12, 13)],
}


def reach(layout: str) -> int:
    """How many frames on either side it may read."""
    return {"cslu": 8, "window": 12}.get(layout, 4)


class Deltas:
    def __init__(self, layout: str) -> None:
        self._layout, self._reach = LAYOUTS[layout], reach(layout)
        self._context: np.ndarray | None = None

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        span = self._reach
        before = piece[:1].repeat(span, axis=0) if self._context is None else self._context
        frames = np.concatenate([before, piece])
        if len(frames):
            self._context = frames[-2 * span :]
        if last:
            frames = np.concatenate([frames, frames[-1:].repeat(span, axis=0)])
        count = max(0, len(frames) - 2 * span)
        return np.hstack(self._layout(lambda shift: frames[span + shift :][:count]))
