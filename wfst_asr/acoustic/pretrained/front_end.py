"""A front end whose features are the log-probabilities of a CTC model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from wfst_asr.acoustic.ctc import CtcScores
from wfst_asr.errors import InputError
from wfst_asr.frontend.front_end import LiveNormaliser
from wfst_asr.frontend.stages import Stage
from wfst_asr.frontend.windows import WindowedFrontEnd, Windows

_WINDOW_SECONDS, _CONTEXT_SECONDS, _LIVE_SECONDS = 26.0, 2.0, 8.0
_LEAST_SECONDS = 0.2  # a network's convolutions need some samples


class CtcNetwork(Protocol):
    """A pickled copy loads its weights again."""

    @property
    def name(self) -> str: ...

    @property
    def sample_rate(self) -> int: ...

    def logits(self, samples: np.ndarray, device: str) -> np.ndarray:
        """Returns `[rows, tokens]` for the samples of one utterance."""


@dataclass(frozen=True)
class CtcSource:
    """A network, and what its files say of it.

    Attributes:
        hop: the samples from one row to the next.
        language: its code, if the files name just one.
    """

    network: CtcNetwork
    tokens: Sequence[str]
    blank: int
    hop: int
    language: str | None = None


def measured_hop(network: CtcNetwork) -> int:
    """Returns the samples for each row, which are a whole number of 10 ms."""
    rate = network.sample_rate
    short, long = (len(network.logits(np.zeros(n * rate, np.float32), "cpu")) for n in (1, 5))
    if not 0 < long - short <= 800:
        raise InputError(f"{network.name}: its outputs do not follow the audio, so it is not CTC")
    return max(round(400 / (long - short)), 1) * rate // 100


@dataclass(frozen=True, eq=False)
class CtcFrontEnd(WindowedFrontEnd):
    """Its analysis only cuts the samples into rows of `hop`."""

    network: CtcNetwork
    scores: CtcScores
    hop: int
    device: str = "cpu"

    @property
    def sample_rate(self) -> int:
        return self.network.sample_rate

    @property
    def frame_step(self) -> float:
        return self.hop / self.sample_rate

    @property
    def dimension(self) -> int:
        return self.scores.columns

    @property
    def window_frames(self) -> tuple[int, int]:
        return round(_WINDOW_SECONDS / self.frame_step), round(_CONTEXT_SECONDS / self.frame_step)

    def on_device(self, device: str) -> Self:
        return replace(self, device=device)

    def prepare(self) -> None:
        self._logits(np.zeros(0, np.float32))

    def open_analysis(self) -> Stage:
        return _Rows(self.hop)

    def open_live(self) -> LiveNormaliser:
        return Windows(self, round(_LIVE_SECONDS / self.frame_step), self.window_frames[1])

    def encode(self, analysed: np.ndarray, start: int, end: int) -> np.ndarray:
        if start == end:
            return np.zeros((0, self.dimension), np.float32)
        context = self.window_frames[1]
        first = max(start - context, 0)
        samples = analysed[first : end + context].ravel()
        logits = self._logits(samples[~np.isnan(samples)])
        logits = logits[min(start - first, len(logits) - 1) : end - first]
        logits = logits - logits.max(axis=1, keepdims=True)
        return self.scores.merged(logits - np.log(np.exp(logits).sum(axis=1, keepdims=True)))

    def facts(self) -> dict[str, Any]:
        return {"network": self.network.name}

    def to_json(self) -> dict[str, Any]:
        return {"sample_rate": self.sample_rate, "frame_step": self.frame_step}

    def _logits(self, samples: np.ndarray) -> np.ndarray:
        missing = max(round(_LEAST_SECONDS * self.sample_rate) - len(samples), 0)
        return self.network.logits(np.pad(samples, (0, missing)), self.device)


class _Rows:
    """The last row is filled up with NaN, so that the network can be given the very samples."""

    def __init__(self, hop: int) -> None:
        self._hop, self._rest = hop, np.zeros(0, np.float32)

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        samples = np.concatenate([self._rest, piece], dtype=np.float32)
        if last:
            samples = np.pad(samples, (0, -len(samples) % self._hop), constant_values=np.nan)
        whole = len(samples) - len(samples) % self._hop
        self._rest = samples[whole:]
        return samples[:whole].reshape(-1, self._hop)
