"""Maximum mutual information, by extended Baum-Welch (Gopalakrishnan et al.; Woodland and Povey).

The rivals of a transcript are all paths through a bigram of tied states, which is counted in the
alignments. So no lattices are needed, and the rivals always come from the current model. They are
boosted where their phone is wrong (Povey et al.). Each Gaussian is drawn towards its maximum
likelihood estimate, and training stops once an iteration is no better on speech that it sets aside.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.gaussian.emissions import Gaussians
from wfst_asr.acoustic.gaussian.gmm import GmmScorer
from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames, Mixtures
from wfst_asr.acoustic.gaussian.posteriors import GaussianPosteriors
from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.corpus.recordings import Recording
from wfst_asr.errors import log
from wfst_asr.search.chain import align_chain
from wfst_asr.search.states import contexts_of
from wfst_asr.training.checkpoints import Step, TrainingState
from wfst_asr.training.gaussian import estimation, passes
from wfst_asr.training.gaussian.shard_runner import ShardRunner
from wfst_asr.training.options import TrainingOptions
from wfst_asr.training.units import TARGET
from wfst_asr.util.extras import installed

with installed():
    import torch

_SCALE = 0.1  # of the acoustic scores and the HMMs' transitions
_BOOST = 0.1  # what a rival gains for each frame in the wrong phone
_SLACK = 6  # frames by which the edges of the transcript's phones may move
_CAUTION = 2.0  # Woodland and Povey's E
_SMOOTHING = 50.0  # frames of the maximum likelihood estimate that join each Gaussian's own
_SET_ASIDE = 10  # one speaker in this many or, if there are fewer, one utterance
_LEAST_POSTERIOR = 0.02
_CELLS_AT_ONCE = 1 << 22


def steps(
    runner: ShardRunner, options: TrainingOptions, recordings: Sequence[Recording]
) -> Iterator[Step]:
    speakers = sorted({recording.speaker for recording in recordings})
    chosen = set(speakers[_SET_ASIDE - 1 :: _SET_ASIDE])
    aside = [r for r in recordings if r.speaker in chosen] or recordings[1::_SET_ASIDE]
    iterate = partial(_iterate, runner, bool(options.target_words), {r.id for r in aside})
    for n in range(1, options.mmi + 1):
        yield Step(("boosted mmi", n, bool(options.target_words)), partial(iterate, n), True)


def _iterate(
    runner: ShardRunner,
    hybrid: bool,
    aside: set[str],
    number: int,
    state: TrainingState,
    folder: Path,
) -> TrainingState:
    model, last = runner.model(state), state.history[-1]
    if number > 1 and last["iteration"] < number - 1:
        return state
    names, phones = model.hmms.phones.names, _phones_of(model.hmms)
    trained = np.array([name.endswith(TARGET) or not hybrid for name in names])[phones]
    common = runner.sum(state, _count_pairs)["pairs"], trained, aside

    def objective(state: TrainingState) -> float:
        sums = runner.sum(state, _collect, *common, True)
        return sums["log_posterior"] / max(sums["frames"], 1)

    if number == 1:
        state = runner.recorded(state, folder, model, "mmi", 0, objective(state))
    sums, old = runner.sum(state, _collect, *common, False), model.mixtures
    likeliest = estimation.estimate_mixtures(runner.sum(state, passes.accumulate)["gaussians"])
    prior = np.dstack(
        [likeliest.means, likeliest.variances + likeliest.means**2, old.weights[:, 0] ** 0]
    )
    supporting = sums["for"] + _SMOOTHING * prior * trained[:, None, None]
    new = replace(model, emissions=Gaussians(extended_baum_welch(old, supporting, sums["against"])))
    found = objective(runner.saved(state, folder, new))
    if found < state.history[-1]["log_likelihood"]:
        log.info("MMI stops, since iteration %d is no better on the speech set aside", number)
        return runner.saved(state, folder, model)
    return runner.recorded(state, folder, new, "mmi", number, found)


def _phones_of(hmms: Hmms) -> np.ndarray:
    """For each tied state."""
    phones = np.zeros(hmms.tied.max() + 1, int)
    phones[hmms.tied] = np.repeat(hmms.phone, np.diff(hmms.offsets))
    return phones


def _count_pairs(sources: passes.Sources, name: str) -> passes.Sums:
    task = passes.PassTask(sources, name)
    states, size = task.best_states, task.model.tied_states
    follows = (states[:-1] >= 0) & (states[1:] >= 0)
    keys, counts = np.unique((states[:-1] * size + states[1:])[follows], return_counts=True)
    return {"pairs": passes.Keyed(keys, counts[:, None].astype(float))}


def _transitions(pairs: passes.Keyed, size: int, used: np.ndarray) -> torch.Tensor:
    """[to, from], among the `used` states. Staying and leaving are scaled; where it goes is not."""
    (source, target), counts = np.divmod(pairs.keys, size), pairs.rows[:, 0]
    total, leaving = (
        np.bincount(source, c, size)[source] for c in (counts, counts * (source != target))
    )
    onward = (leaving / total) ** _SCALE * counts / np.maximum(leaving, 1)
    chances = np.where(source == target, (counts / total) ** _SCALE, onward)
    return torch.sparse_coo_tensor(
        torch.tensor(used.searchsorted([target, source])),
        torch.tensor(chances, dtype=torch.float32),
        (len(used), len(used)),
        check_invariants=True,
    )


def state_posteriors(
    transitions: torch.Tensor, scores: list[torch.Tensor]
) -> list[tuple[torch.Tensor, float]]:
    """Forward-backward on several utterances at once. Any state may begin or end one.

    Returns the posteriors of each, and the log of the sum over its paths.
    """
    lengths = torch.tensor([len(rows) for rows in scores])
    padded = torch.nn.utils.rnn.pad_sequence(scores).mT  # [frame, state, utterance]
    totals = padded.amax(1)
    emissions = (padded - totals[:, None]).clamp_min_(-25).exp_().contiguous()
    with warnings.catch_warnings(action="ignore"):  # that this much faster layout is new
        onward, back = transitions.to_sparse_csr(), transitions.T.to_sparse_csr()
    found = torch.empty_like(emissions)
    flow = torch.ones_like(emissions[0])
    for frame, emission in enumerate(emissions):
        total = flow.mul_(emission).sum(0)
        totals[frame] += total.log()
        flow = (onward @ torch.div(flow, total, out=found[frame])).clamp_min_(1e-12)
    flow = torch.ones_like(flow)
    for frame in reversed(range(len(emissions))):
        flow = torch.where(frame >= lengths - 1, 1.0, flow)
        found[frame] *= flow
        flow = flow * emissions[frame]
        flow = (back @ (flow / flow.sum(0))).clamp_min_(1e-12)
    found = found.div_(found.sum(1, keepdim=True)).mT.contiguous()
    return [(found[:end, n], float(totals[:end, n].sum())) for n, end in enumerate(lengths)]


def _transcript_posteriors(
    hmms: Hmms, segments: np.ndarray, scores: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, float]:
    """As `state_posteriors`, over the paths of one utterance's segments."""
    rows, offsets = hmms.rows_of(hmms.table[contexts_of(hmms, segments)])
    owners, states = segments.repeat(np.diff(offsets)), used.searchsorted(hmms.tied[rows])
    total, cells, _ = align_chain(
        states, owners["start"] - _SLACK, owners["end"] + _SLACK, _SCALE * hmms.transitions[rows],
        scores, best_only=False,
    )  # fmt: skip
    found = np.zeros_like(scores)
    np.add.at(found, (cells["frame"], states[cells["state"]]), cells["weight"])
    return found, total


def _collect(
    sources: passes.Sources,
    pairs: passes.Keyed,
    trained: np.ndarray,
    aside: set[str],
    of_aside: bool,
    name: str,
) -> passes.Sums:
    """The objective on the utterances set aside, or the statistics for and against each Gaussian
    on the others. Only those with a trained state count, and what both sides agree on cancels.
    """
    task = passes.PassTask(sources, name)
    hmms, mixtures, best, segments = (
        task.model.hmms,
        task.model.mixtures,
        task.best_states,
        task.alignment[0],
    )
    used, phones = hmms.tied_states_of(np.unique(hmms.table[hmms.table >= 0])), _phones_of(hmms)
    scorer, transitions = GmmScorer(mixtures), _transitions(pairs, len(phones), used)
    boosts = torch.tensor(_BOOST * (phones[:, None] != phones[used]), dtype=torch.float32)
    aligned = [
        u for u in zip(task.shard.ids, task.shard.spans(), strict=True) if best[u[1].start] >= 0
    ]
    pieces = np.split(segments, np.flatnonzero(segments["start"] == 0))[1:]
    utterances = [
        (span, own)
        for (utterance, span), own in zip(aligned, pieces, strict=True)
        if (utterance in aside) == of_aside and trained[best[span]].any()
    ]
    utterances.sort(key=lambda utterance: utterance[0].stop - utterance[0].start)
    step = max(1, _CELLS_AT_ONCE // (len(used) * int(np.diff(task.shard.bounds).max())))
    parts = [AlignedFrames(task.features[:0], used[:0], np.zeros(0))]
    sums: passes.Sums = {"log_posterior": 0.0, "frames": 0}
    for at in range(0, len(utterances), step):
        batch = utterances[at : at + step]
        scores = [_SCALE * scorer.score(task.features[span], used) for span, _ in batch]
        boosted = [rows + boosts[best[span]] for (span, _), rows in zip(batch, scores, strict=True)]
        for (span, own), rows, (rivals, whole) in zip(
            batch, scores, state_posteriors(transitions, boosted), strict=True
        ):
            excess, total = _transcript_posteriors(hmms, own, rows.numpy(), used)
            excess -= rivals.numpy()
            sums["log_posterior"] += total - whole
            sums["frames"] += len(rows)
            frames, columns = np.divmod(
                np.flatnonzero((abs(excess) > _LEAST_POSTERIOR) & trained[used]), len(used)
            )
            parts.append(
                AlignedFrames(task.features[span][frames], used[columns], excess[frames, columns])
            )

    found = AlignedFrames.joined(parts)
    for side, chosen in (
        () if of_aside else (("for", found.weights > 0), ("against", found.weights < 0))
    ):
        part = AlignedFrames(
            found.features[chosen], found.states[chosen], abs(found.weights[chosen])
        )
        sums[side] = GaussianPosteriors(mixtures, part).statistics()
    return sums


def extended_baum_welch(
    mixtures: Mixtures, supporting: np.ndarray, opposing: np.ndarray
) -> Mixtures:
    """Returns the updated mixtures.

    Each Gaussian's constant D is twice the least that keeps its variances positive, or more.
    """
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
    constant = np.maximum(2 * least.max(axis=2, keepdims=True), _CAUTION * opposing[..., -1:]) + 1
    shift = first / (count + constant)
    new = (second + constant * variances) / (count + constant) - shift**2
    return replace(
        mixtures, means=(means + shift).astype(np.float32), variances=new.astype(np.float32)
    )
