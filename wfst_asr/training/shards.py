"""The corpus on disk, in pieces that one task each can hold in memory."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.lib.stride_tricks import sliding_window_view

from wfst_asr.audio.audio import Audio
from wfst_asr.corpus.recordings import Recording
from wfst_asr.errors import InputError
from wfst_asr.frontend.cepstral import CepstralFrontEnd
from wfst_asr.frontend.conditioner import conditioned
from wfst_asr.frontend.deltas import LAYOUTS
from wfst_asr.frontend.normalise import utterance_means
from wfst_asr.frontend.speech import loud_span
from wfst_asr.frontend.stages import Windowed
from wfst_asr.util.files import write_atomically

_SHARD_SECONDS = 200.0


def save_arrays(path: Path, notes: Any = None, **arrays: np.ndarray) -> None:
    """Record arrays are stored as their bytes; view them again after loading."""
    plain = {
        k: np.ascontiguousarray(a).view(np.uint8) if a.dtype.names else np.ascontiguousarray(a)
        for k, a in arrays.items()
    }
    write_atomically(path, safetensors.numpy.save(plain, {"notes": json.dumps(notes)}))


def load_arrays(path: Path) -> tuple[Any, dict[str, np.ndarray]]:
    try:
        with safetensors.safe_open(path, "numpy") as file:
            names = file.keys()
            return json.loads(file.metadata()["notes"]), {k: file.get_tensor(k) for k in names}
    except (OSError, safetensors.SafetensorError):
        raise InputError(
            f"{path}: missing or damaged; let all workers see its folder, or delete that"
        ) from None


@dataclass(frozen=True, eq=False)
class Shard:
    """Utterances end to end: number n has the frames `bounds[n]:bounds[n + 1]`."""

    ids: list[str]
    speakers: list[str]
    words: list[list[str]]
    bounds: np.ndarray
    loud: np.ndarray  # the first and last loud frame of each, for the flat start
    cepstra: np.ndarray

    @classmethod
    def load(cls, path: Path) -> Shard:
        (ids, speakers, words), arrays = load_arrays(path)
        return cls(ids, speakers, words, **arrays)

    def save(self, path: Path) -> None:
        notes = [self.ids, self.speakers, self.words]
        save_arrays(path, notes, bounds=self.bounds, loud=self.loud, cepstra=self.cepstra)

    def spans(self) -> list[slice]:
        return [slice(*pair) for pair in pairwise(self.bounds.tolist())]

    def speaker_spans(self) -> Iterator[slice]:
        for _, group in groupby(range(len(self.ids)), self.speakers.__getitem__):
            members = list(group)
            yield slice(self.bounds[members[0]], self.bounds[members[-1] + 1])

    def features(self, front_end: CepstralFrontEnd, frames: np.ndarray | None = None) -> np.ndarray:
        """What the front end makes of the normalised cepstra: of all frames, or of these."""
        lengths, reach, size = np.diff(self.bounds), front_end.reach, self.cepstra.shape[1]
        owner = np.repeat(np.arange(len(lengths)), lengths + 2 * reach)
        rows = np.arange(len(owner)) - (2 * owner + 1) * reach
        inside = rows.clip(self.bounds[owner], self.bounds[owner + 1] - 1)  # edges are repeated
        padded, starts = self.cepstra.take(inside, axis=0), np.flatnonzero(rows == inside) - reach
        windows = sliding_window_view(padded.ravel(), (2 * reach + 1) * size)[::size]
        windows = windows[starts if frames is None else starts[frames]]
        matrix = _from_window(front_end)
        return windows if matrix is None else windows @ matrix


@lru_cache(maxsize=2)
def _from_window(front_end: CepstralFrontEnd) -> np.ndarray | None:
    """Deltas and projections are linear in the cepstra around a frame. None is the identity."""
    reach = front_end.reach
    identity = np.eye((2 * reach + 1) * front_end.cepstra.size, dtype=np.float32)
    shifted = np.split(identity, 2 * reach + 1, axis=1)
    matrix = np.hstack(LAYOUTS[front_end.layout](lambda shift: shifted[reach + shift]))
    if front_end.projection:
        return matrix @ np.array(front_end.projection, np.float32).T
    return None if np.array_equal(matrix, identity) else matrix


def plan_shards(recordings: Sequence[Recording], seconds: Sequence[float]) -> list[list[Recording]]:
    """A speaker stays in one shard, to share a transform, unless there is too much of them."""
    shards: list[list[Recording]] = [[]]
    filled = 0.0
    for recording, length in sorted(
        zip(recordings, seconds, strict=True), key=lambda p: (p[0].speaker, p[0].id)
    ):
        same = shards[-1] and shards[-1][-1].speaker == recording.speaker
        if filled > _SHARD_SECONDS * (2 if same else 1):
            shards.append([])
            filled = 0.0
        shards[-1].append(recording)
        filled += length
    return shards


def extract(
    analysis: Windowed, by_frame: bool, task: tuple[Path, Sequence[Recording], float]
) -> dict[str, Any]:
    """Writes the cepstra of recordings played at some speed, and sums up their means."""
    path, recordings, speed = task
    kept, pieces, too_short = [], [], []
    channel, contrast = np.zeros((2, analysis.size + 1))
    for recording in recordings:
        if recording.offset is not None:
            cepstra = recording.matrix()
        else:
            audio = conditioned(recording.read())[0]
            samples = Audio(audio.samples, round(audio.rate * speed)).at_rate(analysis.sample_rate)
            cepstra = analysis.open().feed(samples, last=True)
        if not len(cepstra):
            too_short.append(recording.id)
            continue
        kept.append(recording)
        pieces.append(cepstra)
        shares, speech, silence = utterance_means(cepstra, analysis.energy_per_db, by_frame)
        channel += shares[0].sum() * np.append(speech, 1)
        contrast += shares[1].sum() * np.append(silence - speech, 1)
    Shard(
        [recording.id for recording in kept],
        [recording.speaker for recording in kept],
        [list(recording.words or ()) for recording in kept],
        np.cumsum([0, *map(len, pieces)]),
        np.array([loud_span(piece[:, 0] / analysis.energy_per_db) for piece in pieces], np.int64),
        np.concatenate([np.zeros((0, analysis.size), np.float32), *pieces]),
    ).save(path)
    frames = sum(map(len, pieces))
    return {"channel": channel, "contrast": contrast, "failed": too_short, "frames": [frames]}


def normalise(front_end: CepstralFrontEnd, path: Path) -> None:
    """Reads the cepstra that `extract` wrote beside `path`."""
    shard = Shard.load(path.with_suffix(".raw"))
    pieces = [front_end.normalised(shard.cepstra[span]) for span in shard.spans()]
    replace(shard, cepstra=np.concatenate(pieces)).save(path)
