"""A frozen Whisper encoder with low-rank changes (LoRA; Hu et al., 2021), in torch.

`frontend/encoder/network.py` runs the same in 8 bits.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wfst_asr.frontend.encoder.network import (
    FRAMES_A_ROW,
    MATRICES,
    Affine,
    convolution,
    layer_matrices,
)
from wfst_asr.frontend.encoder.pretrained import Pretrained, Weights
from wfst_asr.util.extras import installed

with installed():
    import torch
    from torch import nn
    from torch.nn.functional import gelu, layer_norm, linear, pad

_READ_LAYERS = 2  # whose outputs are mixed
_FEATURES = 256
# The changes are multiplied by this, so that they move slowly at the rate that suits the head.
_CHANGE_SCALE = 0.25


class _LowRank(torch.autograd.Function):
    """Adds the change to the matrix first, which saves two passes over the activations."""

    @staticmethod
    def forward(ctx: Any, x: torch.Tensor, *parts: torch.Tensor) -> torch.Tensor:
        matrix, bias, down, up = parts
        changed = torch.addmm(matrix, up, down)
        ctx.save_for_backward(x, changed, down, up)
        return linear(x, changed, bias)

    @staticmethod
    def backward(ctx: Any, slope: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        x, changed, down, up = ctx.saved_tensors
        earlier = slope @ changed if ctx.needs_input_grad[0] else None
        return earlier, None, None, (slope @ up).T @ x, slope.T @ (x @ down.T)


class _Frozen(nn.Module):
    """An affine map that is not trained or saved, but for a change of this `rank`."""

    matrix: torch.Tensor
    bias: torch.Tensor

    def __init__(self, affine: Affine, rank: int, dtype: torch.dtype) -> None:
        super().__init__()
        for name, array in zip(("matrix", "bias"), affine, strict=True):
            self.register_buffer(name, torch.tensor(array, dtype=dtype), persistent=False)
        self._rank, (outputs, inputs) = rank, self.matrix.shape
        if rank:
            self.down = nn.Parameter(torch.randn(rank, inputs) / inputs**0.5)
            self.up = nn.Parameter(torch.zeros(outputs, rank))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        dtype = self.matrix.dtype
        if not self._rank:
            return linear(x.to(dtype), self.matrix, self.bias)
        change = self.down.to(dtype), (_CHANGE_SCALE * self.up).to(dtype)
        y = _LowRank.apply(x.to(dtype).flatten(0, 1), self.matrix, self.bias, *change)
        return y.unflatten(0, x.shape[:2])


class _Layer(nn.Module):
    def __init__(self, parts: dict[str, Affine], heads: int, rank: int, dtype: torch.dtype) -> None:
        super().__init__()
        self._heads = heads
        self.attend, self.gather, self.expand, self.project = (
            _Frozen(parts[name], rank, dtype) for name in MATRICES
        )

    def forward(self, x: torch.Tensor, normalised: torch.Tensor) -> torch.Tensor:
        parts = self.attend(normalised).unflatten(2, (3, self._heads, -1)).unbind(2)
        query, key, value = (part.transpose(1, 2) for part in parts)
        gathered = (query @ key.mT).softmax(dim=-1) @ value  # the fused kernel is slower on a CPU
        x = x + self.gather(gathered.transpose(1, 2).flatten(2))
        return x + self.project(gelu(self.expand(layer_norm(x, x.shape[-1:]))))


class EncoderModule(nn.Module):
    """From `[examples, frames, bands]` to `[examples, frames, features]`.

    The pretrained weights are kept and multiplied as `dtype`.
    """

    positions: torch.Tensor

    def __init__(self, source: Pretrained, rank: int, dtype: torch.dtype = torch.float32) -> None:
        super().__init__()
        weights = source.weights()
        self.first, self.second = (
            _Frozen(convolution(weights, name), 0, dtype) for name in ("conv1", "conv2")
        )
        positions = torch.tensor(weights["embed_positions.weight"], dtype=dtype)
        self.register_buffer("positions", positions, persistent=False)
        self.layers = nn.ModuleList(
            _Layer(layer_matrices(weights, n, source.heads), source.heads, rank, dtype)
            for n in range(source.layers)
        )
        self._read, width = min(_READ_LAYERS, 1 + source.layers // 2), positions.shape[1]
        self.mix = nn.Linear(self._read * width, min(_FEATURES, width))

    def forward(self, frames: torch.Tensor) -> torch.Tensor:
        x = gelu(self.first(_neighbours(frames, 1)))
        x = gelu(self.second(_neighbours(x, FRAMES_A_ROW)))
        x = x + self.positions[torch.arange(x.shape[1]).clamp(max=len(self.positions) - 1)]
        outputs = [layer_norm(x, x.shape[-1:])]
        for layer in self.layers:
            x = layer(x, outputs[-1])
            outputs.append(layer_norm(x, x.shape[-1:]))
        rows = self.mix(torch.cat(outputs[::-2][: self._read], dim=2))
        return rows.repeat_interleave(FRAMES_A_ROW, dim=1)[:, : frames.shape[1]]

    @classmethod
    def of(
        cls, source: Pretrained, weights: Mapping[str, np.ndarray], dtype: torch.dtype
    ) -> "EncoderModule":
        """Returns the module whose `arrays` are these `weights`."""
        module = cls(source, len(weights.get("layers.0.attend.down", ())), dtype)
        module.load_state_dict({n: torch.tensor(w).float() / _scale(n) for n, w in weights.items()})
        return module

    def arrays(self) -> Weights:
        """Returns the trained weights in float16, as a model file has them."""
        return {n: (_scale(n) * w).half().cpu().numpy() for n, w in self.state_dict().items()}


def _scale(name: str) -> float:
    return _CHANGE_SCALE if name.endswith(".up") else 1.0


def _neighbours(x: torch.Tensor, step: int) -> torch.Tensor:
    padded = pad(x, (0, 0, 1, 1))
    return torch.cat([padded[:, at : at + x.shape[1] : step] for at in range(3)], dim=2)
