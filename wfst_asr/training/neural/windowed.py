"""Training any torch module to tell the tied states of our alignments apart."""

import uuid
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.gaussian.posteriors import class_statistics
from wfst_asr.acoustic.neural.windowed import (
    BUILT_IN,
    Factory,
    WindowedNeural,
    find_factory,
    name_of,
)
from wfst_asr.acoustic.neural.windowed_torch import Classifier
from wfst_asr.errors import InputError
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.training.checkpoints import Step, TrainingState
from wfst_asr.training.gaussian import estimation, passes
from wfst_asr.training.gaussian.shard_runner import ShardRunner
from wfst_asr.training.options import TrainingOptions
from wfst_asr.util.devices import seeded
from wfst_asr.util.extras import installed

with installed():
    import torch

_BATCH, _LEAST_STEPS = 256, 300
_SHARDS_AT_ONCE = 12  # are in memory, and shuffled together
_EXAMPLES = 1500  # of each category in an epoch of CSLU's, at most
_CHANNEL_NOISE = 0.25  # in standard deviations: a random offset of all frames of a window
_DECODING = {"cslu": {"acoustic_scale": 0.2, "beam": 20.0, "duration_weight": 0.5}}
_OTHER_DECODING = {"acoustic_scale": 0.14, "beam": 18.0}


def steps(runner: ShardRunner, options: TrainingOptions) -> Iterator[Step]:
    """They follow those of the Gaussians."""
    if factory := options.network:  # a user's code may have changed, so that is always run again
        settings = (name_of(factory), options.epochs, factory in BUILT_IN or uuid.uuid4().hex)
        work = partial(train_network, runner, factory, options.epochs, runner.workers.jobs)
        yield Step(settings, work, True)


def train_network(
    runner: ShardRunner,
    factory: str | Factory,
    epochs: int,
    threads: int,
    state: TrainingState,
    folder: Path,
) -> TrainingState:
    """Returns the state with a network for its Gaussians, trained on their alignments."""
    model, name = runner.model(state), name_of(factory)
    layout, window = ("cslu", 5) if name == "cslu" else ("window", 25)
    front_end = replace(passes.cepstral(model), layout=layout, projection=())
    moments = runner.sum(state, _moments, front_end)["moments"]
    states = np.flatnonzero(moments[:, -1])
    counts = moments[states, -1]
    sampled = np.minimum(counts, _EXAMPLES) if name == "cslu" else counts
    priors = np.log(sampled / sampled.sum()).astype(np.float32)
    one = estimation.estimate_mixtures(moments[:, None])  # Gaussian for each state
    network = WindowedNeural(name, window, states, priors, one.means[:, 0], one.variances[:, 0], {})
    options = {**model.options, **_DECODING.get(name, _OTHER_DECODING)}
    model = replace(model, front_end=front_end, emissions=network, options=options)
    output_of, chance = np.zeros(model.tied_states, int), np.zeros(model.tied_states + 1)
    output_of[states], chance[states] = np.arange(len(states)), sampled / counts
    sources, rng = runner.sources(state), np.random.default_rng(0)

    def batches() -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        names = rng.permutation(state.shard_names)
        for group in np.array_split(names, -(-len(names) // _SHARDS_AT_ONCE)):
            rows, labels = [], []
            for task in (passes.PassTask(sources, name) for name in group):
                kept = rng.random(len(task.best_states)) < chance[task.best_states]
                rows.append(task.shard.features(front_end)[kept])
                labels.append(output_of[task.best_states[kept]])
            x, y = torch.from_numpy(np.concatenate(rows)), torch.from_numpy(np.concatenate(labels))
            if network.has_garbage:
                x, y = _with_garbage(x, y, window, len(states))
            for batch in torch.randperm(len(x)).tensor_split(1 + len(x) // _BATCH):
                if len(batch) > 1:
                    yield x[batch], y[batch]

    with seeded(threads):
        module = Classifier(
            find_factory(factory), window, front_end.dimension, len(states) + network.has_garbage
        )
        _, mean, variance = estimation.parts(moments.sum(axis=0))
        module.mean.copy_(torch.tensor(mean))
        module.scale.copy_(torch.tensor(variance + 1e-8).rsqrt())
        updates = sampled.sum() / _BATCH
        epochs = max(epochs, int(_LEAST_STEPS / updates))
        optimiser, step = torch.optim.AdamW(module.parameters(), weight_decay=0.05), 0
        for epoch in range(1, epochs + 1):
            losses = []
            for step, (x, y) in enumerate(batches(), step + 1):  # noqa: B020
                done = min(step / (updates * epochs), 1)
                optimiser.param_groups[0]["lr"] = (1e-2 if name == "cslu" else 3e-3) * min(
                    done / 0.05, 1.01 - done
                )
                offset = torch.randn(len(x), x.shape[1] // window).repeat(1, window) / module.scale
                loss = torch.nn.functional.cross_entropy(module(x + _CHANNEL_NOISE * offset), y)
                optimiser.zero_grad()
                loss.backward()
                optimiser.step()
                losses.append(loss.item())
            if not np.isfinite(losses).all():
                raise InputError(f"the loss of {name} is no longer a number; check the network")
            weights = {key: value.numpy() for key, value in module.state_dict().items()}
            model = replace(model, emissions=replace(network, weights=weights))
            state = runner.recorded(state, folder, model, "network", epoch, -float(np.mean(losses)))
    return state


def _moments(sources: passes.Sources, front_end: CepstralFrontEnd, name: str) -> passes.Sums:
    task = passes.PassTask(sources, name)
    kept, size = task.best_states >= 0, task.model.tied_states
    features = task.shard.features(front_end)[kept]
    return {
        "moments": class_statistics(features, task.best_states[kept], np.ones(len(features)), size)
    }


def _with_garbage(
    x: torch.Tensor, y: torch.Tensor, window: int, label: int
) -> tuple[torch.Tensor, torch.Tensor]:
    """Its examples are windows whose frames come from different places, as no speech does."""
    frames, count = x.unflatten(1, (window, -1)), 1 + len(x) // 50
    garbage = frames[torch.randint(len(x), (count, window)), torch.arange(window)].flatten(1)
    return torch.cat([x, garbage]), torch.cat([y, y.new_full((count,), label)])
