"""From aligned speech to statistics, and from those to a speaker's own Gaussians.

Each method is drawn towards the result of the one before by a fixed number of imagined frames.
So with little speech it changes little, and nothing needs a threshold.

The statistics are of the features before any transform, so they stay true as it changes:
    sums: [codebook, Gaussian, feature], of the frames that each Gaussian explains.
    counts: [codebook, Gaussian, stream], of those frames.
    states: the tied states that were heard, in rising order.
    weight_counts: [heard state, stream, Gaussian].
    scatters, linear, frames: as in `FmllrStatistics`, without the pauses.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from wfst_asr.acoustic.emissions import Arrays, EmissionModel, Labelled
from wfst_asr.acoustic.gaussian.fmllr import FmllrStatistics
from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames, Mixtures
from wfst_asr.acoustic.gaussian.mllr import Mllr
from wfst_asr.acoustic.gaussian.posteriors import GaussianPosteriors
from wfst_asr.acoustic.hmms import Hmms, indexes

_MEAN_PRIOR, _WEIGHT_PRIOR = 10.0, 20.0  # frames, for a Gaussian and for a tied state


class _Gaussians(Protocol):
    @property
    def mixtures(self) -> Mixtures: ...
    @property
    def adapted(self) -> Mixtures | None: ...
    @property
    def transform(self) -> np.ndarray | None: ...
    def transformed(self, features: np.ndarray) -> np.ndarray: ...
    def for_speaker(self, mixtures: Mixtures, transform: np.ndarray | None) -> EmissionModel: ...


class GaussianAdapter:
    """A speaker-adaptively trained model always gets its feature transform."""

    def __init__(self, gaussians: _Gaussians, hmms: Hmms) -> None:
        self._gaussians, self._hmms = gaussians, hmms
        self._target = gaussians.adapted or gaussians.mixtures

    @cached_property
    def _fmllr_prior(self) -> FmllrStatistics:
        return FmllrStatistics.prior(self._target)

    @cached_property
    def _mllr(self) -> Mllr:
        return Mllr(self._target, self._hmms)

    def collect(self, parts: Sequence[Labelled], current: _Gaussians) -> Arrays:
        """`current` only shares each frame out among its state's Gaussians."""
        frames = AlignedFrames.joined(list(map(_aligned, parts)))
        posteriors = _posteriors(frames, current)
        moments, size = posteriors.statistics(frames.features), frames.features.shape[1]
        spoken = ~np.isin(frames.states, self._hmms.plain_states(self._hmms.phones.pauses))
        fmllr = FmllrStatistics.collect(self._target, posteriors, frames, spoken)
        states = np.unique(frames.states)
        return {
            "sums": moments[..., :size].astype(np.float32),
            "counts": moments[..., 2 * size :].astype(np.float32),
            "states": states,
            "weight_counts": posteriors.weight_counts()[states],
            "scatters": fmllr.scatters,
            "linear": fmllr.linear,
            "frames": np.array([fmllr.count]),
        }

    def fits(self, statistics: Arrays) -> bool:
        codebooks, size, dimension = self._target.means.shape
        tied_states, streams, _ = self._target.weights.shape
        heard = np.size(statistics.get("states", ()))
        shapes = {
            "sums": (codebooks, size, dimension),
            "counts": (codebooks, size, streams),
            "states": (heard,),
            "weight_counts": (heard, streams, size),
            "scatters": (dimension, dimension + 1, dimension + 1),
            "linear": (dimension, dimension + 1),
            "frames": (1,),
        }
        return (
            shapes == {name: array.shape for name, array in statistics.items()}
            and indexes(statistics["states"], tied_states)
            and all((abs(array) < 1e18).all() for array in statistics.values())
            and all((statistics[name] >= 0).all() for name in ("counts", "weight_counts", "frames"))
        )

    def log_likelihoods(self, part: Labelled, emissions: _Gaussians) -> np.ndarray:
        """Returns each frame's log-likelihood before any transform, so that speakers compare."""
        transform = emissions.transform
        volume = 0 if transform is None else np.linalg.slogdet(transform[:, :-1])[1]
        return _posteriors(_aligned(part), emissions).log_likelihoods() + volume * part.weights

    def adapted(self, statistics: Arrays, methods: Collection[str]) -> EmissionModel:
        """fMLLR, then MLLR of the means, then MAP of the means and the mixture weights."""
        mixtures, transform = self._target, None
        sums, counts = statistics["sums"], statistics["counts"][..., mixtures.stream]
        if "fmllr" in methods or self._gaussians.adapted:
            own = FmllrStatistics(
                statistics["scatters"], statistics["linear"], statistics["frames"][0]
            )
            transform = (own + self._fmllr_prior).transform(mixtures.stream)
            sums = sums @ transform[:, :-1].T + counts * transform[:, -1]
        means, weights = mixtures.means, mixtures.weights
        if "mllr" in methods:
            means = self._mllr.means(sums, statistics["counts"])
        if "map" in methods:
            means = (_MEAN_PRIOR * means + sums) / (_MEAN_PRIOR + counts)
            weights, heard = weights.copy(), statistics["weight_counts"]
            before = weights[statistics["states"]]
            weights[statistics["states"]] = (_WEIGHT_PRIOR * before + heard * (before > 0)) / (
                _WEIGHT_PRIOR + heard.sum(axis=2, keepdims=True)
            )
        mixtures = replace(mixtures, means=means.astype(np.float32), weights=weights)
        return self._gaussians.for_speaker(mixtures, transform)


def _aligned(part: Labelled) -> AlignedFrames:
    return AlignedFrames(part.frames[part.rows], part.states, part.weights)


def _posteriors(frames: AlignedFrames, gaussians: _Gaussians) -> GaussianPosteriors:
    features = gaussians.transformed(frames.features)
    return GaussianPosteriors(gaussians.mixtures, replace(frames, features=features))
