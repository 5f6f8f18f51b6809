"""Linear transforms of features: LDA, and MLLT (Gales's semi-tied covariances)."""

import numpy as np

from wfst_asr.acoustic.gaussian.fmllr import row_by_row
from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames, Mixtures
from wfst_asr.acoustic.gaussian.posteriors import GaussianPosteriors, weighted_scatters


def estimate_lda(
    counts: np.ndarray, sums: np.ndarray, scatter: np.ndarray, size: int
) -> np.ndarray:
    """The `size` directions that best part the classes, with unit variance within them."""
    total, mean = counts.sum(), sums.sum(axis=0) / counts.sum()
    explained = (sums / np.maximum(counts, 1e-10)[:, None]).T @ sums / total
    values, vectors = np.linalg.eigh(scatter / total - explained)
    whitening = vectors / np.sqrt(values.clip(1e-8 * values.max()))
    _, directions = np.linalg.eigh(whitening.T @ (explained - np.outer(mean, mean)) @ whitening)
    rows = (whitening @ directions[:, ::-1][:, :size]).T
    # A sign is arbitrary, so it is fixed: rounding must not lead to another model.
    return rows * np.sign(rows[np.arange(len(rows)), abs(rows).argmax(axis=1)])[:, None]


def mllt_statistics(mixtures: Mixtures, frames: AlignedFrames) -> np.ndarray:
    """Returns each feature's scatter about the Gaussians' means, weighted by its precision."""
    chosen = frames.states, GaussianPosteriors(mixtures, frames).likeliest()
    weights = frames.weights[:, None] / mixtures.variances[chosen]
    return weighted_scatters(frames.features - mixtures.means[chosen], weights)


def estimate_mllt(scatters: np.ndarray, count: float) -> np.ndarray:
    """The rotation under which diagonal covariances lose least."""
    return row_by_row(scatters, np.zeros(scatters.shape[:2]), count)
