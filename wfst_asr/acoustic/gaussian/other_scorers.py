"""Two more ways to score Gaussians: from run-length encoded weights, and by rank."""

import numpy as np

from wfst_asr import _core
from wfst_asr.acoustic.gaussian.gmm import GmmScorer
from wfst_asr.acoustic.gaussian.mixtures import Mixtures
from wfst_asr.acoustic.gaussian.run_lengths import RunLengths
from wfst_asr.errors import InputError
from wfst_asr.util.extras import installed

with installed():
    import torch


class RunLengthScorer(GmmScorer):
    """The same scores. torch gives the densities, and the core mixes them along the runs."""

    def __init__(self, mixtures: Mixtures, device: str = "cpu", rough: bool = False) -> None:
        super().__init__(mixtures, device, rough)
        runs = RunLengths.encode(mixtures.weights, mixtures.codebook)
        if runs is None or mixtures.kind == "continuous":
            raise InputError(
                "scoring from runs needs the quantised weights of en-us or of a model trained "
                "with --codebooks, and no MAP adaptation; leave the option out"
            )
        _, streams, size = mixtures.weights.shape
        counts = np.bincount(mixtures.codebook, minlength=len(mixtures.means))
        ends = np.cumsum(runs.lengths).searchsorted(
            np.cumsum(counts.repeat(streams) * size), "right"
        )
        self._forms = [self.shared_form(np.array([n])) for n in range(len(counts))]
        self._palette, self._codes = runs.palette, np.split(runs.codes, ends[:-1])

    @torch.inference_mode()
    def score(self, frames: np.ndarray, states: np.ndarray, spread: float = 1.0) -> torch.Tensor:
        if not len(frames):
            return torch.zeros(0, len(states))
        wanted, columns = np.unique(states, return_inverse=True)
        scores, owners = np.zeros((len(wanted), len(frames)), np.float32), self._mixtures.codebook
        terms, streams = self.terms(frames, spread, len(frames)), self._mixtures.weights.shape[1]
        for codebook in np.unique(owners[wanted]):
            is_wanted = np.isin(np.flatnonzero(owners == codebook), wanted)
            outputs = np.where(is_wanted, np.cumsum(is_wanted) - 1, -1).astype(np.int32)
            gaussians, shift = self._forms[codebook]
            densities = self.densities(gaussians, terms)
            mixed = np.zeros((streams, is_wanted.sum(), len(frames)), np.float32)
            for stream, rows in enumerate(densities.cpu().numpy()):
                codes = self._codes[codebook * streams + stream]
                _core.mix_runs(codes, self._palette, outputs, rows, mixed[stream])
            scores[owners[wanted] == codebook] = np.log(mixed).sum(axis=0) - shift
        scores -= frames.shape[1] / 2 * np.log(min(spread, 1))
        return torch.from_numpy(scores[columns].T.copy())


class RankScorer:
    """IBM's labeller: a state scores by its rank among all, and those after the best alike.

    `table` has the log-likelihood of each rank, and last that of all the others.
    """

    def __init__(self, gmm: GmmScorer, table: np.ndarray, tied_states: int) -> None:
        self._gmm, self._table, self._all = gmm, torch.tensor(table), np.arange(tied_states)

    @torch.inference_mode()
    def score(self, frames: np.ndarray, states: np.ndarray, spread: float = 1.0) -> torch.Tensor:
        exact = self._gmm.score(frames, self._all, spread).cpu()
        best = exact.topk(min(len(self._table) - 1, len(self._all)), dim=1).indices
        ranked = torch.full_like(exact, float(self._table[-1]))
        ranked.scatter_(1, best, self._table[: best.shape[1]].expand_as(best))
        return ranked[:, torch.tensor(states)]
