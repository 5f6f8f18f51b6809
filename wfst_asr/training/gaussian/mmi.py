"""Maximum mutual information, by extended Baum-Welch (Gopalakrishnan et al.; Woodland and Povey).

The rivals of a transcript are all paths through a bigram of tied states, which is counted in the
alignments. So no lattices are needed, and the rivals always come from the current model.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch

from wfst_asr.acoustic.gaussian.emissions import Gaussians
from wfst_asr.acoustic.gaussian.gmm import GmmScorer
from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames, Mixtures
from wfst_asr.acoustic.gaussian.posteriors import Posteriors
from wfst_asr.training.checkpoints import State, Step
from wfst_asr.training.gaussian import passes
from wfst_asr.training.gaussian.shard_runner import ShardRunner
from wfst_asr.training.units import TARGET

_SCALE = 0.1  # of the acoustic scores and the HMMs' transitions
_CAUTION = 2.0  # Woodland and Povey's E
_SMOOTHING = 50.0  # frames that hold each Gaussian where it was
_LEAST_POSTERIOR = 0.01
_CELLS_AT_ONCE = 1 << 23


def steps(runner: ShardRunner, iterations: int) -> Iterator[Step]:
    for n in range(1, iterations + 1):
        yield Step(("mmi", n), partial(_iterate, runner, n), True)


def _iterate(runner: ShardRunner, number: int, state: State, folder: Path) -> State:
    model = runner.model(state)
    if number == 1:
        state, _ = runner.aligned(state, folder, runner.slack)
    hmms = model.hmms
    is_target = np.array([name.endswith(TARGET) for name in hmms.phones.names])
    trained = np.zeros(model.tied_states, bool)
    trained[hmms.tied_states_of(np.flatnonzero((is_target | ~is_target.any())[hmms.phone]))] = True
    sums = runner.sum(state, _collect, runner.sum(state, _count_pairs)["pairs"], trained)
    mixtures = extended_baum_welch(model.mixtures, sums["for"], sums["against"])
    model = replace(model, emissions=Gaussians(mixtures))
    return runner.recorded(
        state, folder, model, "mmi", number, sums["log_posterior"] / sums["frames"]
    )


def _count_pairs(sources: passes.Sources, name: str) -> passes.Sums:
    task = passes.Task(sources, name)
    states, size = task.best_states, task.model.tied_states
    follows = (states[:-1] >= 0) & (states[1:] >= 0)
    keys, counts = np.unique((states[:-1] * size + states[1:])[follows], return_counts=True)
    return {"pairs": passes.Keyed(keys, counts[:, None].astype(float))}


def _transitions(pairs: passes.Keyed, size: int) -> torch.Tensor:
    """[to, from]. Staying and leaving are scaled as in decoding; where it goes is not."""
    (source, target), counts = np.divmod(pairs.keys, size), pairs.rows[:, 0]
    total, leaving = (
        np.bincount(source, c, size)[source] for c in (counts, counts * (source != target))
    )
    onward = (leaving / total) ** _SCALE * counts / np.maximum(leaving, 1)
    chances = np.where(source == target, (counts / total) ** _SCALE, onward)
    return torch.sparse_coo_tensor(
        torch.tensor(np.stack([target, source])),
        torch.tensor(chances, dtype=torch.float32),
        (size, size),
        check_invariants=True,
    ).coalesce()


def state_posteriors(transitions: torch.Tensor, scores: list[torch.Tensor]) -> list[torch.Tensor]:
    """Forward-backward on several utterances at once. Any state may begin or end one."""
    lengths = torch.tensor([len(rows) for rows in scores])
    padded = torch.nn.utils.rnn.pad_sequence(scores).mT  # [frame, state, utterance]
    emissions = (padded - padded.amax(1, keepdim=True)).clamp_min_(-25).exp_().contiguous()
    found, back = torch.empty_like(emissions), transitions.T.coalesce()
    flow = torch.ones_like(emissions[0])
    for frame, emission in enumerate(emissions):
        flow = flow * emission
        found[frame] = flow = flow / flow.sum(0)
        flow = (transitions @ flow).clamp_min_(1e-12)
    flow = torch.ones_like(flow)
    for frame in reversed(range(len(emissions))):
        flow = torch.where(frame >= lengths - 1, 1.0, flow)
        found[frame] *= flow
        flow = flow * emissions[frame]
        flow = (back @ (flow / flow.sum(0))).clamp_min_(1e-12)
    found /= found.sum(1, keepdim=True)
    return [found[:length, :, n] for n, length in enumerate(lengths)]


def _collect(
    sources: passes.Sources, pairs: passes.Keyed, trained: np.ndarray, name: str
) -> passes.Sums:
    """Statistics for and against each Gaussian, from the speech of the trained states alone.

    What the transcript and its rivals agree on cancels.
    """
    task = passes.Task(sources, name)
    mixtures, size, cells = task.model.mixtures, task.model.tied_states, task.alignment[1]
    scorer, transitions = GmmScorer(mixtures), _transitions(pairs, size)
    used = np.unique(np.divmod(pairs.keys, size))
    counted = (task.best_states >= 0) & trained[task.best_states]
    spans = [span for span in task.shard.spans() if counted[span].any()]
    spans.sort(key=lambda span: span.stop - span.start)
    step = max(1, _CELLS_AT_ONCE // (size * int(np.diff(task.shard.bounds).max())))
    parts, log_posterior = [AlignedFrames(task.features[:0], used[:0], np.zeros(0))], 0.0
    for at in range(0, len(spans), step):
        batch, scores = spans[at : at + step], []
        for span in batch:
            scores.append(torch.full((span.stop - span.start, size), -1e9))
            scores[-1][:, used] = _SCALE * scorer.score(task.features[span], used)
        for span, rivals in zip(batch, state_posteriors(transitions, scores), strict=True):
            own = (cells["frame"] >= span.start) & (cells["frame"] < span.stop)
            index, excess = (cells["frame"][own] - span.start, task.states[own]), -rivals.numpy()
            log_posterior += np.log(1e-6 - excess[index]) @ (
                cells["weight"][own] * counted[span][index[0]]
            )
            np.add.at(excess, index, cells["weight"][own])
            frames, states = np.nonzero(
                (abs(excess) > _LEAST_POSTERIOR) & trained & counted[span, None]
            )
            parts.append(AlignedFrames(task.features[span][frames], states, excess[frames, states]))

    found, sums = (
        AlignedFrames.joined(parts),
        {"log_posterior": log_posterior, "frames": counted.sum()},
    )
    for side, chosen in (("for", found.weights > 0), ("against", found.weights < 0)):
        part = AlignedFrames(
            found.features[chosen], found.states[chosen], abs(found.weights[chosen])
        )
        sums[side] = Posteriors(mixtures, part).statistics()
    return sums


def extended_baum_welch(
    mixtures: Mixtures, supporting: np.ndarray, opposing: np.ndarray
) -> Mixtures:
    """Each Gaussian's constant D is twice the least that keeps its variances positive, or more."""
    means, variances, size = (
        mixtures.means.astype(float),
        mixtures.variances,
        mixtures.means.shape[2],
    )
    net = supporting - opposing
    count = net[..., -1:]
    first = net[..., :size] - count * means  # about the old means
    second = net[..., size:-1] - 2 * means * net[..., :size] + count * means**2
    b, c = second + count * variances, second * count - first**2
    least = (np.sqrt(np.maximum(b * b - 4 * variances * c, 0)) - b) / (2 * variances)
    constant = (
        np.maximum(2 * least.max(axis=2, keepdims=True), _CAUTION * opposing[..., -1:]) + _SMOOTHING
    )
    shift = first / (count + constant)
    new = (second + constant * variances) / (count + constant) - shift**2
    return replace(
        mixtures, means=(means + shift).astype(np.float32), variances=new.astype(np.float32)
    )
