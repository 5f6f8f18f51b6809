"""Many recordings, of which one bad one does not cost the others."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Generic, TypeVar

from wfst_asr.audio.audio import Audio
from wfst_asr.audio.files import name_of
from wfst_asr.corpus.recording import Recording, SkippedSegment
from wfst_asr.errors import InputError
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features, given_features
from wfst_asr.search.result import Result
from wfst_asr.search.search import Request
from wfst_asr.tasks.recognition import adapts_in_batch, decode_scores, recognize
from wfst_asr.util.extras import MissingPackage
from wfst_asr.util.files import temporary_space
from wfst_asr.util.parallel import PerProcess, Workers

T = TypeVar("T")
_MOST_ADAPTED_TOGETHER = 100


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What became of one recording: a result or an error."""

    recording: Recording
    result: T | None
    error: InputError | None = None

    @property
    def level(self) -> int:
        """For logging the error."""
        return logging.WARNING if isinstance(self.error, SkippedSegment) else logging.ERROR


def attempt(work: Callable[[Recording], T], recording: Recording) -> Outcome[T]:
    try:
        with temporary_space():
            return Outcome(recording, work(recording))
    except InputError as error:
        if isinstance(error, MissingPackage) and error.package != "av":
            raise  # every recording would lack it
        if not str(error).startswith(name_of(recording.path)):
            error = InputError(f"{name_of(recording.path)}: {error}")
        return Outcome(recording, None, error)


def decode_batch(
    pipeline: PerProcess[Pipeline],
    recordings: Sequence[Recording],
    workers: Workers,
    raw_rate: int | None = None,
    request: Request | None = None,
) -> Iterator[Outcome[Result]]:
    """Yields the outcome of each recording, in their order.

    A model that adapts takes a speaker's recordings together, wherever they stand.
    """
    if any(recording.offset is None for recording in recordings):
        pipeline.get().front_end.prepare()  # for all processes, and its failure is no recording's
    groups = [[at] for at in range(len(recordings))]
    if adapts_in_batch(pipeline.get()):
        speakers: dict[str, list[int]] = {}
        for at, recording in enumerate(recordings):
            speakers.setdefault(recording.speaker, []).append(at)
        groups = sorted(group for own in speakers.values() for group in _even_parts(own))
    work = partial(_decode, pipeline, raw_rate, request or Request())
    found = workers.map(work, ([recordings[at] for at in group] for group in groups))
    waiting: dict[int, Outcome[Result]] = {}
    due = 0
    for group, outcomes in zip(groups, found, strict=True):
        waiting |= zip(group, outcomes, strict=True)
        while due in waiting:
            yield waiting.pop(due)
            due += 1


def _even_parts(numbers: list[int]) -> list[list[int]]:
    """So that no last part is too short to adapt to."""
    count = -(-len(numbers) // _MOST_ADAPTED_TOGETHER)
    edges = [len(numbers) * part // count for part in range(count + 1)]
    return [numbers[start:end] for start, end in pairwise(edges)]


def _decode(
    shared: PerProcess[Pipeline],
    raw_rate: int | None,
    request: Request,
    group: list[Recording],
) -> list[Outcome[Result]]:
    pipeline = shared.get()

    def load(recording: Recording) -> Audio | Features | Result:
        """A matrix with a column for each tied state is scores, and any other is features."""
        if recording.offset is None:
            if adapts_in_batch(pipeline):
                return recording.read(raw_rate)
            return recognize(pipeline, [recording.source(raw_rate)], raw_rate, request)[0]
        matrix, emissions = recording.matrix(), pipeline.model.emissions
        if matrix.shape[-1:] == (emissions.tied_states,) or not emissions.has_features:
            return decode_scores(pipeline, matrix, request)
        return given_features(pipeline, matrix)

    outcomes: list[Outcome[Any]] = [attempt(load, recording) for recording in group]
    waiting = [o.result for o in outcomes if isinstance(o.result, Audio | Features)]
    results = iter(recognize(pipeline, waiting, None, request) if waiting else [])
    return [
        replace(o, result=next(results)) if isinstance(o.result, Audio | Features) else o
        for o in outcomes
    ]
