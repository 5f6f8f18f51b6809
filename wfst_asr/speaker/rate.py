"""Speaking rate, and cepstrum length normalisation (Richardson, Hwang, Acero and Huang).

A rate is the factor by which speech must be stretched to be as long as usual.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wfst_asr.lexicon.phones import Position

_LEAST_PHONES = 8  # fewer say more about the word than about the talker
_SLOWEST, _FASTEST = 0.7, 1.6


def _peaks(shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.maximum((shape - 1) * scale, 1)


# From the phones' lengths, and the shapes and scales of their gamma distributions.
ESTIMATORS: dict[str, Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]] = {
    "average-peak": lambda length, shape, scale: (_peaks(shape, scale) / length).mean(),
    "likelihood": lambda length, shape, scale: shape.sum() / (length / scale).sum(),
    "mean-ratio": lambda length, shape, scale: (shape * scale).sum() / length.sum(),
    "peak-ratio": lambda length, shape, scale: _peaks(shape, scale).sum() / length.sum(),
    "phone-by-phone": lambda length, shape, scale: _peaks(shape, scale) / length,
}


def _mitchell(x: np.ndarray) -> np.ndarray:
    near, far = 7 * x**3 - 12 * x**2 + 16 / 3, -7 / 3 * x**3 + 12 * x**2 - 20 * x + 32 / 3
    return np.where(x < 1, near, far * (x < 2)) / 6


# The weight of a frame at some distance.
_KERNELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "lanczos": lambda x: np.sinc(x) * np.sinc(x / 3),
    "mitchell": _mitchell,
    "linear": lambda x: (1 - x).clip(0),
}
STRETCHERS = (*_KERNELS, "uniform", "steady", "frame-step")


@dataclass(frozen=True)
class Stretching:
    estimator: str = "average-peak"
    stretcher: str = "lanczos"

    def rates(self, segments: np.ndarray, gammas: np.ndarray) -> np.ndarray:
        """One for each segment of a first pass."""
        spoken = (segments["position"] != Position.PAUSE) & (segments["phone"] < len(gammas))
        rates = np.ones(len(segments))
        if spoken.sum() >= _LEAST_PHONES:
            phones = segments[spoken]
            found = ESTIMATORS[self.estimator](
                phones["end"] - phones["start"], *gammas[phones["phone"]].T
            )
            rates[spoken if np.ndim(found) else slice(None)] = found.clip(_SLOWEST, _FASTEST)
        return rates

    def stretched(self, cepstra: np.ndarray, starts: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """`starts` has the first frame of each segment."""
        old = np.append(starts, len(cepstra)).astype(float)
        old[0] = 0
        new = np.append(0, np.cumsum(np.diff(old) * rates))
        if self.stretcher == "steady":
            places = _at_steady_frames(cepstra, old.astype(int), np.diff(new.round()).astype(int))
        else:
            places = np.interp(np.arange(max(1, round(new[-1]))), new, old)
        if self.stretcher not in _KERNELS:
            return cepstra[places.round().astype(int).clip(max=len(cepstra) - 1)]
        taps = np.floor(places).astype(int)[:, None] + np.arange(-2, 4)
        weights = _KERNELS[self.stretcher](abs(taps - places[:, None]))
        weights /= weights.sum(axis=1, keepdims=True)
        mixed = np.einsum("tk,tkc->tc", weights, cepstra[taps.clip(0, len(cepstra) - 1)])
        return mixed.astype(np.float32)


def _at_steady_frames(cepstra: np.ndarray, bounds: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Repeats or drops the frames of each segment that differ least from their neighbours."""
    steps = np.pad((np.diff(cepstra, axis=0) ** 2).sum(axis=1), 1, "edge")
    distortion, copies = steps[:-1] + steps[1:], np.ones(len(cepstra), int)
    for start, end, length in zip(bounds, bounds[1:], lengths, strict=False):
        change = length - (end - start)
        steadiest = np.resize(start + distortion[start:end].argsort(), abs(change))
        np.add.at(copies, steadiest, np.sign(change))
    return np.repeat(np.arange(len(cepstra)), copies).astype(float)
