"""Whisper's input: log Mel powers on Slaney's scale, 80 dB deep."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfst_asr.frontend.stages import Chain, Framer, FrameWise, Stage

_LENGTH, _STEP = 400, 160  # of a window, in samples
_LINEAR_HZ, _LINEAR_MELS, _NATS_A_MEL = 1000.0, 15.0, np.log(6.4) / 27
_DECADES = 8.0  # from the strongest band of an utterance to the floor
_LOUDEST = 1.25  # what that band reads, as it does in Whisper for speech at a usual level
_LEAST_PEAK = 1e2  # about the rounding noise of 16-bit samples, which is not made any louder


@dataclass(frozen=True)
class WhisperMel:
    """Whisper's own analysis, except that an utterance's level is taken out."""

    bands: int = 80
    sample_rate, frame_step, preemphasis = 16000, 0.01, 0.0

    @cached_property
    def corners(self) -> np.ndarray:
        """In hertz: band `n` rises from corner `n` to the next, and falls to the one after."""
        top = _LINEAR_MELS + np.log(self.sample_rate / 2 / _LINEAR_HZ) / _NATS_A_MEL
        mels = np.linspace(0, top, self.bands + 2)
        above = np.exp((mels - _LINEAR_MELS) * _NATS_A_MEL)
        return _LINEAR_HZ * np.where(mels < _LINEAR_MELS, mels / _LINEAR_MELS, above)

    def open_powers(self) -> Stage:
        """Returns a stage from samples to each band's power, as `[frames, bands]`."""
        return Chain([Framer(_LENGTH, _STEP, 0.0, pad_last=True), FrameWise(self._powers)])

    def normalised(self, powers: np.ndarray) -> np.ndarray:
        """Returns the encoder's input for the powers of a whole utterance, in the same shape."""
        densities = powers * (2 / (self.corners[2:] - self.corners[:-2])).astype(np.float32)
        ratios = densities / densities.max(initial=_LEAST_PEAK)
        return _LOUDEST + np.log10(ratios.clip(10**-_DECADES)) / 4

    def _powers(self, frames: np.ndarray) -> np.ndarray:
        spectra = np.fft.rfft(frames * np.hanning(_LENGTH + 1)[:-1].astype(np.float32))
        return (spectra.real**2 + spectra.imag**2) @ self._filters

    @cached_property
    def _filters(self) -> np.ndarray:
        hz = np.fft.rfftfreq(_LENGTH, 1 / self.sample_rate)[:, None]
        low, centre, high = (self.corners[at:][: self.bands] for at in range(3))
        rising, falling = (hz - low) / (centre - low), (high - hz) / (high - centre)
        return np.minimum(rising, falling).clip(0).astype(np.float32)
