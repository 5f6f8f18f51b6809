"""The map half of training: what one task computes from one shard.

Each pass returns a dictionary of sums, which `add_up` reduces.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.acoustic.gaussian.fmllr import FmllrStatistics
from wfst_asr.acoustic.gaussian.mixtures import AlignedFrames, apply_transform
from wfst_asr.acoustic.gaussian.posteriors import GaussianPosteriors, class_statistics
from wfst_asr.acoustic.model import Model
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.lexicon.phones import Position
from wfst_asr.search.states import OCCUPANCY, SEGMENT, tied_states_at, word_spans
from wfst_asr.training.aligner import Aligner, align_evenly
from wfst_asr.training.gaussian import transforms
from wfst_asr.training.shards import Shard, load_arrays, save_arrays
from wfst_asr.training.tree import context_shape
from wfst_asr.training.units import UnitLayout

Sums = dict[str, Any]
_PLAIN_SAMPLING = 5  # one frame in this many trains the context-independent states as well
_FMLLR_FRAMES = 12_000  # of a speaker are plenty
_LEAST_WEIGHT = 0.05  # of an occupancy that is kept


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


class PassTask:
    """One shard, with its model and alignment."""

    def __init__(self, sources: Sources, name: str) -> None:
        self._sources, self._name = sources, name
        self.shard = Shard.load(sources.shards / name)
        found = sources.model.stat()
        self.model = _model(sources.model, (found.st_ino, found.st_mtime_ns))

    def features_at(self, frames: np.ndarray, adapted: bool = True) -> np.ndarray:
        """The frames may come in any order, and more than once."""
        wanted = np.zeros(self.shard.bounds[-1], bool)
        wanted[frames] = True
        distinct = np.flatnonzero(wanted)
        features = self.shard.features(cepstral(self.model), distinct)
        if adapted and self._sources.transforms:
            matrices = load_arrays(self._sources.transforms / self._name)[1]["transforms"]
            for matrix, span in zip(matrices, self.shard.speaker_spans(), strict=True):
                own = slice(*distinct.searchsorted([span.start, span.stop]))
                features[own] = apply_transform(matrix, features[own])
        return features.take(np.cumsum(wanted)[frames] - 1, axis=0)

    @cached_property
    def features(self) -> np.ndarray:
        return self.features_at(np.arange(self.shard.bounds[-1]))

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

    def frames(self, chosen: np.ndarray | slice = slice(None)) -> AlignedFrames:
        cells = self.alignment[1][chosen]
        return AlignedFrames(self.features_at(cells["frame"]), self.states[chosen], cells["weight"])

    def sample(self, every: int, turn: int = 0) -> np.ndarray:
        """Returns a mask of the occupancies of one frame in `every`.

        It goes by frame, so that rounding, which may add an occupancy, does not change the choice.
        """
        return (self.alignment[1]["frame"] + turn) % every == 0

    @cached_property
    def spoken(self) -> np.ndarray:
        """Whether each occupancy is outside a pause."""
        segments, cells = self.alignment
        return segments["position"][cells["segment"]] != Position.PAUSE


def align(sources: Sources, out: Path, slack: int | None, every: int, name: str) -> Sums:
    """Writes an alignment of one utterance in `every`: an even one if `slack` is None.

    Counts what can be read off it.
    """
    task = PassTask(sources, name)
    shard, model = task.shard, task.model
    chosen = np.sort(np.random.default_rng(0).permutation(len(shard.ids))[::every])
    ids, transcripts = [shard.ids[n] for n in chosen], [shard.words[n] for n in chosen]
    spans = list(map(shard.spans().__getitem__, chosen))
    lengths = np.diff(shard.bounds)[chosen]
    if slack is None:
        found: Iterable = map(
            partial(align_evenly, model), transcripts, lengths, shard.loud[chosen]
        )
    else:
        features = task.features_at(np.r_[tuple(spans)])
        found = _aligner(model, slack).align(transcripts, np.split(features, lengths.cumsum()[:-1]))

    plain, names = model.hmms.roots()[model.hmms.tied], model.hmms.phones.names
    taken = np.zeros((plain.max() + 1, 3))
    failed, segments, cells, count = [], [np.zeros(0, SEGMENT)], [np.zeros(0, OCCUPANCY)], 0
    said: Counter[tuple[str, tuple[str, ...]]] = Counter()
    gaps = np.zeros(2)  # between words: how many there are, and how many have a pause
    for utterance, words, span, aligned in zip(ids, transcripts, spans, found, strict=True):
        if aligned is None:
            failed.append(utterance)
            continue
        np.add.at(taken, plain[aligned.states.rows], aligned.states.transitions)
        aligned.states.occupancies["frame"] += span.start
        aligned.states.occupancies["segment"] += count
        count += len(aligned.segments)
        segments.append(aligned.segments)
        cells.append(
            aligned.states.occupancies[aligned.states.occupancies["weight"] >= _LEAST_WEIGHT]
        )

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


def accumulate(
    sources: Sources, name: str, every: int = 1, turn: int = 0, unadapted: bool = False
) -> Sums:
    """The statistics of each Gaussian, from one frame in `every`.

    With `unadapted`, they are of the features before fMLLR.
    """
    task = PassTask(sources, name)
    cells, own = task.alignment[1], np.flatnonzero(task.sample(every, turn))
    extra = task.sample(every * _PLAIN_SAMPLING, turn) & (task.states != task.roots)
    rows, weights = (np.append(cells[key][own], cells[key][extra]) for key in ("frame", "weight"))
    states = np.append(task.states[own], task.roots[extra])
    posteriors = GaussianPosteriors(
        task.model.mixtures, AlignedFrames(task.features_at(rows), states, weights)
    )
    likelihoods = posteriors.log_likelihoods()
    return {
        "by_state": np.bincount(states, likelihoods, task.model.tied_states),
        "gaussians": posteriors.statistics(task.features_at(rows, False) if unadapted else None),
        "log_likelihood": float(likelihoods[: len(own)].sum(dtype=float)),
        "frames": float(weights[: len(own)].sum(dtype=float)),
    }


def collect_contexts(
    sources: Sources, units: UnitLayout, front_end: CepstralFrontEnd | None, name: str
) -> Sums:
    """One Gaussian's statistics for each state in each context, maybe of new features."""
    task = PassTask(sources, name)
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


def collect_lda(sources: Sources, spliced: CepstralFrontEnd, every: int, name: str) -> Sums:
    """Silence is left out: telling its states apart is no use."""
    task = PassTask(sources, name)
    chosen = task.spoken & task.sample(every)
    cells = task.alignment[1][chosen]
    x = task.shard.features(spliced, cells["frame"]).astype(float)
    classes = class_statistics(x, task.states[chosen], cells["weight"], task.model.tied_states)
    return {
        "counts": classes[:, -1],
        "sums": classes[:, : x.shape[1]],
        "scatter": (x.T * cells["weight"]) @ x,
    }


def collect_mllt(sources: Sources, every: int, turn: int, name: str) -> Sums:
    task = PassTask(sources, name)
    frames = task.frames(task.sample(every, turn))
    return {
        "scatters": transforms.mllt_statistics(task.model.mixtures, frames),
        "count": float(frames.weights.sum()),
    }


def adapt(sources: Sources, out: Path, name: str) -> Sums:
    """Writes an fMLLR transform for each speaker, from their speech without its pauses."""
    task = PassTask(sources, name)
    cells, mixtures = task.alignment[1], task.model.mixtures
    matrices, volume = [], 0.0
    for span in task.shard.speaker_spans():
        theirs = (cells["frame"] >= span.start) & (cells["frame"] < span.stop)
        chosen = theirs & task.spoken
        chosen &= task.sample(1 + chosen.sum() // _FMLLR_FRAMES)
        frames = task.frames(chosen)
        before = replace(frames, features=task.features_at(cells["frame"][chosen], adapted=False))
        found = FmllrStatistics.collect(mixtures, GaussianPosteriors(mixtures, frames), before)
        matrices.append((found + _fmllr_prior(task.model)).transform())
        volume += cells["weight"][theirs].sum() * np.linalg.slogdet(matrices[-1][:, :-1])[1]
    save_arrays(out / name, transforms=np.array(matrices))
    return {"log_volume": float(volume)}
