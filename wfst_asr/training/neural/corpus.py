"""A corpus as shards of features and alignments, which workers make."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.corpus.recordings import Recording
from wfst_asr.errors import InputError, log
from wfst_asr.frontend.conditioner import conditioned
from wfst_asr.frontend.encoder.front_end import EncoderFrontEnd
from wfst_asr.frontend.log_mel import POWER_FLOOR, LogMel
from wfst_asr.lexicon.dictionary import Dictionary
from wfst_asr.lexicon.phones import PhoneSet
from wfst_asr.search.states import SEGMENT
from wfst_asr.training.aligner import Aligner
from wfst_asr.training.neural.bands import Bands
from wfst_asr.training.neural.store import Ragged, lessons_beside
from wfst_asr.training.neural.teaching import lessons_of
from wfst_asr.util.parallel import PerProcess, Workers

_SHARD_SECONDS = 2700
_ASIDE_SHARE, _MOST_ASIDE_SECONDS = 0.08, 1200
_NOISE_LEVEL, _NOISE_RANGE = 15.0, 10.0  # in nats: each clip's peak, and what is cut from its ends
_ROOM_FRAMES, _ROOM_COLOUR = 100, 2.5  # the latter in nats, up or down


def plan_shards(recordings: Sequence[Recording], seconds: Sequence[float]) -> list[list[Recording]]:
    """The first is set aside. Each of the others is a sample of the whole corpus.

    Whole speakers are set aside or, if each has too much of the speech, single recordings.
    """
    wanted = min(_ASIDE_SHARE * sum(seconds), _MOST_ASIDE_SECONDS)
    spoken: dict[str, float] = defaultdict(float)
    for recording, length in zip(recordings, seconds, strict=True):
        spoken[recording.speaker] += length
    by_speaker = min(spoken.values()) <= wanted
    if not by_speaker:
        spoken = {
            recording.id: length for recording, length in zip(recordings, seconds, strict=True)
        }
    aside: set[str] = set()
    for name in sorted(spoken, key=_shuffled):
        if spoken[name] <= wanted:
            aside.add(name)
            wanted -= spoken[name]
    aside = aside or {min(spoken, key=spoken.__getitem__)}
    shards: list[list[Recording]] = [[] for _ in range(2 + int(sum(seconds) / _SHARD_SECONDS))]
    for r in recordings:  # the segments of a file stay together, as it is read whole
        is_aside = (r.speaker if by_speaker else r.id) in aside
        shards[
            0 if is_aside else 1 + _shuffled(r.command or r.path.name) % (len(shards) - 1)
        ].append(r)
    if not any(shards[1:]):
        raise InputError("a neural model needs at least two recordings, and really some hours")
    return list(filter(None, shards))


def _shuffled(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace"))


class Corpus:
    """A file that exists is whole, and its folder's name tells what it was made from."""

    def __init__(
        self, shards: list[list[Recording]], bands: Bands, folder: Path, workers: Workers
    ) -> None:
        self.shards, self._bands, self._folder, self._workers = shards, bands, folder, workers

    def features(self, shard: int) -> Path:
        return self._folder / f"powers-{shard}"

    def extract(self) -> None:
        tasks = [(self.features(n), shard) for n, shard in enumerate(self.shards)]
        self._make("Features", partial(_extract, self._bands), tasks)

    def align(
        self,
        model: Path,
        dictionary: Dictionary,
        phones: PhoneSet,
        folder: Path,
        count: int,
        teaches: bool,
    ) -> None:
        """The first `count` shards, in frames and in these `phones`, whatever the model's are.

        If the model `teaches`, its posteriors are kept too.
        """
        aligner = PerProcess(partial(_ShardAligner, model, dictionary, phones, self._bands))
        tasks = [(folder / str(n), self.features(n), self.shards[n]) for n in range(count)]
        self._make("Alignments", partial(_align, aligner, teaches), tasks)

    def _make(self, name: str, function: partial[None], tasks: Sequence[tuple]) -> None:
        wanted = [task for task in tasks if not Ragged.exists(task[0])]
        for done, _ in enumerate(self._workers.map(function, wanted), 1 + len(tasks) - len(wanted)):
            log.info("%s: %d of %d shards", name, done, len(tasks))


def log_powers(front_end: Bands, recording: Recording) -> np.ndarray:
    powers = front_end.open_powers().feed(_samples(recording, front_end.sample_rate), last=True)
    return np.log(powers + POWER_FLOOR).astype(np.float16)


def typical_shape(logs: np.ndarray) -> tuple[float, ...]:
    """Returns a spectrum for `LogMel.shape`, averaged over the louder half of these frames."""
    logs = logs[:: 1 + len(logs) // 50_000].astype(np.float32)
    energies = np.log(np.exp(logs).mean(axis=1))
    return tuple((logs - energies[:, None])[energies >= np.median(energies)].mean(axis=0).round(2))


def noise_logs(front_end: Bands, recordings: Sequence[Recording]) -> list[np.ndarray]:
    """Returns their log powers, at one level and without the silence at their ends."""
    clips = [np.zeros((0, front_end.bands), np.float16)]
    for logs in filter(len, (log_powers(front_end, recording) for recording in recordings)):
        energies = np.log(np.exp(logs, dtype=np.float32).mean(axis=1))
        loud = np.flatnonzero(energies > energies.max() - _NOISE_RANGE)
        clips.append(logs[loud[0] : loud[-1] + 1] + np.float16(_NOISE_LEVEL - energies.max()))
    return clips


def room_logs(bands: Bands, recordings: Sequence[Recording]) -> list[np.ndarray]:
    """Returns each impulse response as log gains by delay and band, the direct sound's first."""

    def powers(response: np.ndarray) -> np.ndarray:
        rate, peak = bands.sample_rate, abs(response).argmax()
        lead = round(0.0225 * rate)  # puts the peak in the middle of the second frame
        padded = np.pad(response, (lead, rate // 10))[peak:]
        return bands.open_powers().feed(padded, last=True)[1:_ROOM_FRAMES] + POWER_FLOOR

    flat, rooms = powers(np.ones(1, np.float32))[0], []
    for recording in recordings:
        response = recording.read().at_rate(bands.sample_rate)
        if not response.any():
            raise InputError(f"{recording.path}: this impulse response is silent; remove it")
        logs = np.log(powers(response / abs(response).max()) / flat)
        colour = np.logaddexp.reduce(logs, axis=0)
        rooms.append(logs - colour + (colour - np.median(colour)).clip(-_ROOM_COLOUR, _ROOM_COLOUR))
    return rooms


def _samples(recording: Recording, rate: int) -> np.ndarray:
    return conditioned(recording.read(), None)[0].at_rate(rate)


def _extract(front_end: Bands, task: tuple[Path, list[Recording]]) -> None:
    Ragged.write(task[0], [log_powers(front_end, recording) for recording in task[1]])


class _ShardAligner:
    def __init__(self, path: Path, dictionary: Dictionary, phones: PhoneSet, bands: Bands) -> None:
        self._model, self._bands = replace(Model.load(path), dictionary=dictionary), bands
        self._aligner, silence = Aligner(self._model, 0), phones.numbers[phones.silence]
        names = self._model.hmms.phones.names
        self._phones = np.array([phones.numbers.get(name, silence) for name in names])

    def segments(
        self, recordings: Sequence[Recording], logs: Ragged, lessons: list[np.ndarray] | None
    ) -> list[np.ndarray]:
        """Returns each recording's segments, and adds its posteriors to any `lessons`."""

        def frames() -> Iterator[np.ndarray]:
            for its_frames in map(self._frames, recordings, logs):
                if lessons is not None:
                    lessons.append(lessons_of(self._model, its_frames))
                yield its_frames

        found = []
        for aligned, its_logs in zip(
            self._aligner.align([r.words or () for r in recordings], frames()), logs, strict=True
        ):
            segments = aligned.segments if aligned else np.zeros(0, SEGMENT)
            for name in ("phone", "left", "right"):
                segments[name] = self._phones[segments[name]]
            for name in ("start", "end"):
                times = segments[name] * (self._model.step / LogMel.frame_step)
                segments[name] = times.round().clip(max=len(its_logs))
            found.append(segments)
        return found

    def _frames(self, recording: Recording, logs: np.ndarray) -> np.ndarray:
        front_end, stored = self._model.front_end, self._bands
        # If the stored powers are the model's own, the audio need not be read again.
        if isinstance(front_end, EncoderFrontEnd) and front_end.mel == stored:
            return front_end.features(np.exp(logs, dtype=np.float32))
        if isinstance(front_end, LogMel) and np.array_equal(front_end.corners, stored.corners):
            return front_end.normalised(np.exp(logs, dtype=np.float32))
        samples = _samples(recording, front_end.sample_rate)
        return front_end.features(front_end.open_analysis().feed(samples, last=True))


def _align(
    aligner: PerProcess[_ShardAligner], teaches: bool, task: tuple[Path, Path, list[Recording]]
) -> None:
    path, features, recordings = task
    lessons: list[np.ndarray] = []
    segments = aligner.get().segments(recordings, Ragged(features), lessons if teaches else None)
    if teaches:
        Ragged.write(lessons_beside(path), lessons)
    Ragged.write(path, segments)
