"""Feature-space maximum likelihood linear regression (Gales)."""

from dataclasses import dataclass

import numpy as np

from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames, Mixtures
from wfst_asr.acoustic.gaussian.posteriors import GaussianPosteriors, weighted_scatters

_PRIOR_FRAMES = 500.0
_SWEEPS = 8


@dataclass(frozen=True, eq=False)
class FmllrStatistics:
    """For each feature: sums of [x, 1] squared over variance, and of [x, 1] times mean over it."""

    scatters: np.ndarray
    linear: np.ndarray
    count: float

    def __add__(self, other: "FmllrStatistics") -> "FmllrStatistics":
        return FmllrStatistics(
            self.scatters + other.scatters, self.linear + other.linear, self.count + other.count
        )

    @classmethod
    def collect(
        cls,
        target: Mixtures,
        posteriors: GaussianPosteriors,
        frames: AlignedFrames,
        chosen: np.ndarray | slice = slice(None),
    ) -> "FmllrStatistics":
        """`posteriors` may come from other features, and other versions of the same Gaussians."""
        extended = np.pad(frames.features[chosen], ((0, 0), (0, 1)), constant_values=1)
        scatters = weighted_scatters(extended, posteriors.expected(1 / target.variances)[chosen])
        linear = (
            posteriors.expected(target.means / target.variances)[chosen].T.astype(float) @ extended
        )
        return cls(scatters, linear, float(frames.weights[chosen].sum()))

    @classmethod
    def prior(cls, target: Mixtures) -> "FmllrStatistics":
        """Those of speech that fits the model as it is. They keep a small sample harmless."""
        shares = target.shares()
        present = shares.any(axis=2)
        means, variances = target.means[present].astype(float), target.variances[present]
        weights = _PRIOR_FRAMES * shares[present] / variances
        extended = np.pad(means, ((0, 0), (0, 1)), constant_values=1)
        scatters, diagonal = weighted_scatters(extended, weights), np.arange(means.shape[1])
        scatters[:, diagonal, diagonal] += weights.T @ variances
        return cls(scatters, (weights * means).T @ extended, _PRIOR_FRAMES)

    def transform(self, blocks: np.ndarray | None = None) -> np.ndarray:
        """[A, b], to be used by `apply_transform`. Only features of one block are mixed."""
        scatters, linear = self.scatters, self.linear
        if blocks is not None:
            scatters, linear = _within_blocks(scatters, linear, blocks)
        return row_by_row(scatters, linear, self.count).astype(np.float32)


def _within_blocks(
    scatters: np.ndarray, linear: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Normal equations of the rows of [A, b], changed so that A is 0 between different blocks."""
    allowed = np.pad(blocks[:, None] == blocks, ((0, 0), (0, 1)), constant_values=True)
    both = allowed[:, :, None] & allowed[:, None]
    return np.where(both, scatters, np.eye(allowed.shape[1])), linear * allowed


def row_by_row(scatters: np.ndarray, linear: np.ndarray, count: float) -> np.ndarray:
    """Maximises count * log|det A| + the sum over rows w of (w . linear - w scatter w / 2)."""
    size = len(scatters)
    matrix, inverse = np.eye(*linear.shape), np.eye(size)
    solved = np.linalg.inv(scatters)
    unconstrained = np.einsum("ijk,ik->ij", solved, linear)
    for row in np.tile(np.arange(size), _SWEEPS):
        cofactors = inverse[:, row].copy()
        direction = solved[row, :, :size] @ cofactors
        a, b = cofactors @ direction[:size], cofactors @ unconstrained[row, :size]
        new = unconstrained[row] + direction * (np.sqrt(b * b + 4 * a * count) - b) / (2 * a)
        change = (new - matrix[row])[:size] @ inverse
        inverse -= np.outer(cofactors, change / (1 + change[row]))  # Sherman and Morrison
        matrix[row] = new
    return matrix
