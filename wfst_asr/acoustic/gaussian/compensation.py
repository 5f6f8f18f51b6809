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
    matrix = _on_features(front_end, loss, cosines @ spectral_covariance(analysis) @ cosines.T)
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


def _on_features(
    front_end: CepstralFrontEnd, change: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """What a linear change of the cepstra does to the features.

    That is exact for deltas. A projection forgets part of its input, so there it is the best
    linear estimate, for cepstra with this covariance.
    """
    times, size = np.arange(2 * front_end.reach + 1), front_end.cepstra.size
    impulses = np.eye(len(times) * size, dtype=np.float32).reshape(-1, len(times), size)
    reads = np.array(
        [front_end.from_normalised(impulse)[front_end.reach] for impulse in impulses]
    ).T
    shared = np.kron(_FRAME_CORRELATION ** abs(times - times[:, None]), covariance) @ reads.T
    changed = reads @ np.kron(np.eye(len(times)), change) @ shared
    return (changed @ np.linalg.pinv(reads @ shared)).astype(np.float32)


class NoiseCompensator:
    """A first-order vector Taylor series (Moreno; Acero et al.).

    In each filter, noisy speech is log(exp(speech + channel) + exp(noise)). The channel is
    chosen so that the model's noisy speech has the mean that was heard.
    """

    def __init__(self, front_end: ModelFrontEnd, hmms: Hmms, mixtures: Mixtures) -> None:
        if not (
            isinstance(front_end, CepstralFrontEnd)
            and (analysis := _filter_bank(front_end))
            and not front_end.projection
            and front_end.layout.startswith("1s_")
        ):
            raise InputError(
                "noise compensation needs Mel cepstra with plain deltas, so no LDA, and audio "
                "of the model's bandwidth; leave it off"
            )
        self._mixtures, self._cosines = mixtures, analysis.cosines
        self._inverse = np.linalg.pinv(self._cosines)
        self._spectra = (
            mixtures.means[..., : analysis.size].reshape(-1, analysis.size) @ self._inverse.T
        )
        means, self._per_db = front_end.means, analysis.energy_per_db
        # Audio with less noise than the training data is left alone.
        self._usual_contrast = means.speech[0] - means.silence[0] if means.speech else np.inf
        self._usual_contrast -= _NOTICEABLE_DB * analysis.energy_per_db
        self._shares = mixtures.shares(hmms.plain_states(hmms.phones.spoken))[..., 0].ravel()

    def compensated(self, cepstra: np.ndarray, features: np.ndarray) -> Mixtures:
        """For the recording that has these features, and these cepstra before normalisation."""
        speech, noise = speech_shares(cepstra, self._per_db)
        mixtures, size = self._mixtures, len(self._cosines)
        if min(speech.sum(), noise.sum()) < 10:
            return mixtures
        heard, mean = (weights @ features / weights.sum() for weights in (speech, noise))
        if heard[0] - mean[0] > self._usual_contrast:
            return mixtures
        variance = noise @ (features - mean) ** 2 / noise.sum()
        floor, wanted = self._inverse @ mean[:size], self._inverse @ heard[:size]
        channel = np.zeros_like(floor)
        for _ in range(_CHANNEL_ROUNDS + 1):
            noisy = np.logaddexp(self._spectra + channel, floor)
            slopes = np.exp(self._spectra + channel - noisy)
            channel += (wanted - self._shares @ noisy) / (self._shares @ slopes).clip(0.3)

        each_filter = np.einsum("if,fj->fij", self._cosines, self._inverse)
        jacobians = np.tensordot(slopes, each_filter, 1)
        blocks = (len(jacobians), -1, size)  # the cepstra, and each order of deltas
        means = mixtures.means.reshape(blocks) @ jacobians.mT
        means[:, 0] = noisy @ self._cosines.T
        variances = mixtures.variances.reshape(blocks) @ (jacobians**2).mT
        variances += variance.reshape(-1, size) @ ((np.eye(size) - jacobians) ** 2).mT
        variances = np.maximum(
            variances.reshape(mixtures.means.shape), _LEAST_VARIANCE * mixtures.variances
        )
        return replace(
            mixtures,
            means=means.reshape(variances.shape).astype(np.float32),
            variances=variances.astype(np.float32),
        )
