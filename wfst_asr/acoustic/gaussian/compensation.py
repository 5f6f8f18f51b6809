"""Changing a model to suit audio unlike its training data: a narrow band, or added noise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.gaussian.mixtures import Mixtures
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.errors import InputError
from wfst_asr.frontend.band import NarrowCepstra, band_filling, spectral_covariance
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.frontend.filter_bank import FilterBankCepstra
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.frontend.normalise import speech_shares

_FRAME_CORRELATION = 0.9
_LEAST_VARIANCE = 0.05  # of what it was
_CHANNEL_ROUNDS = 3
_NOTICEABLE_DB = 2.0


def _filter_bank(front_end: CepstralFrontEnd) -> FilterBankCepstra | None:
    analysis = front_end.cepstra
    is_linear = isinstance(analysis, FilterBankCepstra) and not getattr(analysis, "use_energy", 0)
    return analysis if is_linear else None  # type: ignore[return-value]


def for_band(
    front_end: ModelFrontEnd, stream: np.ndarray, hz: int
) -> tuple[CepstralFrontEnd, Callable[[Mixtures], Mixtures]] | None:
    """A front end that loses what lies above `hz`, and what makes Gaussians lose it too.

    None if the front end cannot. `stream` is that of the Gaussians.
    """
    if not isinstance(front_end, CepstralFrontEnd) or not (analysis := _filter_bank(front_end)):
        return None
    cosines = analysis.cosines.astype(float)
    loss = cosines @ band_filling(analysis, hz) @ np.linalg.pinv(cosines)
    matrix = _on_features(loss, *_windows(front_end, analysis))
    matrix *= stream[:, None] == stream

    def narrowed(mixtures: Mixtures) -> Mixtures:
        variances = np.maximum(
            mixtures.variances @ (matrix**2).T, _LEAST_VARIANCE * mixtures.variances
        )
        return replace(mixtures, means=mixtures.means @ matrix.T, variances=variances)

    def moved(mean: tuple[float, ...]) -> tuple[float, ...]:
        return mean and tuple(loss @ mean)

    means = front_end.means
    means = replace(
        means,
        speech=moved(means.speech),
        silence=moved(means.silence),
        channel=moved(means.channel),
        channel_frames=2 * means.channel_frames,
    )
    return replace(front_end, cepstra=NarrowCepstra.of(analysis, hz), means=means), narrowed


def _windows(
    front_end: CepstralFrontEnd, analysis: FilterBankCepstra
) -> tuple[np.ndarray, np.ndarray]:
    """The matrices from the cepstra around a frame to its features, and back.

    Features forget part of their input, so the way back is the best linear estimate.
    """
    cosines = analysis.cosines.astype(float)
    covariance = cosines @ spectral_covariance(analysis) @ cosines.T
    times, size = np.arange(2 * front_end.reach + 1), front_end.cepstra.size
    impulses = np.eye(len(times) * size, dtype=np.float32).reshape(-1, len(times), size)
    reads = np.array(
        [front_end.from_normalised(impulse)[front_end.reach] for impulse in impulses]
    ).T
    shared = np.kron(_FRAME_CORRELATION ** abs(times - times[:, None]), covariance) @ reads.T
    return reads, shared @ np.linalg.pinv(reads @ shared)


def _on_features(change: np.ndarray, reads: np.ndarray, back: np.ndarray) -> np.ndarray:
    """What a linear change of the cepstra does to the features. That is exact for deltas."""
    return (reads @ np.kron(np.eye(len(back) // len(change)), change) @ back).astype(np.float32)


class NoiseCompensator:
    """A first-order vector Taylor series (Moreno; Acero et al.).

    In each filter, noisy speech is log(exp(speech + channel) + exp(noise)). The channel is
    chosen so that the model's noisy speech has the mean that was heard.
    """

    def __init__(self, front_end: ModelFrontEnd, hmms: Hmms, mixtures: Mixtures) -> None:
        if not (
            isinstance(front_end, CepstralFrontEnd)
            and (analysis := _filter_bank(front_end))
            and (front_end.projection or front_end.layout.startswith("1s_"))
        ):
            raise InputError(
                "noise compensation needs Mel cepstra with plain deltas or LDA, and audio "
                "of the model's bandwidth; leave it off"
            )
        self._mixtures, self._cosines = mixtures, analysis.cosines
        self._inverse = np.linalg.pinv(self._cosines)
        size, dimension = analysis.size, front_end.dimension
        # What each filter adds to the Jacobian of a block of features: of one order of deltas, or
        # of all projected ones. And the ways from features to cepstra, and from steady ones back.
        self._each_filter = np.einsum("if,fj->fij", self._cosines, self._inverse)
        self._to_cepstra, self._from_steady = np.eye(size, dimension), np.eye(dimension, size)
        if front_end.projection:
            reads, back = _windows(front_end, analysis)
            self._each_filter = np.array([_on_features(f, reads, back) for f in self._each_filter])
            self._to_cepstra = back.reshape(-1, size, dimension)[front_end.reach]
            self._from_steady = reads.reshape(dimension, -1, size).sum(axis=1)
        to_spectra = (self._inverse @ self._to_cepstra).astype(np.float32)
        self._spectra = mixtures.means.reshape(-1, dimension) @ to_spectra.T
        means, self._per_db = front_end.means, analysis.energy_per_db
        # Audio with less noise than the training data is left alone.
        self._usual_contrast = means.speech[0] - means.silence[0] if means.speech else np.inf
        self._usual_contrast -= _NOTICEABLE_DB * analysis.energy_per_db
        self._shares = mixtures.shares(hmms.plain_states(hmms.phones.spoken))[..., 0].ravel()

    def compensated(self, cepstra: np.ndarray, features: np.ndarray) -> Mixtures:
        """Returns the mixtures with one recording's noise added.

        `cepstra` are not yet normalised.
        """
        speech, noise = speech_shares(cepstra, self._per_db)
        mixtures, size = self._mixtures, self._each_filter.shape[1]
        if min(speech.sum(), noise.sum()) < 10:
            return mixtures
        heard, mean = (weights @ features / weights.sum() for weights in (speech, noise))
        if self._to_cepstra[0] @ (heard - mean) > self._usual_contrast:
            return mixtures
        variance = noise @ (features - mean) ** 2 / noise.sum()
        floor, wanted = (self._inverse @ self._to_cepstra @ x for x in (mean, heard))
        channel = np.zeros_like(floor)
        for _ in range(_CHANNEL_ROUNDS + 1):
            noisy = np.logaddexp(self._spectra + channel, floor)
            slopes = np.exp(self._spectra + channel - noisy)
            channel += (wanted - self._shares @ noisy) / (self._shares @ slopes).clip(0.3)

        jacobians = np.tensordot(slopes.astype(np.float32), self._each_filter, 1)
        blocks = (len(jacobians), -1, size)
        means = (mixtures.means.reshape(blocks) @ jacobians.mT).reshape(len(jacobians), -1)
        means += (noisy - slopes * self._spectra) @ (self._from_steady @ self._cosines).T
        variances = mixtures.variances.reshape(blocks) @ (jacobians**2).mT
        variances += (
            variance.reshape(-1, size) @ ((np.eye(size, dtype=np.float32) - jacobians) ** 2).mT
        )
        variances = np.maximum(
            variances.reshape(mixtures.means.shape), _LEAST_VARIANCE * mixtures.variances
        )
        return replace(
            mixtures,
            means=means.reshape(variances.shape).astype(np.float32),
            variances=variances.astype(np.float32),
        )
