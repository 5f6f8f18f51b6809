"""From aligned speech to statistics, and from those to a speaker's own Gaussians.

Each method is drawn towards the result of the one before by a fixed number of imagined frames.
So with little speech it changes little, and nothing needs a threshold.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames, Mixtures
from wfst_asr.acoustic.model import Model
from wfst_asr.speaker.mllr import Mllr
from wfst_asr.speaker.statistics import Statistics
from wfst_asr.training.gaussian.statistics import Posteriors
from wfst_asr.training.gaussian.transforms import FmllrStatistics, apply_transform

_MEAN_PRIOR, _WEIGHT_PRIOR = 10.0, 20.0  # frames, for a Gaussian and for a tied state


@dataclass(frozen=True, eq=False)
class Voice:
    """Gaussians, and the transform of the features that they expect."""

    mixtures: Mixtures
    transform: np.ndarray | None = None

    def heard(self, features: np.ndarray) -> np.ndarray:
        return features if self.transform is None else apply_transform(self.transform, features)


class Adapter:
    """Adapts one model. A speaker-adaptively trained one always gets its feature transform."""

    def __init__(self, model: Model) -> None:
        self._model, self._target = model, model.adapted or model.mixtures
        self._pause_states = model.hmms.plain_states(model.hmms.phones.pauses)

    @cached_property
    def _fmllr_prior(self) -> FmllrStatistics:
        return FmllrStatistics.prior(self._target)

    @cached_property
    def _mllr(self) -> Mllr:
        return Mllr(self._target, self._model.hmms)

    def collect(self, parts: Sequence[AlignedFrames], voice: Voice | None) -> Statistics:
        """`voice` only shares each frame out among its state's Gaussians."""
        frames, voice = AlignedFrames.joined(parts), voice or Voice(self._model.mixtures)
        posteriors = Posteriors(
            voice.mixtures, replace(frames, features=voice.heard(frames.features))
        )
        moments, size = posteriors.statistics(frames.features), frames.features.shape[1]
        spoken = ~np.isin(frames.states, self._pause_states)
        fmllr = FmllrStatistics.collect(self._target, posteriors, frames, spoken)
        states = np.unique(frames.states)
        return Statistics(
            moments[..., :size].astype(np.float32),
            moments[..., 2 * size :].astype(np.float32),
            states,
            posteriors.weight_counts()[states],
            fmllr.scatters,
            fmllr.linear,
            np.array([fmllr.count]),
        )

    def log_likelihoods(self, frames: AlignedFrames, voice: Voice | None) -> np.ndarray:
        """Of each frame as it was before the voice's transform, so that voices compare."""
        voice = voice or Voice(self._model.mixtures)
        heard = replace(frames, features=voice.heard(frames.features))
        volume = 0 if voice.transform is None else np.linalg.slogdet(voice.transform[:, :-1])[1]
        return Posteriors(voice.mixtures, heard).log_likelihoods() + volume * frames.weights

    def voice(self, statistics: Statistics, methods: Collection[str]) -> Voice:
        """fMLLR, then MLLR of the means, then MAP of the means and the mixture weights."""
        mixtures, transform = self._target, None
        sums, counts = statistics.sums, statistics.counts[..., mixtures.stream]
        if "fmllr" in methods or self._model.adapted:
            own = FmllrStatistics(statistics.scatters, statistics.linear, statistics.frames[0])
            transform = (own + self._fmllr_prior).transform(mixtures.stream)
            sums = sums @ transform[:, :-1].T + counts * transform[:, -1]
        means, weights = mixtures.means, mixtures.weights
        if "mllr" in methods:
            means = self._mllr.means(sums, statistics.counts)
        if "map" in methods:
            means = (_MEAN_PRIOR * means + sums) / (_MEAN_PRIOR + counts)
            weights, heard = weights.copy(), statistics.weight_counts
            before = weights[statistics.states]
            weights[statistics.states] = (_WEIGHT_PRIOR * before + heard * (before > 0)) / (
                _WEIGHT_PRIOR + heard.sum(axis=2, keepdims=True)
            )
        return Voice(replace(mixtures, means=means.astype(np.float32), weights=weights), transform)
