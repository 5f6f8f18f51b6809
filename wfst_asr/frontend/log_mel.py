"""Log Mel powers less a running mean: the input of streaming neural models."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from wfst_asr import _core
from wfst_asr.errors import InputError
from wfst_asr.frontend.filter_bank import mel_corners
from wfst_asr.frontend.front_end import ModelFrontEnd
from wfst_asr.frontend.stages import Chain, Framer, FrameWise, Stage

POWER_FLOOR = 1e-3  # far below the rounding noise of 16-bit samples
_WINDOW, _LOW_HZ, _HIGH_SHARE = 0.025, 60.0, 0.95


@dataclass(frozen=True)
class LogMel(ModelFrontEnd):
    """A row has each band, and then how far the loud frames stand above the quiet ones.

    The mean looks only backwards, so a file and a stream give the same rows.

    Attributes:
        shape: the log spectrum of typical speech, which stands in until some has been heard.
    """

    stored_as = "log-mel"
    wants_margins = True  # or the weak sounds of a trimmed word pass for the background
    sample_rate: int = 16000
    shape: tuple[float, ...] = (0.0,) * 64
    frame_step, preemphasis = 0.01, 0.97

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(map(float, self.shape)))
        if not (4000 <= self.sample_rate <= 96000 and self.sample_rate % 100 == 0):
            raise InputError("a neural model's sample rate must be 4000, 4100, ... or 96000")
        if not (1 < self.bands <= 256 and np.isfinite(self.shape).all()):
            raise InputError("a neural model's front end needs from 2 to 256 bands")

    @property
    def bands(self) -> int:
        return len(self.shape)

    @property
    def dimension(self) -> int:
        return self.bands + 1

    @cached_property
    def corners(self) -> np.ndarray:
        """In hertz: band `n` rises from corner `n` to the next, and falls to the one after."""
        return mel_corners(_LOW_HZ, _HIGH_SHARE * self.sample_rate / 2, self.bands)

    def open(self) -> Stage:
        return _Rows(_core.LogMel(self._framer().native, _filter_bank(self), self._mean()))

    def open_with_energy(self) -> Stage:
        return _Rows(_core.LogMel(self._framer().native, _filter_bank(self, True), self._mean()))

    def open_powers(self) -> Stage:
        """The first half of `open`: from samples to each band's power, which training augments."""
        return Chain([self._framer(), FrameWise(self._powers)])

    def open_normaliser(self) -> Stage:
        """The second half: from powers to rows."""
        mean = self._mean()

        def normalised(powers: np.ndarray) -> np.ndarray:
            rows = np.empty((len(powers), self.dimension), np.float32)
            mean.apply(powers, rows)
            return rows

        return FrameWise(normalised)

    def normalised(self, powers: np.ndarray) -> np.ndarray:
        """Returns the rows for the powers of a whole utterance."""
        return self.open_normaliser().feed(powers)

    def _framer(self) -> Framer:
        length = round(_WINDOW * self.sample_rate)
        return Framer(length, self.sample_rate // 100, self.preemphasis, pad_last=True)

    def _mean(self) -> _core.RunningMean:
        return _core.RunningMean(np.array(self.shape, np.float32), POWER_FLOOR)

    def _powers(self, frames: np.ndarray) -> np.ndarray:
        powers = np.empty((len(frames), self.bands), np.float32)
        if len(frames):
            _filter_bank(self).apply(frames, powers)
        return powers


class _Rows:
    def __init__(self, native: _core.LogMel) -> None:
        self._native, self._width = native, native.width

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        rows = self._native.feed(piece, last)
        return np.ndarray((len(rows) // 4 // self._width, self._width), np.float32, rows)


@lru_cache(maxsize=8)  # kept apart from the front end, which workers are sent by pickling
def _filter_bank(front_end: LogMel, with_energy: bool = False) -> _core.FilterBank:
    length = round(_WINDOW * front_end.sample_rate)
    points = 1 << (length - 1).bit_length()
    hz = np.arange(points // 2 + 1) * front_end.sample_rate / points
    low, centre, high = (front_end.corners[at:][: front_end.bands, None] for at in range(3))
    bank = np.minimum((hz - low) / (centre - low), (high - hz) / (high - centre)).clip(0)
    if with_energy:
        from wfst_asr.frontend.mel import energy_alone

        energy = energy_alone(front_end.sample_rate, front_end.frame_step)
        finer = energy.fft_size // points
        bank = np.vstack([bank, finer * energy.filter_bank[:, ::finer]])
    return _core.FilterBank(np.hanning(length).astype(np.float32), bank.astype(np.float32))
