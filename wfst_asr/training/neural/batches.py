"""From a shard's utterances to batches of augmented pieces of one length, with their labels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.hmms import Hmms
from wfst_asr.acoustic.neural.layout import STRIDE
from wfst_asr.lexicon.phones import Position
from wfst_asr.training.neural.augment import Augmenter
from wfst_asr.training.neural.spacing import spaced_logs, spaced_segments
from wfst_asr.training.neural.store import FeatureShard
from wfst_asr.training.neural.teaching import Targets, targets_of

# In frames: the lengths that utterances are cut to, from single words to sentences.
_LENGTHS, _SHARES = (35, 220, 650), (0.17, 0.23, 0.6)
_SHORTEST, _LONG_PAUSE, _MARGIN = 25, 45, 20
_SPACED, _LONG_SPACED_PAUSE = 0.25, 120
_NOISE_ALONE, _CUT_OFF, _MOST_LOST = 0.06, 0.3, 14


class Excerpt(NamedTuple):
    """Some whole words of an utterance, at a tempo, in so many rows with their margins.

    Unless `spacing` is 0, the utterance is first slowed by `spaced_segments` with that seed.
    """

    utterance: int
    segments: slice
    tempo: float
    rows: int
    spacing: int = 0


class Labels(NamedTuple):
    """The HMMs that fill an example, and the row at which each starts and the last ends."""

    hmms: np.ndarray
    bounds: np.ndarray

    def states(self, hmms: Hmms) -> np.ndarray:
        """The tied state of each row. The first half of an odd number is the longer."""
        lengths = np.diff(self.bounds)
        halves = np.stack([(lengths + 1) // 2, lengths // 2], axis=1)
        rows = np.stack([hmms.offsets[self.hmms], hmms.offsets[self.hmms + 1] - 1], axis=1)
        return np.repeat(hmms.tied[rows].ravel(), halves.ravel())


class Batch(NamedTuple):
    frames: np.ndarray  # by example, frame and band
    labels: list[Labels]
    targets: Targets | None = None  # a teacher's


def plan_batches(shard: FeatureShard, rows: int, rng: np.random.Generator) -> list[list[Excerpt]]:
    """Cuts each aligned utterance anew, and puts pieces of like length together, `rows` a batch."""
    pieces = [piece for n in range(len(shard)) for piece in _cut(n, shard.segments(n), rng)]
    pieces.sort(key=lambda piece: piece.rows)
    ends = np.cumsum([0, *(piece.rows for piece in pieces)])
    cuts = ends.searchsorted(np.linspace(0, ends[-1], 1 + max(1, round(ends[-1] / rows))))
    batches = [pieces[start:end] for start, end in pairwise(cuts) if start < end]
    return [batches[n] for n in rng.permutation(len(batches))]


def _cut(utterance: int, segments: np.ndarray, rng: np.random.Generator) -> Iterator[Excerpt]:
    length, long_pause, spacing = rng.choice(_LENGTHS, p=_SHARES), _LONG_PAUSE, 0
    if len(segments) and length > _LENGTHS[0] and rng.random() < _SPACED:
        long_pause, spacing = _LONG_SPACED_PAUSE, int(rng.integers(1, 1 << 31))
        segments = spaced_segments(segments, 0, spacing).segments
    positions, starts, ends = (segments[name].tolist() for name in ("position", "start", "end"))
    firsts = [n for n, at in enumerate(positions) if at in (Position.BEGIN, Position.SINGLE)]
    lasts = [n for n, at in enumerate(positions) if at in (Position.END, Position.SINGLE)]
    first, wanted = None, 0.0
    for begin, last, following in zip(firsts, lasts, [*firsts[1:], None], strict=False):
        if first is None:
            first, wanted = begin, length * rng.uniform(0.6, 1.4)
        frames = ends[last] - starts[first]
        if following is not None:
            pause, rest = starts[following] - ends[last], ends[lasts[-1]] - starts[following]
            is_due = frames >= wanted * (0.6 if pause else 1)  # rather at a pause
            if not (is_due or pause > long_pause) or min(frames, rest) < _SHORTEST:
                continue
        tempo = np.exp(rng.uniform(-0.35 if frames < 80 else -0.15, 0.17))
        tempo = min(tempo, frames / (last + 1 - first) / STRIDE)  # a row for each phone
        margins = max(rng.uniform(-1.5 if frames < 80 else -0.5, 2.3), 0)  # words are often trimmed
        rows = (frames / tempo + margins * _MARGIN) / STRIDE
        yield Excerpt(utterance, slice(first, last + 1), tempo, int(rows) + 1, spacing)
        first = None


@dataclass(frozen=True, eq=False)
class BatchMaker:
    hmms: Hmms
    augmenter: Augmenter

    def batch(
        self, shard: FeatureShard, pieces: Sequence[Excerpt], rng: np.random.Generator
    ) -> Batch:
        rows, frames, labels = max(piece.rows for piece in pieces), [], []
        silence, targets = self.hmms.plain[[self._silence]], []
        for piece in pieces:
            logs, its_labels, its_targets = self._example(shard, piece, rows, rng)
            frames.append(self.augmenter.speech(logs, shard.all_logs, rng))
            labels.append(its_labels)
            targets.append(its_targets)
            if rng.random() < _NOISE_ALONE:
                pause = _longest_pause(shard, piece.utterance)
                frames.append(self.augmenter.noise_alone(STRIDE * rows, pause, rng))
                labels.append(Labels(silence, np.array([0, rows])))
                targets.append(Targets.none(rows))
        stacked = Targets(*map(np.stack, zip(*targets, strict=True)))
        return Batch(np.stack(frames), labels, stacked if shard.lessons else None)

    def labels(self, shard: FeatureShard, piece: Excerpt, rows: int, lead: float) -> Labels:
        """Returns the labels of a piece that starts `lead` frames into so many `rows`."""
        own = shard.segments(piece.utterance)
        own = spaced_segments(own, self._silence, piece.spacing).segments if piece.spacing else own
        own = own[piece.segments]
        frames = np.append(own["start"], own["end"][-1]) - own["start"][0]
        return labels_of(self.hmms, own, (lead + frames / piece.tempo) / STRIDE, rows)

    @property
    def _silence(self) -> int:
        return self.hmms.phones.numbers[self.hmms.phones.silence]

    def _example(
        self, shard: FeatureShard, piece: Excerpt, rows: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, Labels, Targets]:
        """Its margins are the pauses beside it, and beyond those the utterance's quiet frames."""
        logs, segments = shard.logs(piece.utterance), shard.segments(piece.utterance)
        heard, origins = segments, np.arange(len(segments))
        if piece.spacing:
            spaced = spaced_segments(segments, self._silence, piece.spacing)
            logs, (segments, origins) = spaced_logs(logs, segments, spaced, rng), spaced
        start, end = segments["start"][piece.segments][0], segments["end"][piece.segments][-1]
        spare = STRIDE * rows - (end - start) / piece.tempo
        lead, edge = spare * rng.random(), rng.random()
        if edge < _CUT_OFF:  # a recording that begins late, or ends early, within its outer phone
            outer = segments[piece.segments][0 if edge < 0.7 * _CUT_OFF else -1]
            # Never all of it, or the network learns to imagine phones wherever speech meets an end.
            lost = rng.uniform(-0.3, 0.5) * min(outer["end"] - outer["start"], _MOST_LOST)
            lead = -lost if edge < 0.7 * _CUT_OFF else spare + lost
        sources = np.floor(start + (np.arange(STRIDE * rows) + 0.5 - lead) * piece.tempo)

        spoken = segments[segments["position"] != Position.PAUSE]
        low = spoken["end"][spoken["end"] <= start].max(initial=0)
        high = spoken["start"][spoken["start"] >= end].min(initial=len(logs))
        beyond = (sources < low) | (sources >= min(high, len(logs)))
        quiet = np.argsort(logs[::2].sum(axis=1, dtype=np.float32))[: 2 + len(logs) // 30] * 2
        sources[beyond] = rng.choice(quiet, beyond.sum())
        example = logs[sources.astype(int)].astype(np.float32)
        if rng.random() < 0.1:  # digital silence
            example[beyond] = -20
        targets = Targets.none(rows)
        if shard.lessons:
            times = start + (STRIDE * (np.arange(rows) + 0.5) - lead) * piece.tempo
            lessons = shard.lessons[piece.utterance]
            targets = targets_of(lessons, heard, segments, origins, piece.segments, times)
        return example, self.labels(shard, piece, rows, lead), targets


def _longest_pause(shard: FeatureShard, utterance: int) -> np.ndarray:
    """Its log powers, well clear of the words. There may be none."""
    segments = shard.segments(utterance)
    lengths = (segments["end"] - segments["start"]) * (segments["position"] == Position.PAUSE)
    pause = shard.logs(utterance)[segments["start"][lengths.argmax()] :][: lengths.max()]
    return pause[_MARGIN // 2 : -_MARGIN // 2]


def labels_of(hmms: Hmms, segments: np.ndarray, bounds: np.ndarray, rows: int) -> Labels:
    """Rounds the segments' `bounds` so that each has a row, and fills the rest with silence."""
    silence, count = hmms.phones.numbers[hmms.phones.silence], np.arange(len(bounds))
    bounds = count + np.maximum.accumulate(bounds.round().astype(int).clip(0) - count)
    bounds = np.concatenate([[0], np.minimum(bounds, rows - count[::-1]), [rows]])
    around = np.pad(segments["phone"], 2, constant_values=silence)
    positions = np.pad(segments["position"], 1).clip(max=Position.SINGLE)
    left, right = hmms.left_class[around[:-2]], hmms.right_class[around[2:]]
    lasting = np.diff(bounds) > 0
    chosen = hmms.table[positions, around[1:-1], left, right][lasting]
    return Labels(chosen, np.append(bounds[:-1][lasting], rows))
