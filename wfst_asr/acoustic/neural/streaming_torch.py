"""The streaming convolutional network in torch. The core's `ConvNet` runs the same in 8 bits."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from wfst_asr.acoustic.emissions import Arrays
from wfst_asr.acoustic.neural.layout import STRIDE, WINDOW
from wfst_asr.util.extras import installed

with installed():
    import torch
    from torch import nn
    from torch.nn.functional import conv2d, layer_norm, pad

_TAPS = 7


def _convolved(x: torch.Tensor, taps: torch.Tensor, bias: torch.Tensor | None) -> torch.Tensor:
    """As a picture of one line with its channels last, which torch convolves fastest."""
    return conv2d(x.transpose(1, 2)[:, :, None], taps, bias, groups=len(taps))[:, :, 0].mT


class _Convolution(torch.autograd.Function):
    """On a processor, torch's own gradient takes ten times as long as the convolution."""

    @staticmethod
    def forward(ctx: Any, x: torch.Tensor, taps: torch.Tensor, bias: torch.Tensor) -> torch.Tensor:
        ctx.save_for_backward(x, taps)
        return _convolved(x, taps, bias)

    @staticmethod
    def backward(ctx: Any, slope: torch.Tensor) -> tuple[torch.Tensor, ...]:
        x, taps = ctx.saved_tensors
        products = slope.new_zeros(_TAPS, *slope.shape[1:])
        for shifted, its_slope in zip(x.unfold(1, slope.shape[1], 1).mT, slope, strict=True):
            products.addcmul_(shifted, its_slope)
        backwards = _convolved(pad(slope, (0, 0, _TAPS - 1, _TAPS - 1)), taps.flip(-1), None)
        return backwards, products.sum(dim=1).T.reshape(taps.shape), slope.sum(dim=(0, 1))


class Block(nn.Module):
    """A convolution of each channel over time, then a perceptron on each row (as in ConvNeXt)."""

    def __init__(self, width: int, hidden: int, ahead: int) -> None:
        super().__init__()
        self.ahead = ahead
        self.convolve = nn.Conv2d(width, width, (1, _TAPS), groups=width)
        self.expand, self.project = nn.Linear(width, hidden), nn.Linear(hidden, width)
        with torch.no_grad():
            self.convolve.weight[..., -1 - ahead] += 0.5

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        padded = pad(x, (0, 0, _TAPS - 1 - self.ahead, self.ahead))
        convolve = _Convolution.apply if x.is_cpu else _convolved
        with torch.autocast(x.device.type, enabled=False):
            y = convolve(padded, self.convolve.weight, self.convolve.bias)
        hidden = self.expand(layer_norm(y, y.shape[-1:]).flatten(0, 1)).relu_()
        return x + self.project(hidden).view_as(x)


class ConvModule(nn.Module):
    def __init__(
        self, dimension: int, width: int, hidden: int, ahead: Sequence[int], outputs: int
    ) -> None:
        """There is a block for each of `ahead`."""
        super().__init__()
        self.first = nn.Linear(WINDOW * dimension, width)
        self.blocks = nn.Sequential(*(Block(width, hidden, rows) for rows in ahead))
        self.last = nn.Linear(width, outputs)

    def forward(self, frames: torch.Tensor) -> torch.Tensor:
        """Returns logits as [example, row, output], for frames as [example, time, feature]."""
        margin = (WINDOW - STRIDE) // 2
        padded = pad(frames, (0, 0, margin, margin + -frames.shape[1] % STRIDE))
        x = self.first(padded.unfold(1, WINDOW, STRIDE).transpose(2, 3).flatten(2))
        x = self.blocks(x.float())
        return self.last(layer_norm(x, x.shape[-1:]))

    def deepen(self, count: int) -> None:
        """Spreads new blocks among the others. They look only back, and change nothing yet."""
        (hidden, width), depth = (
            self.get_parameter("blocks.0.expand.weight").shape,
            len(self.blocks),
        )
        for place in np.linspace(0, depth, count + 2)[-2:0:-1].round().astype(int).tolist():
            block = Block(width, hidden, 0)
            for parameter in block.project.parameters():
                nn.init.zeros_(parameter)
            self.blocks.insert(place, block)

    @property
    def ahead(self) -> list[int]:
        return [block.ahead for block in self.blocks if isinstance(block, Block)]

    @classmethod
    def of(cls, weights: Arrays, ahead: Sequence[int]) -> Self:
        width, inputs = weights["first.weight"].shape
        hidden, outputs = len(weights["blocks.0.expand.bias"]), len(weights["last.bias"])
        module = cls(inputs // WINDOW, width, hidden, ahead, outputs)
        module.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        return module

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}
