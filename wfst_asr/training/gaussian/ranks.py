"""The table of rank likelihoods (IBM): how often the right state has each rank."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.gaussian.emissions import Gaussians
from wfst_asr.acoustic.gaussian.gmm import GmmScorer
from wfst_asr.training.checkpoints import TrainingState
from wfst_asr.training.gaussian import passes
from wfst_asr.training.gaussian.shard_runner import ShardRunner

RANKS = 100
_SCALE, _BEAM = 2, 14.0  # the table spans about half of what the log-likelihoods of its ranks do
_SAMPLING = 3


def add_ranks(runner: ShardRunner, state: TrainingState, folder: Path) -> TrainingState:
    model = runner.model(state)
    table = rank_table(runner.sum(state, _count)["ranks"], model.tied_states)
    decoding = {"acoustic_scale": _SCALE * model.options["acoustic_scale"], "beam": _BEAM}
    return runner.saved(
        state,
        folder,
        replace(
            model,
            emissions=Gaussians(model.mixtures, model.adapted, table),
            options={**model.options, **decoding},
        ),
    )


def rank_table(counts: np.ndarray, tied_states: int) -> np.ndarray:
    """Log chances that never rise. The last count is shared by all states of lower rank."""
    shares = counts + 0.5
    shares[-1] /= max(tied_states - RANKS, 1)
    return np.log(np.sort(shares)[::-1] / counts.sum()).astype(np.float32)


def _count(sources: passes.Sources, name: str) -> passes.Sums:
    task = passes.PassTask(sources, name)
    scorer, counts = GmmScorer(task.model.adapted or task.model.mixtures), np.zeros(RANKS + 1)
    frames = np.flatnonzero(task.best_states >= 0)[::_SAMPLING]
    for block in np.array_split(frames, 1 + len(frames) // 256):
        scores = scorer.score(task.features[block], np.arange(task.model.tied_states)).numpy()
        own = scores[np.arange(len(block)), task.best_states[block], None]
        counts += np.bincount((scores > own).sum(axis=1).clip(max=RANKS), minlength=RANKS + 1)
    return {"ranks": counts}
