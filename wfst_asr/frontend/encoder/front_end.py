"""A front end whose features are the outputs of a pretrained encoder."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from wfst_asr.frontend.encoder.mel import WhisperMel
from wfst_asr.frontend.encoder.network import FRAMES_A_ROW, EncoderNetwork
from wfst_asr.frontend.encoder.pretrained import Pretrained
from wfst_asr.frontend.front_end import LiveNormaliser, ModelFrontEnd
from wfst_asr.frontend.stages import Chain, Stage
from wfst_asr.util.sharing import DropsCaches

# In frames. The encoder hears windows about as long as the longest pieces that it is trained on.
_WINDOW, _CONTEXT = 1000, 100
# A stream's provisional frames come this many at a time, with this much of the future heard.
_LIVE_STEP, _LIVE_AHEAD = 50, 20


@dataclass(frozen=True, eq=False, repr=False)
class EncoderFrontEnd(DropsCaches, ModelFrontEnd):
    """Its analysis gives Mel powers, and the encoder makes features of a whole utterance's.

    Attributes:
        weights: those that we trained, as `EncoderNetwork` takes them.
    """

    stored_as = "encoder"
    looks_ahead = True
    sample_rate, frame_step = WhisperMel.sample_rate, WhisperMel.frame_step
    pretrained: Pretrained
    weights: Mapping[str, np.ndarray]

    def __post_init__(self) -> None:
        if not (
            all(np.isfinite(array).all() for array in self.weights.values())
            and self.weights["mix.weight"].shape[:1] == self.weights["mix.bias"].shape
        ):
            raise ValueError("the encoder's weights are damaged")

    @cached_property
    def mel(self) -> WhisperMel:
        return WhisperMel(self.pretrained.bands)

    @property
    def dimension(self) -> int:
        return len(self.weights["mix.bias"])

    def prepare(self) -> None:
        _ = self._network

    def open(self) -> Stage:
        return Chain([self.open_analysis(), _Windows(self, _WINDOW - 2 * _CONTEXT, _CONTEXT)])

    def open_analysis(self) -> Stage:
        return self.mel.open_powers()

    def open_live(self) -> LiveNormaliser:
        return _Windows(self, _LIVE_STEP, _LIVE_AHEAD)

    def features(self, analysed: np.ndarray) -> np.ndarray:
        count = max(1, -(-(len(analysed) - 2 * _CONTEXT) // (_WINDOW - 2 * _CONTEXT)))
        inner = np.linspace(_CONTEXT, len(analysed) - _CONTEXT, count + 1)[1:-1].astype(int)
        parts = pairwise([0, *inner.tolist(), len(analysed)])
        return np.concatenate([self.encode(analysed, start, end) for start, end in parts])

    def encode(self, powers: np.ndarray, start: int, end: int) -> np.ndarray:
        """Returns the features of the frames from `start` to `end`, heard with their neighbours."""
        if start == end:
            return np.zeros((0, self.dimension), np.float32)
        first = max(start - _CONTEXT, 0) // FRAMES_A_ROW * FRAMES_A_ROW
        window = self.mel.normalised(powers[first : end + _CONTEXT])
        return self._network.encode(window)[start - first : end - first]

    def facts(self) -> dict[str, Any]:
        return {"encoder": self.pretrained.name, "encoder_layers": self.pretrained.layers}

    def to_json(self) -> dict[str, Any]:
        return asdict(self.pretrained)

    def arrays(self) -> Mapping[str, np.ndarray]:
        return self.weights

    @classmethod
    def restored(cls, record: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(Pretrained(**record), arrays)

    @cached_property
    def _network(self) -> EncoderNetwork:
        source = self.pretrained
        return EncoderNetwork(source.weights(), self.weights, source.layers, source.heads)


class _Windows(LiveNormaliser):
    """Encodes powers as they arrive, once `step` frames have `ahead` more after them."""

    def __init__(self, front_end: EncoderFrontEnd, step: int, ahead: int) -> None:
        self._front_end, self._step, self._ahead = front_end, step, ahead
        self._powers, self._done = np.zeros((0, front_end.mel.bands), np.float32), 0

    def feed(self, piece: np.ndarray, last: bool = False) -> np.ndarray:
        powers, start = np.concatenate([self._powers, piece]), self._done
        waiting = len(powers) - start
        if last or (self.hurry and waiting >= self._ahead):
            end = len(powers)
        else:
            end = start + max(waiting - self._ahead, 0) // self._step * self._step
        bounds = [start, *range(start + _WINDOW - 2 * _CONTEXT, end, _WINDOW - 2 * _CONTEXT), end]
        frames = [self._front_end.encode(powers, *part) for part in pairwise(bounds)]
        dropped = end if last else max(end - _CONTEXT, 0)
        self._powers, self._done = powers[dropped:], end - dropped
        return np.concatenate(frames)
