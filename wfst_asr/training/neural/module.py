"""All that a neural model learns, as one torch module, and the way back to a model."""

from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.neural.streaming import StreamingNeural
from wfst_asr.acoustic.neural.streaming_torch import ConvModule
from wfst_asr.frontend.encoder.front_end import EncoderFrontEnd
from wfst_asr.training.neural.encoder import EncoderModule
from wfst_asr.util.extras import installed

with installed():
    import torch
    from torch import nn


def product_type(device: torch.device) -> torch.dtype:
    """Returns bfloat16 if the device has instructions for it, which are some times faster."""
    if device.type == "cuda":
        is_fast = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        is_fast = device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()
    return torch.bfloat16 if is_fast else torch.float32


class TrainedModule(nn.Module):
    """From `[examples, frames, bands]` to logits, as `[examples, rows, outputs]`."""

    def __init__(self, start: Model, device: torch.device) -> None:
        super().__init__()
        front_end, emissions = start.front_end, start.emissions
        assert isinstance(emissions, StreamingNeural)
        self.dtype, self.encoder = product_type(device), None
        if isinstance(front_end, EncoderFrontEnd):
            self.encoder = EncoderModule.of(front_end.pretrained, front_end.weights, self.dtype)
        self.head = ConvModule.of(emissions.unquantised(), emissions.ahead)

    def forward(self, frames: torch.Tensor) -> torch.Tensor:
        with torch.autocast(
            frames.device.type, enabled=self.dtype != torch.float32, dtype=self.dtype
        ):
            return self.head(self.encoder(frames) if self.encoder else frames).float()

    def hidden_matrices(self) -> list[nn.Parameter]:
        """Returns the matrices that Muon trains, which are all but the last."""
        return [p for p in self.parameters() if p.ndim == 2 and p is not self.head.last.weight]

    def applied_to(self, start: Model, priors: np.ndarray) -> Model:
        """Returns the model that it was made from, with the weights that it has now."""
        front_end = start.front_end
        if self.encoder and isinstance(front_end, EncoderFrontEnd):
            front_end = replace(front_end, weights=self.encoder.arrays())
        emissions = StreamingNeural.quantised(
            self.head.arrays(), self.head.ahead, priors, start.tied_states
        )
        return replace(start, front_end=front_end, emissions=emissions)
