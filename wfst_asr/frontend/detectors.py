"""Speech detectors for streams. Each analyses samples, and says which frames are speech."""

from typing import Protocol

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.frontend.mel import energy_alone
from wfst_asr.frontend.speech import DIGITAL_SILENCE_DB

_HISTORY_SECONDS = 3.0
_ABOVE_FLOOR_DB, _BELOW_PEAK_DB = 10.0, 42.0


class Detector(Protocol):
    def feed(self, samples: np.ndarray, last: bool) -> tuple[np.ndarray, bytes]:
        """The analysed frames, and a byte for each frame that is now judged: 1 for speech."""


class EnergyDetector:
    """Speech stands out from the quietest of the last three seconds, and is not far below the
    loudest. Digital silence is no evidence of the floor.
    """

    def __init__(self, front_end: ModelFrontEnd, margin_db: float = _ABOVE_FLOOR_DB) -> None:
        history = round(_HISTORY_SECONDS / front_end.frame_step)
        self._native = _core.EnergyDetector(history, DIGITAL_SILENCE_DB, margin_db, _BELOW_PEAK_DB)
        both, own = front_end.open_with_energy(), front_end.energy_analysis
        self._analysis, self._has_column = both or front_end.open_analysis(), bool(both)
        self._energy, self._per_db = None, own.energy_per_db if own else 1.0
        if not (both or own):
            energy = energy_alone(front_end.sample_rate, front_end.frame_step)
            self._energy, self._per_db = energy.open(), energy.energy_per_db

    def feed(self, samples: np.ndarray, last: bool) -> tuple[np.ndarray, bytes]:
        analysed = self._analysis.feed(samples, last)
        if self._has_column:
            return analysed[:, :-1], self._native.feed(analysed, analysed.shape[1] - 1, 1.0)
        cepstra = self._energy.feed(samples, last) if self._energy else analysed
        return analysed, self._native.feed(cepstra, 0, self._per_db)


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
        self._energy = EnergyDetector(front_end, margin_db=5.0)
        self._cepstra = front_end.cepstra
        self._recent = np.zeros((0, front_end.cepstra.size), np.float32)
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

    def feed(self, samples: np.ndarray, last: bool) -> tuple[np.ndarray, bytes]:
        piece, is_loud = self._energy.feed(samples, last)
        self._loud = np.append(self._loud, np.frombuffer(is_loud, bool))
        shift = (self._silence - self._background(piece)) * self._moves
        x = self._features.feed(piece + shift, last)
        densities = np.einsum("td,gd->tg", np.hstack([x, x * x]), self._linear) + self._constants
        speech, other = (
            np.logaddexp.reduce(densities[:, side], axis=1)
            for side in (self._is_speech, ~self._is_speech)
        )
        loud, self._loud = self._loud[: len(x)], self._loud[len(x) :]
        return piece, (loud & (speech > other)).tobytes()

    def _background(self, piece: np.ndarray) -> np.ndarray:
        """The mean of the quietest fifth of the recent frames, with these."""
        heard = piece[piece[:, 0] / self._cepstra.energy_per_db > DIGITAL_SILENCE_DB]
        history = round(_HISTORY_SECONDS / self._cepstra.frame_step)
        self._recent = np.concatenate([self._recent, heard])[-history:]
        quietest = self._recent[self._recent[:, 0].argsort()[: 1 + len(self._recent) // 5]]
        return quietest.sum(axis=0) / max(len(quietest), 1)
