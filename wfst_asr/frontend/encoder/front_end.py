"""A front end whose features are the outputs of a pretrained encoder."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from wfst_asr.frontend.encoder.mel import WhisperMel
from wfst_asr.frontend.encoder.network import FRAMES_A_ROW, EncoderNetwork
from wfst_asr.frontend.encoder.pretrained import Pretrained
from wfst_asr.frontend.front_end import LiveNormaliser
from wfst_asr.frontend.stages import Stage
from wfst_asr.frontend.windows import WindowedFrontEnd, Windows
from wfst_asr.util.sharing import DropsCaches

# In frames. The encoder hears windows about as long as the longest pieces that it is trained on.
_WINDOW, _CONTEXT = 1000, 100
# A stream's provisional frames come this many at a time, with this much of the future heard.
_LIVE_STEP, _LIVE_AHEAD = 50, 20


@dataclass(frozen=True, eq=False, repr=False)
class EncoderFrontEnd(DropsCaches, WindowedFrontEnd):
    """Its analysis gives Mel powers, and the encoder makes features of a whole utterance's.

    Attributes:
        weights: those that we trained, as `EncoderNetwork` takes them.
    """

    stored_as = "encoder"
    looks_ahead, window_frames = True, (_WINDOW - 2 * _CONTEXT, _CONTEXT)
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

    def open_analysis(self) -> Stage:
        return self.mel.open_powers()

    def open_live(self) -> LiveNormaliser:
        return Windows(self, _LIVE_STEP, _LIVE_AHEAD, _LIVE_AHEAD)

    def encode(self, powers: np.ndarray, start: int, end: int) -> np.ndarray:
        if start == end:
            return np.zeros((0, self.dimension), np.float32)
        first = max(start - _CONTEXT, 0) // FRAMES_A_ROW * FRAMES_A_ROW
        window = self.mel.normalised(powers[first : end + _CONTEXT])
        return self._network.encode(window)[start - first : end - first]

    def facts(self) -> dict[str, Any]:
        source, rank = self.pretrained, len(self.weights.get("layers.0.attend.down", ()))
        return {"encoder": source.name, "encoder_layers": source.layers, "encoder_rank": rank}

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
