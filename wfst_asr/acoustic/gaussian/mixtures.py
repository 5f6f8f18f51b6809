"""The parameters of diagonal Gaussian mixtures, tied at any level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wfst_asr.acoustic.hmms import indexes


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Each tied state mixes the Gaussians of one codebook, with weights of its own.

    One codebook a state is a continuous model, one a phone a tied-mixture model, and one in
    all a semi-continuous model. The features are split into independent streams, each with its
    own weights. A Gaussian whose weights are all zero is absent.

    Attributes:
        means, variances: [codebook, Gaussian, feature].
        weights: [tied state, stream, Gaussian].
        codebook: for each tied state, its codebook.
        stream: for each feature, its stream.
    """

    means: np.ndarray
    variances: np.ndarray
    weights: np.ndarray
    codebook: np.ndarray
    stream: np.ndarray

    def __post_init__(self) -> None:
        fits = (
            self.means.ndim == self.weights.ndim == 3
            and self.means.shape == self.variances.shape
            and self.means.shape[1] == self.weights.shape[2]
            and indexes(self.codebook, len(self.means), len(self.weights))
            and indexes(self.stream, self.weights.shape[1], self.means.shape[2])
        )
        if not fits:
            raise ValueError("the sizes of the Gaussians and the mixture weights do not agree")
        finite = all(np.isfinite(a).all() for a in (self.means, self.variances, self.weights))
        if not finite or self.variances.min() <= 0 or self.weights.min() < 0:
            raise ValueError("a mean, variance or mixture weight is impossible")

    @property
    def kind(self) -> str:
        if len(self.means) == len(self.weights):
            return "continuous"
        return "semi-continuous" if len(self.means) == 1 else "tied-mixture"

    def present(self) -> np.ndarray:
        """Whether any state uses each [codebook, stream, Gaussian]."""
        if np.array_equal(self.codebook, np.arange(len(self.means))):
            return self.weights > 0
        present, used = np.zeros((len(self.means), *self.weights.shape[1:]), bool), self.weights > 0
        for codebook in np.flatnonzero(np.bincount(self.codebook)):
            present[codebook] = used[self.codebook == codebook].any(axis=0)
        return present

    def shares(self, states: np.ndarray | slice = slice(None)) -> np.ndarray:
        """[codebook, Gaussian, feature]: its part in the average of these tied states."""
        totals = np.zeros((len(self.means), *self.weights.shape[1:]), np.float32)
        np.add.at(totals, self.codebook[states], self.weights[states])
        return (totals / totals.sum(axis=(0, 2), keepdims=True))[:, self.stream].transpose(0, 2, 1)

    def state_moments(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of each of these tied states, as if it had one Gaussian."""
        weights = self.weights[states][:, self.stream].transpose(0, 2, 1)
        weights = weights / weights.sum(axis=1, keepdims=True).clip(1e-30)
        means, variances = self.means[self.codebook[states]], self.variances[self.codebook[states]]
        mean = (weights * means).sum(axis=1)
        return mean, (weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)


@dataclass(frozen=True, eq=False)
class AlignedFrames:
    """Feature vectors, each with a tied state and a weight. A frame may occur more than once."""

    features: np.ndarray
    states: np.ndarray
    weights: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["AlignedFrames"]) -> "AlignedFrames":
        columns = zip(*((part.features, part.states, part.weights) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))


def apply_transform(transform: np.ndarray, features: np.ndarray) -> np.ndarray:
    return features @ transform[:, :-1].T + transform[:, -1]


def parts(statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The counts, means and variances in statistics of [x, x*x, 1]."""
    counts, size = statistics[..., -1:], statistics.shape[-1] // 2
    averages = statistics / np.maximum(counts, 1e-10)
    means = averages[..., :size]
    return counts, means, np.maximum(averages[..., size:-1] - means**2, 0)
