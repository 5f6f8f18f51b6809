"""Speech detectors for streams. Each takes raw cepstra and says which frames are speech."""

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.frontend.mel import MelCepstra
from wfst_asr.frontend.speech import DIGITAL_SILENCE_DB
from wfst_asr.frontend.stages import Windowed

_HISTORY_SECONDS = 3.0
_ABOVE_FLOOR_DB, _BELOW_PEAK_DB = 10.0, 42.0


def energy_alone(front_end: ModelFrontEnd) -> Windowed:
    """An analysis to detect speech by, for a front end that has no cepstra."""
    rate, window = front_end.sample_rate, max(0.025, front_end.frame_step)
    return MelCepstra(
        rate, front_end.frame_step, window, size=1, filters=16,
        fft_size=1 << round(window * rate).bit_length(), high_hz=min(6800, 0.45 * rate),
    )  # fmt: skip


class EnergyDetector:
    """Speech stands out from the quietest of the last three seconds, and is not far below the
    loudest. Digital silence is no evidence of the floor.
    """

    def __init__(self, analysis: Windowed, margin_db: float = _ABOVE_FLOOR_DB) -> None:
        self._per_db, self._margin = analysis.energy_per_db, margin_db
        self._history = round(_HISTORY_SECONDS / analysis.frame_step)
        self._recent = np.zeros((0, analysis.size), np.float32)

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        energy = piece[:, 0] / self._per_db
        heard = piece[energy > DIGITAL_SILENCE_DB]
        self._recent = np.concatenate([self._recent, heard])[-self._history :]
        if not len(self._recent):
            return np.zeros(len(piece), bool)
        levels = np.sort(self._recent[:, 0])
        quiet = 1 + len(levels) // 5
        floor, peak = (
            float(levels[:quiet].sum()) / quiet / self._per_db,
            float(levels[-1]) / self._per_db,
        )
        return energy > max(floor + self._margin, peak - _BELOW_PEAK_DB)

    @property
    def background(self) -> np.ndarray:
        """The mean of the quietest fifth of the recent frames."""
        quietest = self._recent[self._recent[:, 0].argsort()[: 1 + len(self._recent) // 5]]
        return quietest.sum(axis=0) / max(len(quietest), 1)


class GmmDetector:
    """IBM's: a small mixture for speech against one for silence and noise.

    The background is first moved onto the model's silence. Decisions lag by the deltas' reach.
    """

    def __init__(
        self,
        front_end: ModelFrontEnd,
        means: np.ndarray,
        variances: np.ndarray,
        is_speech: np.ndarray,
    ) -> None:
        if not isinstance(front_end, CepstralFrontEnd):
            raise InputError("the detector 'gmm' needs the model's own cepstra; use 'energy'")
        self._energy = EnergyDetector(front_end.cepstra, margin_db=5.0)
        self._features = front_end.after_normalising()
        self._silence = np.array(front_end.means.silence or 0, np.float32) * (
            front_end.normalisation != "none"
        )
        self._moves = front_end.normalisation != "none"
        self._linear = np.hstack([means / variances, -0.5 / variances])
        weights = np.where(is_speech, is_speech.sum(), (~is_speech).sum())
        self._constants = -0.5 * (np.log(variances) + means**2 / variances).sum(axis=1) - np.log(
            weights
        )
        self._is_speech, self._loud = is_speech, np.zeros(0, bool)

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        self._loud = np.append(self._loud, self._energy.feed(piece))
        x = self._features.feed(
            piece + (self._silence - self._energy.background) * self._moves, last
        )
        densities = np.einsum("td,gd->tg", np.hstack([x, x * x]), self._linear) + self._constants
        speech, other = (
            np.logaddexp.reduce(densities[:, side], axis=1)
            for side in (self._is_speech, ~self._is_speech)
        )
        loud, self._loud = self._loud[: len(x)], self._loud[len(x) :]
        return loud & (speech > other)
