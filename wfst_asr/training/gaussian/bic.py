"""Choosing each state's number of Gaussians by the Bayesian information criterion (IBM).

On fixed alignments, every state is trained at each size of a ladder. Any weight of the penalty,
or any total, is then only a choice among those.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.gaussian.emissions import Gaussians
from wfst_asr.training.checkpoints import Step, TrainingState
from wfst_asr.training.gaussian import estimation, passes
from wfst_asr.training.gaussian.shard_runner import ShardRunner, likelihood
from wfst_asr.training.options import TrainingOptions
from wfst_asr.training.shards import load_arrays, save_arrays

_LADDER = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 26, 32, 48, 64)
_ITERATIONS = 3  # at each size


def steps(runner: ShardRunner, options: TrainingOptions, total: int) -> Iterator[Step]:
    yield Step("ladder", partial(_climb, runner), True)
    settings = (options.allocation, options.bic_weight, options.gaussians or total)
    yield Step(settings, partial(_choose, runner, *settings), True)
    for n in range(1, 1 + options.realignments):
        yield Step(("realign", n), partial(_realign, runner, n))


def best_sizes(
    likelihoods: np.ndarray, sizes: np.ndarray, frames: np.ndarray, dimension: int, weight: float
) -> np.ndarray:
    """Returns the rung that maximises each state's BIC. The first two are [rung, state]."""
    penalties = weight * (2 * dimension + 1) * sizes * np.log(np.maximum(frames, 2)) / 2
    return (likelihoods - penalties).argmax(axis=0)


def rungs_for_total(
    likelihoods: np.ndarray, sizes: np.ndarray, frames: np.ndarray, dimension: int, total: int
) -> np.ndarray:
    """Returns what `best_sizes` does, at the weight that gives about `total` Gaussians.

    A weight under 1 would only reward the states that have most to overfit. So what is left at 1
    goes to the states that have fewest, and among those to the ones with most frames.
    """
    weights, states = np.geomspace(1e3, 1, 500), np.arange(len(frames))
    choices = [best_sizes(likelihoods, sizes, frames, dimension, weight) for weight in weights]
    least, rarity = choices[-1], (-frames).argsort().argsort() / len(frames)
    for level in np.arange(0, len(sizes) - 1, 0.02):
        choices.append(np.maximum(least, np.ceil(level - rarity).astype(int)))
    return min(choices, key=lambda rungs: abs(sizes[rungs, states].sum() - total))


def _climb(runner: ShardRunner, state: TrainingState, folder: Path) -> TrainingState:
    model, sums = runner.model(state), runner.sum(state, passes.accumulate)
    mixtures = estimation.estimate_mixtures(sums["gaussians"].sum(axis=1, keepdims=True))
    frames, likelihoods, sizes = sums["gaussians"][..., -1].sum(axis=1), [], []
    for rung, size in enumerate(_LADDER):
        mixtures = estimation.grow_mixtures(mixtures, frames, size)
        for _ in range(_ITERATIONS if rung else 1):
            state = runner.saved(
                state, folder, model := replace(model, emissions=Gaussians(mixtures))
            )
            sums = runner.sum(state, passes.accumulate)
            mixtures = estimation.estimate_mixtures(sums["gaussians"])
        own = model.mixtures
        save_arrays(
            folder / f"rung-{rung}",
            means=own.means,
            variances=own.variances,
            weights=own.weights[:, 0],
        )
        likelihoods.append(sums["by_state"])
        sizes.append(np.count_nonzero(own.weights[:, 0], axis=1))
        if rung and sizes[-1].sum() < 1.1 * sizes[-2].sum():  # the data supports little more
            break
    save_arrays(
        folder / "ladder", likelihoods=np.array(likelihoods), sizes=np.array(sizes), frames=frames
    )
    return state


def _choose(
    runner: ShardRunner,
    allocation: str,
    weight: float,
    total: int,
    state: TrainingState,
    folder: Path,
) -> TrainingState:
    model, source = runner.model(state), runner.work / state.model
    ladder, states = load_arrays(source / "ladder")[1], np.arange(model.tied_states)
    table = ladder["likelihoods"], ladder["sizes"], ladder["frames"], model.front_end.dimension
    if allocation == "uniform":
        rungs = np.full(len(states), abs(ladder["sizes"].sum(axis=1) - total).argmin())
    else:
        rungs = best_sizes(*table, weight) if weight else rungs_for_total(*table, total)

    found = {rung: load_arrays(source / f"rung-{rung}")[1] for rung in np.unique(rungs)}
    widest = max(arrays["weights"].shape[1] for arrays in found.values())
    means = np.zeros((len(states), widest, model.front_end.dimension))
    chosen = {"means": means, "variances": means + 1, "weights": means[..., 0].copy()}
    for rung, arrays in found.items():
        for name, array in arrays.items():
            chosen[name][rungs == rung, : array.shape[1]] = array[rungs == rung]
    sums = {
        "log_likelihood": ladder["likelihoods"][rungs, states].sum(),
        "frames": ladder["frames"].sum(),
    }
    model = replace(model, emissions=Gaussians(estimation.continuous(**chosen)))
    return runner.recorded(state, folder, model, allocation, 0, likelihood(state, sums))


def _realign(runner: ShardRunner, number: int, state: TrainingState, folder: Path) -> TrainingState:
    state = runner.aligned(state, folder)
    model = runner.model(state)
    for _ in range(2):
        sums = runner.sum(state, passes.accumulate)
        model = replace(model, emissions=Gaussians(estimation.estimate_mixtures(sums["gaussians"])))
        state = runner.saved(state, folder, model)
    return runner.recorded(
        state, folder, model, state.history[-1]["stage"], number, likelihood(state, sums)
    )
