"""Lattice-free MMI (Povey et al., 2016), over a bigram of the network's outputs.

Tied states know their neighbours, so that bigram stands in for a phone trigram, as in Xiong et
al. (2016), and one sparse product takes a whole batch through a row.
"""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.search.chain import align_chain
from wfst_asr.training.neural.batches import Labels
from wfst_asr.util.extras import installed

with installed():
    import torch

_LEAK = 0.02  # the share of every step that may go to any state
_LEAST_COUNT = 2
_SLACK = 2  # rows by which the edge of a phone may move in the numerator


def count_pairs(sequences: Iterable[np.ndarray], outputs: int) -> np.ndarray:
    """How often each output follows each."""
    counts = np.zeros((outputs, outputs), np.float32)
    for sequence in sequences:
        np.add.at(counts, (sequence[:-1], sequence[1:]), 1)
    return counts


class Mmi:
    def __init__(
        self, hmms: Hmms, output_of: np.ndarray, counts: np.ndarray, device: torch.device
    ) -> None:
        """`output_of` each tied state; `counts` as from `count_pairs`."""
        self._hmms, self._output_of = hmms, output_of
        anywhere = (counts.sum(axis=0) + 1) / (counts.sum() + len(counts))
        kept = counts * (counts >= _LEAST_COUNT)
        seen = (1 - _LEAK) * kept / np.maximum(kept.sum(axis=1, keepdims=True), 1)
        self._costs, self._first = -np.log(seen + _LEAK * anywhere), np.log(anywhere).tolist()
        self._start = torch.tensor(anywhere, dtype=torch.float32, device=device)[:, None]
        with warnings.catch_warnings(action="ignore"):  # that sparse tensors are new
            self._backward, self._forward = (
                torch.tensor(m, dtype=torch.float32).to_sparse_csr().to(device)
                for m in (seen, seen.T)
            )

    def numerator(
        self, scores: torch.Tensor, labels: Sequence[Labels]
    ) -> tuple[torch.Tensor, float]:
        """The occupancies and the log-likelihood of the paths that keep near the labels.

        `scores` are log-likelihoods by example, row and output.
        """
        hmms, plain, total = self._hmms, scores.float().cpu().numpy(), 0.0
        occupancies = np.zeros(plain.shape, np.float32)
        for its_scores, its_occupancies, (chosen, bounds) in zip(
            plain, occupancies, labels, strict=True
        ):
            rows, offsets = hmms.rows_of(chosen)
            outputs, sizes = self._output_of[hmms.tied[rows]], np.diff(offsets)
            reached = np.minimum(np.arange(len(rows))[:, None] + np.arange(3), len(rows))
            costs = np.where(
                reached < len(rows),
                self._costs[outputs[:, None], np.append(outputs, 0)[reached]],
                0,
            )
            costs[np.isinf(hmms.transitions[rows])] = np.inf
            begin, end = (
                np.repeat(bounds[:-1] - _SLACK, sizes),
                np.repeat(bounds[1:] + _SLACK, sizes),
            )
            likelihood, cells, _ = align_chain(
                outputs, begin, end, costs, its_scores, best_only=False
            )
            np.add.at(its_occupancies, (cells["frame"], outputs[cells["state"]]), cells["weight"])
            total += likelihood + self._first[outputs[0]]
        return torch.from_numpy(occupancies).to(scores.device), total

    def denominator(self, scores: torch.Tensor) -> tuple[torch.Tensor, float]:
        """The occupancies and the log-likelihood of all paths."""
        tops = scores.amax(dim=2, keepdim=True)
        emitted = (scores - tops).clamp_(min=-40).exp_().permute(1, 2, 0).contiguous()
        forward, sums = torch.empty_like(emitted), torch.empty_like(emitted[:, 0])
        arriving, leak = self._start, (_LEAK * self._start).expand_as(emitted[0]).contiguous()
        for row, alpha in enumerate(forward):
            torch.sum(torch.mul(arriving, emitted[row], out=alpha), dim=0, out=sums[row])
            arriving = torch.addmm(leak, self._forward, alpha.div_(sums[row]))
        beta = torch.ones_like(emitted[0])
        for row in reversed(range(len(forward))):
            forward[row] *= beta
            beta.mul_(emitted[row]).div_(sums[row])
            beta = (self._backward @ beta).add_(leak[:, 0] @ beta)
        return forward.permute(2, 0, 1), float(sums.log().sum() + tops.sum())
