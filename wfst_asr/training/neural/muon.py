"""Muon (Jordan et al.): momentum, with each matrix's step made nearly orthogonal.

torch has one too, but it always works in 16 bits, which is very slow on most processors.
"""

from collections.abc import Iterable
from typing import Any

from wfst_asr.util.extras import installed

with installed():
    import torch

_MOMENTUM = 0.93
# An odd quintic that, four times over, takes singular values from 0.005..1 to about 1.
_QUINTIC, _ITERATIONS = (3.4445, -4.775, 2.0315), 4


class Muon(torch.optim.Optimizer):
    """Its steps are scaled to be as large as AdamW's, so that the two share a rate."""

    def __init__(
        self, matrices: Iterable[torch.Tensor], lr: float, weight_decay: float, dtype: torch.dtype
    ) -> None:
        """Steps are made orthogonal in `dtype`."""
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})
        self._dtype = dtype

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for matrix in group["params"]:
                mean = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
                mean.lerp_(matrix.grad, 1 - _MOMENTUM)
                direction = orthogonalised(matrix.grad.lerp(mean, _MOMENTUM).to(self._dtype))
                matrix.mul_(1 - group["lr"] * group["weight_decay"])
                matrix.add_(direction, alpha=-0.2 * max(matrix.shape) ** 0.5 * group["lr"])


def orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    """Returns a nearly orthogonal matrix of the same shape, by the Newton-Schulz iteration."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    x, (a, b, c) = matrix, _QUINTIC
    for iteration in range(_ITERATIONS):
        gram = x @ x.T
        if not iteration:  # its norm bounds the square of the largest singular value
            size = gram.norm() + 1e-24
            x, gram = x / size.sqrt(), gram / size
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
