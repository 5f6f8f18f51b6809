"""Simulating other speakers, rooms, noises and microphones.

It all works on the powers of the Mel bands, a row a frame, and so costs little beside training.
"""

from collections.abc import Sequence

import numpy as np

from wfst_asr.frontend.log_mel import LogMel
from wfst_asr.training.neural.bands import Bands

_LOUD_FRAMES = 13  # a signal-to-noise ratio compares the loudest stretches of this length


class Augmenter:
    """`noises` has the log powers of recorded noises, one after another, and `rooms` has real
    rooms as `corpus.room_logs` gives them. Either may be empty.
    """

    def __init__(
        self, front_end: Bands, noises: np.ndarray, rooms: Sequence[np.ndarray] = ()
    ) -> None:
        self._front_end, self._noises, self._rooms = front_end, noises, rooms
        self._hz = hz = front_end.corners[1:-1]
        hiss = np.random.default_rng(0).normal(0, 0.01, 20 * front_end.sample_rate)
        self._white = front_end.open_powers().feed(hiss.astype(np.float32))
        self._white /= self._white.mean(axis=0)
        # How far the sum of two sounds strays from the sum of their powers. Narrow bands, most.
        self._interference = np.sqrt(2) * self._white.std(axis=0)
        emphasis = 1 - front_end.preemphasis * np.exp(2j * np.pi * hz / front_end.sample_rate)
        self._unemphasised = abs(emphasis) ** -2
        self._waves = np.cos(np.pi * np.outer(np.arange(1, 13), np.linspace(0, 1, len(hz))))

    def speech(self, logs: np.ndarray, others: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Rows for the network, from log powers. Babble is made of `others`."""
        if rng.random() < 0.7:
            logs = self._warped(logs, np.exp(rng.uniform(-0.13, 0.13)))
        powers = np.exp(logs)
        if rng.random() < 0.35:
            is_real = len(self._rooms) and rng.random() < 0.6
            powers = (self._in_real_room if is_real else self._in_room)(powers, rng)
        if rng.random() < 0.65:
            if rng.random() < 0.12:
                noise, db = self._babble(len(powers), others, rng), rng.uniform(12, 28)
            else:
                noise, db = self._noise(len(powers), rng), rng.triangular(0, 6, 35)
            gain = self._loudest(powers) / self._loudest(noise) * 10 ** (-db / 10)
            powers = self._mixed(powers, noise * gain, rng)
        rows = self._recorded(powers, rng)
        # A clip without a pause has little contrast, however clean it is.
        if isinstance(self._front_end, LogMel) and rng.random() < 0.1:
            rows[:, -1] = (rows[:, -1] + 1) * rng.uniform(0.1, 0.7) - 1
        return rows

    def noise_alone(self, frames: int, pause: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Sometimes it is the log powers of a real `pause`, forwards and backwards."""
        if len(pause) > _LOUD_FRAMES and rng.random() < 0.35:
            noise = np.exp(_stretch(np.concatenate([pause, pause[::-1]]), frames, rng))
        else:
            noise = self._noise(frames, rng)
        return self._recorded(noise * (1e8 / self._loudest(noise)), rng)

    def _warped(self, logs: np.ndarray, factor: float) -> np.ndarray:
        """As from a vocal tract that is shorter by this factor."""
        bands = np.arange(len(self._hz))
        sources = np.interp(self._hz / factor, self._hz, bands)
        return logs @ (1 - abs(bands[:, None] - sources)).clip(0).astype(np.float32)

    def _in_room(self, powers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        frames_to_silence = rng.uniform(15, 80)  # by 60 dB
        kept, tail = 10 ** (-6 / frames_to_silence), np.zeros_like(powers)
        tail[1:], span = powers[:-1], 1
        while span < 1.5 * frames_to_silence:  # an exponential decay, by doubling its length
            tail[span:] += kept**span * tail[:-span]
            span *= 2
        gain = (1 - kept) * 10 ** (-rng.uniform(-2, 15) / 10) * self._curve(rng, 0.5)
        return self._mixed(powers, tail * gain * self._hiss(len(tail), rng) ** 0.5, rng)

    def _in_real_room(self, powers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """With its colour, and its decay in each band. The talker may stand nearer than it did."""
        response = np.exp(self._rooms[int(rng.integers(len(self._rooms)))], dtype=float)
        direct, size = response[0].copy(), 1 << (len(powers) + len(response)).bit_length()
        response[0] = 0
        response *= min(1, 2 * direct.sum() / response.sum()) * 10 ** -rng.uniform(0, 1.2)
        spectra = np.fft.rfft(powers.T.astype(float), size) * np.fft.rfft(response.T, size)
        tail = np.fft.irfft(spectra).T[: len(powers)].clip(0).astype(np.float32)
        tail *= self._hiss(len(tail), rng) ** 0.5
        return self._mixed(powers * direct.astype(np.float32), tail, rng)

    def _noise(self, frames: int, rng: np.random.Generator) -> np.ndarray:
        steady = self._hiss(frames, rng)
        if rng.random() < 0.25:  # the burbling that noise suppressors and codecs leave
            steady = (steady + np.roll(steady, 1, 0) + np.roll(steady, 1, 1)) / 3
            steady = 0.02 + steady ** (rng.uniform(1, 3.5) / self._interference)
        steady = steady * self._colour(rng)
        knots = rng.normal(0, rng.uniform(0, 1), 2 + int(frames * rng.uniform(0, 0.06)))
        swell = np.interp(np.linspace(0, len(knots) - 1, frames), np.arange(len(knots)), knots)
        steady *= np.exp(swell)[:, None]
        kind = rng.random()
        if kind < 0.25:
            return steady
        if kind < 0.7 and len(self._noises):
            logs = self._warped(_stretch(self._noises, frames, rng), np.exp(rng.normal(0, 0.15)))
            events = np.exp(logs) * self._curve(rng, 1.0)
        else:
            events = self._clatter(frames, rng)
        gain = self._loudest(events) / self._loudest(steady) * 10 ** -rng.uniform(0.3, 4)
        return events + steady * gain

    def _clatter(self, frames: int, rng: np.random.Generator) -> np.ndarray:
        """Things that are struck, scraped or set ringing."""
        count = 1 + rng.poisson(frames * rng.uniform(0.005, 0.06))
        since = np.arange(frames)[:, None] - rng.integers(0, frames, count)
        held = rng.exponential(15, count) * (rng.random(count) < 0.25)
        decays = np.exp(-((since - held).clip(0) / rng.uniform(0.5, 8, count)).clip(max=40))
        spectra = np.array([self._colour(rng) for _ in range(min(count, 5))])
        ringing = rng.random(spectra.shape) < rng.uniform(0, 0.2) * np.linspace(0, 1, len(self._hz))
        spectra *= np.exp(ringing * rng.uniform(1, 5, spectra.shape))
        spectra /= (spectra @ self._unemphasised)[:, None]
        strikes = decays * (since >= 0) * np.exp(rng.normal(0, 1.2, count))
        return strikes @ spectra[rng.integers(0, len(spectra), count)] * self._hiss(frames, rng)

    def _babble(self, frames: int, logs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        voices = [np.exp(_stretch(logs, frames, rng)) for _ in range(rng.integers(3, 7))]
        return self._in_room(np.sum([voice / voice.mean() for voice in voices], axis=0), rng)

    def _recorded(self, powers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Through a microphone and a line, at some level, and with parts hidden (SpecAugment)."""
        hz, line = self._hz, rng.random()
        response = self._curve(rng, rng.uniform(0, 1.2)) * 10 ** rng.uniform(-3, 0.5)
        if line < 0.06 or rng.random() < 0.2:
            response /= 1 + ((300 if line < 0.06 else rng.uniform(80, 400)) / hz) ** 6
        if line < 0.26:  # the telephone, 8 kHz audio, and lossy codecs
            edge = 3400 if line < 0.06 else 3850 if line < 0.19 else rng.uniform(4000, 7500)
            response /= 1 + (hz / edge) ** rng.uniform(25, 80)
        powers = powers * response
        if rng.random() < 0.3:
            powers += self._hiss(len(powers), rng) * powers.mean() * 10 ** -rng.uniform(3, 6)
        times = 2 if rng.random() < 0.25 else 1  # twice, as if it came late in a long utterance
        rows = self._front_end.normalised(np.tile(powers.astype(np.float32), (times, 1)))
        rows = rows[-len(powers) :]
        if rng.random() < 0.3:
            band, frame = rng.integers(len(hz)), rng.integers(len(rows))
            rows[:, : len(hz)][:, band : band + rng.integers(len(hz) // 6 + 1)] = 0
            rows[frame : frame + rng.integers(7), : len(hz)] = 0
        return rows

    def _mixed(self, one: np.ndarray, other: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        agreement = rng.standard_normal(one.shape, np.float32) * self._interference
        return one + other + agreement.clip(-1.8, 1.8) * np.sqrt(one) * np.sqrt(other)

    def _hiss(self, frames: int, rng: np.random.Generator) -> np.ndarray:
        return _stretch(self._white, frames, rng)

    def _curve(self, rng: np.random.Generator, spread: float) -> np.ndarray:
        """A smooth frequency response."""
        sizes = rng.normal(0, spread, len(self._waves)) / np.arange(1, len(self._waves) + 1) ** 0.7
        return np.exp(sizes @ self._waves).astype(np.float32)

    def _colour(self, rng: np.random.Generator) -> np.ndarray:
        """The spectrum of a noise, from a rumble to a hiss."""
        return self._curve(rng, 1.0) * self._hz ** rng.uniform(-1.5, 1.2) / self._unemphasised

    def _loudest(self, powers: np.ndarray) -> float:
        return float(np.convolve(powers @ self._unemphasised, np.ones(_LOUD_FRAMES)).max()) + 1e-20


def _stretch(rows: np.ndarray, frames: int, rng: np.random.Generator) -> np.ndarray:
    """So many rows from a random place, going round at the end."""
    return rows[(rng.integers(len(rows)) + np.arange(frames)) % len(rows)].astype(np.float32)
