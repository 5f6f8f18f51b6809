"""Which Gaussian explains each frame, given its tied state, in torch."""

import numpy as np
import torch

from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames, Mixtures

_BLOCK = 32


def moments(features: torch.Tensor) -> torch.Tensor:
    """[x, x*x, 1] along the last axis: summed, these are a Gaussian's statistics."""
    return torch.cat([features, features * features, torch.ones_like(features[..., :1])], -1)


class Posteriors:
    """Frames are packed into blocks that have one codebook each, so that all is batched products.

    Where states share codebooks, `statistics` sums over the states of each.
    """

    def __init__(self, mixtures: Mixtures, frames: AlignedFrames) -> None:
        self._mixtures, self._states = mixtures, torch.tensor(frames.states).long()
        owners = mixtures.codebook[frames.states]
        order, counts = np.argsort(owners, kind="stable"), np.bincount(owners)
        blocks = -(-counts // _BLOCK)
        slots = np.arange(len(order)) + np.repeat(
            _BLOCK * (np.cumsum(blocks) - blocks) - (np.cumsum(counts) - counts), counts
        )
        self._slots = torch.from_numpy(slots[np.argsort(order)])  # where each frame is
        self._codebooks = torch.from_numpy(np.repeat(np.arange(len(counts)), blocks))
        _, streams, size = mixtures.weights.shape
        self._in_stream = torch.tensor(mixtures.stream == np.arange(streams)[:, None]).float()

        used, own = self._codebooks.unique(return_inverse=True)
        self._moments = moments(self._packed(frames.features))
        densities = torch.bmm(self._moments, self._linear_form(used.numpy())[own].mT)
        densities = densities.unflatten(2, (streams, size))  # [block, frame, stream, Gaussian]
        states = self._packed(frames.states[:, None])[..., 0].long()
        states = states[:, :1] if mixtures.kind == "continuous" else states
        densities += torch.tensor(mixtures.weights[states.numpy()]).log_().clamp_min_(-1e30)
        weights = self._packed(frames.weights[:, None])[..., None]
        top = densities.amax(3, keepdim=True)
        shares = densities.sub_(top).clamp_min_(-50).exp_()
        total = shares.sum(3, keepdim=True)
        self._shares = shares.mul_(weights / total)
        self._likelihoods = (weights * (top + total.log())).sum(2)

    def _linear_form(self, codebooks: np.ndarray) -> torch.Tensor:
        """[codebook, stream and Gaussian, moment]: the coefficients of the log densities."""
        means = torch.tensor(self._mixtures.means[codebooks])[:, None]
        precisions = 1 / torch.tensor(self._mixtures.variances[codebooks])[:, None]
        mask = self._in_stream[:, None]
        constants = ((precisions / (2 * np.pi)).log() - means**2 * precisions) * mask
        precisions = precisions * mask
        parts = [means * precisions, -precisions / 2, constants.sum(3, keepdim=True) / 2]
        return torch.cat(parts, 3).flatten(1, 2)

    def _packed(self, rows: np.ndarray) -> torch.Tensor:
        packed = torch.zeros(len(self._codebooks) * _BLOCK, rows.shape[1])
        packed[self._slots] = torch.tensor(rows, dtype=torch.float32)
        return packed.view(len(self._codebooks), _BLOCK, rows.shape[1])

    def log_likelihoods(self) -> np.ndarray:
        """Of each frame, times its weight."""
        return self._likelihoods.flatten()[self._slots].numpy()

    def statistics(self, features: np.ndarray | None = None) -> np.ndarray:
        """[codebook, Gaussian, moment], of the same frames or of other features for them.

        The moments are the sums of x and of x*x, and then a count for each stream.
        """
        values = self._moments if features is None else moments(self._packed(features))
        sums = torch.bmm(self._shares.flatten(2).mT, values).unflatten(1, self._shares.shape[2:])
        if len(self._in_stream) > 1:
            own = (sums[..., :-1] * self._in_stream.repeat(1, 2)[:, None]).sum(1)
            sums = torch.cat([own, sums[..., -1].mT], 2)[:, None]
        totals = torch.zeros(len(self._mixtures.means), *sums.shape[2:], dtype=torch.float64)
        return totals.index_add_(0, self._codebooks, sums[:, 0].double()).numpy()

    def weight_counts(self) -> np.ndarray:
        """[tied state, stream, Gaussian]: how many frames each mixture weight has had."""
        shares = self._shares.flatten(0, 1)[self._slots]
        return torch.zeros(self._mixtures.weights.shape).index_add_(0, self._states, shares).numpy()

    def expected(self, values: np.ndarray) -> np.ndarray:
        """For each frame, its weight times the mean of `values` [codebook, Gaussian, feature]."""
        own = torch.tensor(values[self._codebooks.numpy()], dtype=torch.float32)
        mixed = torch.bmm(self._shares.flatten(1, 2), own).unflatten(1, self._shares.shape[1:3])
        return (mixed * self._in_stream).sum(2).flatten(0, 1)[self._slots].numpy()

    def likeliest(self) -> np.ndarray:
        """For each frame, the number of its best Gaussian in the first stream."""
        return self._shares[:, :, 0].argmax(2).flatten()[self._slots].numpy()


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
