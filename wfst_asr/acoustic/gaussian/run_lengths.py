"""Mixture weights by codeword, run-length encoded across tied states (Whisper)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_MOST_LEVELS = 224  # of the 256 codes; the others are repeat counts
_LEVEL = 1024 * np.log(1.0001)  # CMU Sphinx's step between weights, about 10%


def quantised(weights: np.ndarray, floor: float) -> np.ndarray:
    """Returns the weights rounded to few enough levels to be encoded.

    All that are below `floor` make runs.
    """
    return np.exp(np.round(np.log(np.maximum(weights, floor)) / _LEVEL) * _LEVEL).astype(np.float32)


@dataclass(frozen=True, eq=False)
class RunLengths:
    """`codes` has a row for each [codebook, stream, codeword], over that codebook's states.

    A code below the size of `palette` is a weight. A higher one repeats the last weight,
    once for the lowest such code. So nothing is lost, and no row is longer than at a byte a weight.
    """

    codes: np.ndarray
    palette: np.ndarray

    @classmethod
    def encode(cls, weights: np.ndarray, codebook: np.ndarray) -> RunLengths | None:
        """Returns the encoded weights, or None if there are too many different ones for a byte."""
        palette = np.unique(weights)
        if len(palette) > _MOST_LEVELS:
            return None
        longest, pieces = 256 - len(palette), []
        for owner in np.unique(codebook):
            rows = palette.searchsorted(weights[codebook == owner]).transpose(1, 2, 0)
            starts = np.flatnonzero(np.diff(rows, axis=2, prepend=-1))
            repeats = np.diff(starts, append=rows.size) - 1
            sizes = 1 + -(-repeats // longest)
            codes, ends = np.full(sizes.sum(), 255, np.uint8), np.cumsum(sizes)
            codes[ends - 1] = len(palette) + (repeats - 1) % longest
            codes[ends - sizes] = rows.ravel()[starts]
            pieces.append(codes)
        return cls(np.concatenate(pieces), palette)

    @property
    def lengths(self) -> np.ndarray:
        """How many weights each code stands for."""
        return np.maximum(self.codes.astype(np.int64) - len(self.palette) + 1, 1)

    def decode(self, codebook: np.ndarray, streams: int, size: int) -> np.ndarray:
        lengths = self.lengths
        if self.codes.dtype != np.uint8 or lengths.sum() != len(codebook) * streams * size:
            raise ValueError("the encoded weights have the wrong length")
        is_weight = self.codes < len(self.palette)
        flat = self.palette[self.codes[is_weight]][np.cumsum(is_weight) - 1].repeat(lengths)
        weights, at = np.empty((len(codebook), streams, size), np.float32), 0
        for owner, count in zip(*np.unique(codebook, return_counts=True), strict=True):
            rows = flat[at : (at := at + streams * size * count)].reshape(streams, size, count)
            weights[codebook == owner] = rows.transpose(2, 0, 1)
        return weights
