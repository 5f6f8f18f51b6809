"""Which Gaussian explains each frame, given its tied state, in torch."""

from dataclasses import dataclass

import numpy as np
import torch

from wfst_asr.acoustic.mixtures import Mixtures

_BLOCK = 32


@dataclass(frozen=True, eq=False)
class Frames:
    """Feature vectors, each with a tied state and a weight. A frame may occur more than once."""

    features: np.ndarray
    states: np.ndarray
    weights: np.ndarray


def moments(features: torch.Tensor) -> torch.Tensor:
    """[x, x*x, 1] along the last axis: summed, these are a Gaussian's statistics."""
    return torch.cat([features, features * features, torch.ones_like(features[..., :1])], -1)


class Posteriors:
    """For a continuous model with one stream.

    Frames are packed into blocks that have one state each, so that all is batched products.
    """

    def __init__(self, mixtures: Mixtures, frames: Frames) -> None:
        self._shape = mixtures.means.shape
        order, counts = np.argsort(frames.states, kind="stable"), np.bincount(frames.states)
        blocks = -(-counts // _BLOCK)
        slots = np.arange(len(order)) + np.repeat(
            _BLOCK * (np.cumsum(blocks) - blocks) - (np.cumsum(counts) - counts), counts
        )
        self._slots = torch.from_numpy(slots[np.argsort(order)])  # where each frame is
        self._states = torch.from_numpy(np.repeat(np.arange(len(counts)), blocks))

        means = torch.tensor(mixtures.means)
        precisions = 1 / torch.tensor(mixtures.variances)
        constants = (precisions / (2 * np.pi)).log() - means**2 * precisions
        constants = constants.sum(2, keepdim=True) / 2 + torch.tensor(
            mixtures.weights
        ).mT.log().clamp_min(-1e30)
        linear = torch.cat([means * precisions, -precisions / 2, constants], 2)

        self._moments = moments(self._packed(frames.features))
        weights = self._packed(frames.weights[:, None])
        densities = torch.bmm(self._moments, linear[self._states].mT)
        top = densities.amax(2, keepdim=True)
        shares = densities.sub_(top).clamp_min_(-50).exp_()
        total = shares.sum(2, keepdim=True)
        self._shares = shares.mul_(weights / total)
        self._likelihoods = weights * (top + total.log())

    def _packed(self, rows: np.ndarray) -> torch.Tensor:
        packed = torch.zeros(len(self._states) * _BLOCK, rows.shape[1])
        packed[self._slots] = torch.tensor(rows, dtype=torch.float32)
        return packed.view(-1, _BLOCK, rows.shape[1])

    def log_likelihoods(self) -> np.ndarray:
        """Of each frame, times its weight."""
        return self._likelihoods.flatten()[self._slots].numpy()

    def statistics(self, features: np.ndarray | None = None) -> np.ndarray:
        """[state, Gaussian, moment], of the same frames or of other features for them."""
        values = self._moments if features is None else moments(self._packed(features))
        totals = torch.zeros(*self._shape[:2], values.shape[2], dtype=torch.float64)
        return totals.index_add_(
            0, self._states, torch.bmm(self._shares.mT, values).double()
        ).numpy()

    def expected(self, values: np.ndarray) -> np.ndarray:
        """For each frame, its weight times the mean of `values` [state, Gaussian, any]."""
        mixed = torch.bmm(self._shares, torch.tensor(values, dtype=torch.float32)[self._states])
        return mixed.flatten(0, 1)[self._slots].numpy()

    def likeliest(self) -> np.ndarray:
        """For each frame, the number of its best Gaussian."""
        return self._shares.argmax(2).flatten()[self._slots].numpy()


def class_statistics(
    features: np.ndarray, classes: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """[class, moment]: the statistics of one Gaussian for each class."""
    values = moments(torch.tensor(features, dtype=torch.float64)) * torch.tensor(weights)[:, None]
    return (
        values.new_zeros(count, values.shape[1])
        .index_add_(0, torch.tensor(classes).long(), values)
        .numpy()
    )


def weighted_scatters(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each column of `weights`, the weighted sum of the vectors' outer products."""
    size = vectors.shape[1]
    total = torch.zeros(weights.shape[1], size * size, dtype=torch.float64)
    for at in range(0, len(vectors), 256):
        x, w = (torch.tensor(a[at : at + 256], dtype=torch.float32) for a in (vectors, weights))
        total += w.T @ (x[:, :, None] * x[:, None, :]).flatten(1)
    return total.view(-1, size, size).numpy()
