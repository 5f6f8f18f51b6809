"""Speech detectors for streams. Each takes raw cepstra and says which frames are speech."""

import numpy as np

from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.frontend.speech import DIGITAL_SILENCE_DB

_HISTORY_FRAMES = 300
_ABOVE_FLOOR_DB, _BELOW_PEAK_DB = 10.0, 42.0


class EnergyDetector:
    """Speech stands out from the quietest of the last three seconds, and is not far below the
    loudest. Digital silence is no evidence of the floor.
    """

    def __init__(self, front_end: CepstralFrontEnd, margin_db: float = _ABOVE_FLOOR_DB) -> None:
        self._per_db, self._margin = front_end.cepstra.energy_per_db, margin_db
        self._recent = np.zeros((0, front_end.cepstra.size), np.float32)

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        energy = piece[:, 0] / self._per_db
        heard = piece[energy > DIGITAL_SILENCE_DB]
        self._recent = np.concatenate([self._recent, heard])[-_HISTORY_FRAMES:]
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
        front_end: CepstralFrontEnd,
        means: np.ndarray,
        variances: np.ndarray,
        is_speech: np.ndarray,
    ) -> None:
        self._energy, self._features = (
            EnergyDetector(front_end, margin_db=5.0),
            front_end.after_normalising(),
        )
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
