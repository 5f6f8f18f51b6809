"""The sum over all paths of a machine that reads one tied state a frame, in torch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wfst_asr.fst.flat import FlatFst
from wfst_asr.util.extras import installed

with installed():
    import torch


def log_total(machine: FlatFst, scores: torch.Tensor) -> torch.Tensor:
    """Returns the log of the sum over paths of exp(their scores less their costs).

    The machine has no epsilons, and its input label n reads column n - 1 of `scores`, which are
    `[frames, columns]`. The gradient is each column's occupancy. With no path, the result is
    minus infinity and the gradient is zero. It takes memory for frames times states.
    """
    return _ForwardBackward.apply(scores, _Arcs.of(machine, scores.device))


@dataclass(frozen=True)
class _Arcs:
    start: int
    finals: torch.Tensor
    sources: torch.Tensor
    targets: torch.Tensor
    columns: torch.Tensor
    weights: torch.Tensor

    @classmethod
    def of(cls, machine: FlatFst, device: torch.device) -> "_Arcs":
        def tensor(array: np.ndarray, dtype: type) -> torch.Tensor:
            return torch.from_numpy(array.astype(dtype)).to(device)

        arcs, finals = machine.arcs, np.append(machine.finals, np.inf)  # an empty one starts at -1
        indices = (tensor(a, np.int64) for a in (machine.sources, arcs["next"], arcs["input"] - 1))
        sources, targets, columns = indices
        weights = tensor(-arcs["weight"], float)
        return cls(machine.start, tensor(-finals, float), sources, targets, columns, weights)

    def summed(self, values: torch.Tensor, states: torch.Tensor) -> torch.Tensor:
        """Returns, for each state, the log of the sum of exp(values) over its arcs."""
        tops = torch.full_like(self.finals, -torch.inf).scatter_reduce_(0, states, values, "amax")
        tops = tops.nan_to_num_(neginf=0)
        sums = torch.zeros_like(tops).index_add_(0, states, (values - tops[states]).exp_())
        return sums.log_() + tops


class _ForwardBackward(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, scores: torch.Tensor, arcs: _Arcs) -> torch.Tensor:
        alphas = [torch.full_like(arcs.finals, -torch.inf)]
        alphas[0][arcs.start] = 0
        for row in scores.double():
            arriving = alphas[-1][arcs.sources] + arcs.weights + row[arcs.columns]
            alphas.append(arcs.summed(arriving, arcs.targets))
        ctx.total = (alphas.pop() + arcs.finals).logsumexp(0)
        ctx.arcs, ctx.alphas = arcs, alphas
        ctx.save_for_backward(scores)
        return ctx.total.to(scores.dtype, copy=True)

    @staticmethod
    def backward(ctx: Any, slope: torch.Tensor) -> tuple[torch.Tensor, None]:
        (scores,), arcs = ctx.saved_tensors, ctx.arcs
        occupancies, beta = torch.zeros_like(scores, dtype=torch.float64), arcs.finals
        for frame in reversed(range(len(scores) if ctx.total.isfinite() else 0)):
            leaving = beta[arcs.targets] + arcs.weights + scores[frame].double()[arcs.columns]
            shares = (ctx.alphas[frame][arcs.sources] + leaving - ctx.total).exp_()
            occupancies[frame].index_add_(0, arcs.columns, shares)
            beta = arcs.summed(leaving, arcs.sources)
        return occupancies.to(scores.dtype) * slope, None
