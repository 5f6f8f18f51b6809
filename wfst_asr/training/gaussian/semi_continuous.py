"""Whisper's tied mixtures: all states share one codebook of Gaussians for each stream."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.gaussian.emissions import Gaussians
from wfst_asr.acoustic.gaussian.mixtures import Mixtures
from wfst_asr.acoustic.gaussian.posteriors import GaussianPosteriors
from wfst_asr.acoustic.gaussian.run_lengths import quantised
from wfst_asr.training.checkpoints import Step, TrainingState
from wfst_asr.training.gaussian import estimation, passes
from wfst_asr.training.gaussian.shard_runner import ShardRunner, likelihood
from wfst_asr.training.options import TrainingOptions

_FLOOR = 0.05  # of a codeword's weight, against all being equal
_SMOOTHING = 20.0  # frames of a state's root that join its own
_PRIOR_FRAMES = 5.0


def steps(runner: ShardRunner, options: TrainingOptions) -> Iterator[Step]:
    settings, count = (options.codebooks, options.codewords), max(2, options.iterations // 2)
    yield Step(("codebooks", settings), partial(_begin, runner, *settings))
    for n in range(1, count + 1):
        yield Step(("tied mixtures", n), partial(_iterate, runner, n))
    yield runner.alignment_step()


def _begin(
    runner: ShardRunner, codebooks: int, size: int, state: TrainingState, folder: Path
) -> TrainingState:
    """Codewords start as Gaussians of the continuous model, each far from those before it."""
    model = runner.model(state)
    present, rng = model.mixtures.weights[:, 0] > 0, np.random.default_rng(0)
    pool, spreads = model.mixtures.means[present], model.mixtures.variances[present]
    dimension = pool.shape[1]
    stream = (np.arange(dimension) * codebooks // dimension).astype(np.int32)
    if codebooks == 4 and not passes.cepstral(model).projection:  # Sphinx-II's: the energies apart
        block, order = np.divmod(np.arange(dimension), passes.cepstral(model).cepstra.size)
        stream = np.where(order, block, 3).astype(np.int32)
    means = np.zeros((1, size, dimension), np.float32)
    for own in (stream == n for n in range(codebooks)):
        points, nearest = (
            pool[:, own] / np.sqrt(spreads[:, own].mean(axis=0)),
            np.full(len(pool), 1e9),
        )
        for codeword in range(size):
            picked = rng.choice(len(pool), p=nearest / nearest.sum())
            means[0, codeword, own] = pool[picked, own]
            nearest = np.minimum(nearest, ((points - points[picked]) ** 2).sum(axis=1) + 1e-6)
    mixtures = Mixtures(
        means,
        0 * means + spreads.mean(axis=0),
        np.full((model.tied_states, codebooks, size), 1 / size, np.float32),
        np.zeros(model.tied_states, np.int32),
        stream,
    )
    return runner.saved(state, folder, replace(model, emissions=Gaussians(mixtures)))


def _accumulate(sources: passes.Sources, name: str) -> passes.Sums:
    task = passes.PassTask(sources, name)
    frames = task.frames()
    posteriors = GaussianPosteriors(task.model.mixtures, frames)
    return {
        "gaussians": posteriors.statistics(),
        "weights": posteriors.weight_counts(),
        "log_likelihood": float(posteriors.log_likelihoods().sum(dtype=float)),
        "frames": float(frames.weights.sum(dtype=float)),
    }


def _iterate(runner: ShardRunner, number: int, state: TrainingState, folder: Path) -> TrainingState:
    model, sums = runner.model(state), runner.sum(state, _accumulate)
    old, size = model.mixtures, model.front_end.dimension
    counts = sums["gaussians"][..., 2 * size + old.stream] + _PRIOR_FRAMES
    means = (sums["gaussians"][..., :size] + _PRIOR_FRAMES * old.means) / counts
    squares = sums["gaussians"][..., size : 2 * size] + _PRIOR_FRAMES * (
        old.variances + old.means**2
    )
    variances = squares / counts - means**2
    variances = np.maximum(
        variances, estimation.VARIANCE_FLOOR * (variances.mean(axis=1) + means.var(axis=1))
    )

    roots, pooled = model.hmms.roots(), np.full(old.weights.shape, 1e-6)
    np.add.at(pooled, roots, sums["weights"])
    weights = sums["weights"] + _SMOOTHING * (pooled / pooled.sum(axis=2, keepdims=True))[roots]
    weights = quantised(weights / weights.sum(axis=2, keepdims=True), _FLOOR / weights.shape[2])
    mixtures = replace(
        old, means=means.astype(np.float32), variances=variances.astype(np.float32), weights=weights
    )
    return runner.recorded(
        state,
        folder,
        replace(model, emissions=Gaussians(mixtures)),
        "tied mixtures",
        number,
        likelihood(state, sums),
    )
