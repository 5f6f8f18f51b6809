"""All that adaptation needs to know of a speaker's recordings. Statistics add up."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from wfst_asr.acoustic.gaussian.mixtures import Mixtures
from wfst_asr.acoustic.hmms import indexes


@dataclass(frozen=True, eq=False)
class Statistics:
    """They are of the features before any transform, so they stay true as it changes.

    Attributes:
        sums: [codebook, Gaussian, feature], of the frames that each Gaussian explains.
        counts: [codebook, Gaussian, stream], of those frames.
        states: the tied states that were heard, in rising order.
        weight_counts: [heard state, stream, Gaussian].
        scatters, linear, frames: as in `FmllrStatistics`, without the pauses.
    """

    sums: np.ndarray
    counts: np.ndarray
    states: np.ndarray
    weight_counts: np.ndarray
    scatters: np.ndarray
    linear: np.ndarray
    frames: np.ndarray

    def __add__(self, other: Statistics) -> Statistics:
        states = np.union1d(self.states, other.states)
        weight_counts = np.zeros((len(states), *self.weight_counts.shape[1:]), np.float32)
        for part in (self, other):
            weight_counts[states.searchsorted(part.states)] += part.weight_counts
        return Statistics(
            self.sums + other.sums,
            self.counts + other.counts,
            states,
            weight_counts,
            self.scatters + other.scatters,
            self.linear + other.linear,
            self.frames + other.frames,
        )

    def fits(self, mixtures: Mixtures) -> bool:
        """Whether they can have come from these Gaussians, and are undamaged."""
        codebooks, size, dimension = mixtures.means.shape
        streams = mixtures.weights.shape[1]
        return (
            self.sums.shape == mixtures.means.shape
            and self.counts.shape == (codebooks, size, streams)
            and indexes(self.states, len(mixtures.weights))
            and self.weight_counts.shape == (len(self.states), streams, size)
            and self.scatters.shape == (dimension, dimension + 1, dimension + 1)
            and self.linear.shape == (dimension, dimension + 1)
            and self.frames.shape == (1,)
            and all((abs(getattr(self, item.name)) < 1e18).all() for item in fields(self))
            and all((a >= 0).all() for a in (self.counts, self.weight_counts, self.frames))
        )
