"""Which Gaussian explains each frame, given its tied state, in torch."""

from weakref import WeakKeyDictionary

import numpy as np

from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames, Mixtures
from wfst_asr.util.extras import installed

with installed():
    import torch

_BLOCK = 32
_FORMS: WeakKeyDictionary[Mixtures, torch.Tensor] = WeakKeyDictionary()


def moments(features: torch.Tensor) -> torch.Tensor:
    """[x, x*x, 1] along the last axis: summed, these are a Gaussian's statistics."""
    return torch.cat([features, features * features, torch.ones_like(features[..., :1])], -1)


class GaussianPosteriors:
    """Frames are packed into blocks that have one codebook each, so that all is batched products.

    Where states share codebooks, `statistics` sums over the states of each.
    """

    def __init__(self, mixtures: Mixtures, frames: AlignedFrames) -> None:
        self._mixtures, self._states = mixtures, torch.tensor(frames.states).long()
        owners = mixtures.codebook[frames.states].astype(np.min_scalar_type(len(mixtures.means)))
        order, counts = np.argsort(owners, kind="stable"), np.bincount(owners)
        blocks = -(-counts // _BLOCK)
        slots = np.empty_like(order)
        slots[order] = np.arange(len(order)) + np.repeat(
            _BLOCK * (np.cumsum(blocks) - blocks) - (np.cumsum(counts) - counts), counts
        )
        sources = np.zeros(_BLOCK * blocks.sum(), np.int64)  # padding repeats the first frame
        sources[slots] = np.arange(len(slots))
        self._slots, self._sources = torch.from_numpy(slots), sources.reshape(-1, _BLOCK)
        self._codebooks = torch.from_numpy(np.repeat(np.arange(len(counts)), blocks))
        _, streams, size = mixtures.weights.shape
        self._in_stream = torch.tensor(mixtures.stream == np.arange(streams)[:, None]).float()

        self._moments = self._packed_moments(frames.features)
        forms = self._linear_form().index_select(0, self._codebooks)
        densities = torch.bmm(forms, self._moments.mT).unflatten(1, (streams, size))
        # They are [block, stream, Gaussian, frame], since sums along a short last axis are slow.
        states = frames.states[self._sources[:, : 1 if mixtures.kind == "continuous" else None]]
        priors = torch.from_numpy(mixtures.weights[states]).clamp_min_(1e-37).log_()
        densities += priors.masked_fill_(priors < -85, -1e30).permute(0, 2, 3, 1)
        weights = torch.zeros(len(self._codebooks), 1, 1, _BLOCK)
        weights.view(-1)[self._slots] = torch.tensor(frames.weights, dtype=torch.float32)
        top = densities.amax(2, keepdim=True)
        shares = densities.sub_(top).clamp_min_(-50).exp_()
        total = shares.sum(2, keepdim=True)
        self._shares = shares.mul_(weights / total).permute(0, 3, 1, 2)
        self._likelihoods = (weights * (top + total.log())).sum(1)

    def _linear_form(self) -> torch.Tensor:
        """[codebook, stream and Gaussian, moment]: the coefficients of the log densities."""
        if (form := _FORMS.get(self._mixtures)) is None:
            means = torch.tensor(self._mixtures.means)[:, None]
            precisions = 1 / torch.tensor(self._mixtures.variances)[:, None]
            mask = self._in_stream[:, None]
            constants = ((precisions / (2 * np.pi)).log() - means**2 * precisions) * mask
            precisions = precisions * mask
            parts = [means * precisions, -precisions / 2, constants.sum(3, keepdim=True) / 2]
            form = _FORMS[self._mixtures] = torch.cat(parts, 3).flatten(1, 2)
        return form

    def _packed_moments(self, features: np.ndarray) -> torch.Tensor:
        return moments(torch.from_numpy(features.take(self._sources, axis=0)).float())

    def log_likelihoods(self) -> np.ndarray:
        """Returns each frame's log-likelihood, times its weight."""
        return self._likelihoods.flatten()[self._slots].numpy()

    def statistics(self, features: np.ndarray | None = None) -> np.ndarray:
        """[codebook, Gaussian, moment], of the same frames or of other features for them.

        The moments are the sums of x and of x*x, and then a count for each stream.
        """
        values = self._moments if features is None else self._packed_moments(features)
        sums = torch.bmm(self._shares.flatten(2).mT, values).unflatten(1, self._shares.shape[2:])
        if len(self._in_stream) > 1:
            own = (sums[..., :-1] * self._in_stream.repeat(1, 2)[:, None]).sum(1)
            sums = torch.cat([own, sums[..., -1].mT], 2)[:, None]
        totals = torch.zeros(len(self._mixtures.means), *sums.shape[2:])
        return totals.index_add_(0, self._codebooks, sums[:, 0]).double().numpy()

    def weight_counts(self) -> np.ndarray:
        """[tied state, stream, Gaussian]: how many frames each mixture weight has had."""
        shares = self._shares.flatten(0, 1)[self._slots]
        return torch.zeros(self._mixtures.weights.shape).index_add_(0, self._states, shares).numpy()

    def expected(self, values: np.ndarray) -> np.ndarray:
        """Returns each frame's weight times its mean of `values` [codebook, Gaussian, feature]."""
        own = torch.tensor(values[self._codebooks.numpy()], dtype=torch.float32)
        mixed = torch.bmm(self._shares.flatten(1, 2), own).unflatten(1, self._shares.shape[1:3])
        return (mixed * self._in_stream).sum(2).flatten(0, 1)[self._slots].numpy()

    def likeliest(self) -> np.ndarray:
        """Returns the number of each frame's best Gaussian in the first stream."""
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
    """Returns the weighted sum of the vectors' outer products, for each column of `weights`."""
    size = vectors.shape[1]
    total = torch.zeros(weights.shape[1], size * size, dtype=torch.float64)
    for at in range(0, len(vectors), 256):
        x, w = (torch.tensor(a[at : at + 256], dtype=torch.float32) for a in (vectors, weights))
        total += w.T @ (x[:, :, None] * x[:, None, :]).flatten(1)
    return total.view(-1, size, size).numpy()
