"""The map half of training: what one task computes from one shard.

Each pass returns a dictionary of sums, which `add_up` reduces.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.acoustic.gaussian.fmllr import FmllrStatistics
from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames, apply_transform
from wfst_asr.acoustic.gaussian.posteriors import Posteriors, class_statistics
from wfst_asr.acoustic.model import Model
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.lexicon.phones import Position
from wfst_asr.search.states import OCCUPANCY, SEGMENT, tied_states_at, word_spans
from wfst_asr.training.aligner import Aligner, align_evenly
from wfst_asr.training.gaussian import transforms
from wfst_asr.training.shards import Shard, load_arrays, save_arrays
from wfst_asr.training.tree import context_shape
from wfst_asr.training.units import Units

Sums = dict[str, Any]
_PLAIN_SAMPLING = 3  # one frame in this many trains the context-independent states as well
_MLLT_SAMPLING = 3


@dataclass(frozen=True)
class Sources:
    """A model file, and folders with a file for each shard."""

    model: Path
    shards: Path
    alignments: Path | None = None
    transforms: Path | None = None


@dataclass(frozen=True, eq=False)
class Keyed:
    """Rows of sums, by sorted keys."""

    keys: np.ndarray
    rows: np.ndarray

    def __add__(self, other: "Keyed") -> "Keyed":
        keys = np.union1d(self.keys, other.keys)
        rows = np.zeros((len(keys), self.rows.shape[1]))
        for part in (self, other):
            rows[keys.searchsorted(part.keys)] += part.rows
        return Keyed(keys, rows)


def cepstral(model: Model) -> CepstralFrontEnd:
    """The front end of any model that these passes train."""
    assert isinstance(model.front_end, CepstralFrontEnd)
    return model.front_end


def add_up(results: Iterable[Sums]) -> Sums:
    total: Sums = {}
    for result in results:
        total = {key: total[key] + value for key, value in result.items()} if total else result
    return total


@lru_cache(maxsize=1)
def _model(path: Path, stamp: tuple[int, int]) -> Model:
    return Model.load(path)


@lru_cache(maxsize=1)
def _aligner(model: Model, slack: int) -> Aligner:
    return Aligner(model, slack)


@lru_cache(maxsize=1)
def _fmllr_prior(model: Model) -> FmllrStatistics:
    return FmllrStatistics.prior(model.mixtures)


class Task:
    """One shard, with its model and alignment."""

    def __init__(self, sources: Sources, name: str) -> None:
        self._sources, self._name = sources, name
        self.shard = Shard.load(sources.shards / name)
        found = sources.model.stat()
        self.model = _model(sources.model, (found.st_ino, found.st_mtime_ns))

    @cached_property
    def unadapted(self) -> np.ndarray:
        return self.shard.features(cepstral(self.model))

    @cached_property
    def features(self) -> np.ndarray:
        if self._sources.transforms is None:
            return self.unadapted
        matrices = load_arrays(self._sources.transforms / self._name)[1]["transforms"]
        pairs = zip(matrices, self.shard.speaker_spans(), strict=True)
        return np.concatenate([apply_transform(m, self.unadapted[span]) for m, span in pairs])

    @cached_property
    def alignment(self) -> tuple[np.ndarray, np.ndarray]:
        assert self._sources.alignments
        arrays = load_arrays(self._sources.alignments / self._name)[1]
        return arrays["segments"].view(SEGMENT), arrays["occupancies"].view(OCCUPANCY)

    @cached_property
    def states(self) -> np.ndarray:
        return tied_states_at(self.model.hmms, *self.alignment)

    @cached_property
    def best_states(self) -> np.ndarray:
        """The likeliest tied state of each frame; -1 where the utterance could not be aligned."""
        cells, best = self.alignment[1], np.full(self.shard.bounds[-1], -1)
        order = cells["weight"].argsort(kind="stable")
        best[cells["frame"][order]] = self.states[order]
        return best

    @cached_property
    def roots(self) -> np.ndarray:
        """The context-independent state of each occupancy."""
        (segments, cells), hmms = self.alignment, self.model.hmms
        return hmms.offsets[segments["phone"]][cells["segment"]] + cells["state"]

    def frames(
        self, features: np.ndarray, chosen: np.ndarray | slice = slice(None)
    ) -> AlignedFrames:
        cells = self.alignment[1][chosen]
        return AlignedFrames(features[cells["frame"]], self.states[chosen], cells["weight"])

    def sample(self, every: int) -> np.ndarray:
        """By frame, so that rounding, which may add an occupancy, does not change the choice."""
        return self.alignment[1]["frame"] % every == 0


def align(sources: Sources, out: Path, slack: int | None, name: str) -> Sums:
    """Writes an alignment: an even one if `slack` is None. Counts what can be read off it."""
    task = Task(sources, name)
    shard, model, spans = task.shard, task.model, task.shard.spans()
    if slack is None:
        lengths = np.diff(shard.bounds)
        found: Iterable = map(align_evenly, [model] * len(spans), shard.words, lengths, shard.loud)
    else:
        found = _aligner(model, slack).align(shard.words, [task.features[span] for span in spans])

    plain, names = model.hmms.roots()[model.hmms.tied], model.hmms.phones.names
    taken = np.zeros((plain.max() + 1, 3))
    failed, segments, cells, count = [], [np.zeros(0, SEGMENT)], [np.zeros(0, OCCUPANCY)], 0
    said: Counter[tuple[str, tuple[str, ...]]] = Counter()
    gaps = np.zeros(2)  # between words: how many there are, and how many have a pause
    for utterance, words, span, aligned in zip(shard.ids, shard.words, spans, found, strict=True):
        if aligned is None:
            failed.append(utterance)
            continue
        np.add.at(taken, plain[aligned.states.rows], aligned.states.transitions)
        aligned.states.occupancies["frame"] += span.start
        aligned.states.occupancies["segment"] += count
        count += len(aligned.segments)
        segments.append(aligned.segments)
        cells.append(aligned.states.occupancies)

        phones, spoken = aligned.segments["phone"].tolist(), word_spans(aligned.segments)
        for word, own in zip(words, spoken, strict=True):
            said[word, tuple(names[phone] for phone in phones[own])] += 1
        gaps += [len(spoken[1:]), sum(a.stop != b.start for a, b in pairwise(spoken))]

    joined = np.concatenate(segments)
    save_arrays(out / name, segments=joined, occupancies=np.concatenate(cells))
    lengths = (joined["end"] - joined["start"])[:, None]
    durations = class_statistics(lengths, joined["phone"], np.ones(len(joined)), len(names))
    return {
        "failed": failed,
        "transitions": taken,
        "said": said,
        "gaps": gaps,
        "durations": durations,
    }


def accumulate(sources: Sources, name: str, unadapted: bool = False) -> Sums:
    """The statistics of each Gaussian; with `unadapted`, of the features before fMLLR."""
    task = Task(sources, name)
    own, extra = (
        task.frames(task.features),
        task.sample(_PLAIN_SAMPLING) & (task.states != task.roots),
    )
    cells = task.alignment[1]
    rows = np.append(cells["frame"], cells["frame"][extra])
    frames = AlignedFrames(
        task.features[rows],
        np.append(own.states, task.roots[extra]),
        np.append(own.weights, own.weights[extra]),
    )
    posteriors = Posteriors(task.model.mixtures, frames)
    likelihoods = posteriors.log_likelihoods()
    return {
        "by_state": np.bincount(frames.states, likelihoods, task.model.tied_states),
        "gaussians": posteriors.statistics(task.unadapted[rows] if unadapted else None),
        "log_likelihood": float(likelihoods[: len(cells)].sum(dtype=float)),
        "frames": float(own.weights.sum(dtype=float)),
    }


def collect_contexts(
    sources: Sources, units: Units, front_end: CepstralFrontEnd | None, name: str
) -> Sums:
    """One Gaussian's statistics for each state in each context, maybe of new features."""
    task = Task(sources, name)
    segments, cells = task.alignment
    position, unit = np.minimum(segments["position"], Position.SINGLE), segments["phone"]
    left = units.left_class[segments["left"]] * units.hears_left[position, unit]
    right = units.right_class[segments["right"]] * units.hears_right[position, unit]
    index = (task.roots, *(part[cells["segment"]] for part in (position, left, right)))
    keys, classes = np.unique(
        np.ravel_multi_index(index, context_shape(units)), return_inverse=True
    )
    features = task.shard.features(front_end) if front_end else task.features
    return {
        "contexts": Keyed(
            keys, class_statistics(features[cells["frame"]], classes, cells["weight"], len(keys))
        )
    }


def collect_lda(sources: Sources, spliced: CepstralFrontEnd, name: str) -> Sums:
    """Silence is left out: telling its states apart is no use."""
    task = Task(sources, name)
    segments, cells = task.alignment
    frames = task.frames(
        task.shard.features(spliced), segments["position"][cells["segment"]] != Position.PAUSE
    )
    classes = class_statistics(
        frames.features, frames.states, frames.weights, task.model.tied_states
    )
    x = frames.features.astype(float)
    return {
        "counts": classes[:, -1],
        "sums": classes[:, : x.shape[1]],
        "scatter": (x.T * frames.weights) @ x,
    }


def collect_mllt(sources: Sources, name: str) -> Sums:
    task = Task(sources, name)
    frames = task.frames(task.features, task.sample(_MLLT_SAMPLING))
    return {
        "scatters": transforms.mllt_statistics(task.model.mixtures, frames),
        "count": float(frames.weights.sum()),
    }


def adapt(sources: Sources, out: Path, name: str) -> Sums:
    """Writes an fMLLR transform for each speaker, from their speech without its pauses."""
    task = Task(sources, name)
    (segments, cells), mixtures = task.alignment, task.model.mixtures
    spoken = segments["position"][cells["segment"]] != Position.PAUSE
    matrices, volume = [], 0.0
    for span in task.shard.speaker_spans():
        theirs = (cells["frame"] >= span.start) & (cells["frame"] < span.stop)
        chosen = theirs & spoken
        posteriors = Posteriors(mixtures, task.frames(task.features, chosen))
        found = FmllrStatistics.collect(mixtures, posteriors, task.frames(task.unadapted, chosen))
        matrices.append((found + _fmllr_prior(task.model)).transform())
        volume += cells["weight"][theirs].sum() * np.linalg.slogdet(matrices[-1][:, :-1])[1]
    save_arrays(out / name, transforms=np.array(matrices))
    return {"log_volume": float(volume)}
