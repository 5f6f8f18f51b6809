"""Many recordings, of which one bad one does not cost the others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby
from typing import Any, Generic, TypeVar

from wfst_asr.corpus.audio import Audio
from wfst_asr.corpus.recordings import Recording
from wfst_asr.errors import InputError
from wfst_asr.parallel import PerProcess, Workers
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.pipeline.recording import Features, given_features
from wfst_asr.search.result import Result
from wfst_asr.search.search import Request
from wfst_asr.tasks.recognition import adapts_in_batch, decode_scores, recognize

T = TypeVar("T")
_MOST_ADAPTED_TOGETHER = 100


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What became of one recording: a result or an error."""

    recording: Recording
    result: T | None
    error: InputError | None = None


def attempt(work: Callable[[Recording], T], recording: Recording) -> Outcome[T]:
    try:
        return Outcome(recording, work(recording))
    except InputError as error:
        if not str(error).startswith(str(recording.path)):
            error = InputError(f"{recording.path}: {error}")
        return Outcome(recording, None, error)


def decode_batch(
    pipeline: PerProcess[Pipeline],
    recordings: Sequence[Recording],
    workers: Workers,
    raw_rate: int | None = None,
    request: Request | None = None,
) -> Iterator[Outcome[Result]]:
    """In order. A model that adapts takes each speaker's consecutive recordings together."""
    size = _MOST_ADAPTED_TOGETHER if adapts_in_batch(pipeline.get()) else 1
    runs = [list(run) for _, run in groupby(recordings, lambda recording: recording.speaker)]
    groups = [run[at : at + size] for run in runs for at in range(0, len(run), size)]
    work = partial(_decode, pipeline, raw_rate, request or Request())
    return chain.from_iterable(workers.map(work, groups))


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
        matrix = recording.matrix()
        if matrix.shape[-1:] == (pipeline.model.tied_states,):
            return decode_scores(pipeline, matrix, request)
        return given_features(pipeline, matrix)

    outcomes: list[Outcome[Any]] = [attempt(load, recording) for recording in group]
    waiting = [o.result for o in outcomes if isinstance(o.result, Audio | Features)]
    results = iter(recognize(pipeline, waiting, None, request) if waiting else [])
    return [
        replace(o, result=next(results)) if isinstance(o.result, Audio | Features) else o
        for o in outcomes
    ]
