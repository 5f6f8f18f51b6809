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
from wfst_asr.pipeline.acoustics import Frames
from wfst_asr.recognizer import Recognizer, engine_of, in_batch
from wfst_asr.search.result import Result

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
    recognizer: PerProcess[Recognizer],
    recordings: Sequence[Recording],
    workers: Workers,
    raw_rate: int | None = None,
    **request: Any,
) -> Iterator[Outcome[Result]]:
    """In order. A model that adapts takes each speaker's consecutive recordings together."""
    size = _MOST_ADAPTED_TOGETHER if in_batch(recognizer.get()) else 1
    runs = [list(run) for _, run in groupby(recordings, lambda recording: recording.speaker)]
    groups = [run[at : at + size] for run in runs for at in range(0, len(run), size)]
    return chain.from_iterable(workers.map(partial(_decode, recognizer, raw_rate, request), groups))


def _decode(
    shared: PerProcess[Recognizer],
    raw_rate: int | None,
    request: dict[str, Any],
    group: list[Recording],
) -> list[Outcome[Result]]:
    recognizer = shared.get()

    def load(recording: Recording) -> Audio | Frames | Result:
        """A matrix with a column for each tied state is scores, and any other is features."""
        if recording.offset is None:
            if in_batch(recognizer):
                return recording.read(raw_rate)
            return recognizer.recognize(recording.source(raw_rate), raw_rate, **request)
        matrix = recording.matrix()
        if matrix.shape[-1:] == (recognizer.model.tied_states,):
            return recognizer.decode_scores(matrix, **request)
        return engine_of(recognizer).unadapted().given_frames(matrix)

    outcomes: list[Outcome[Any]] = [attempt(load, recording) for recording in group]
    waiting = [o.result for o in outcomes if isinstance(o.result, Audio | Frames)]
    results = iter(recognizer.recognize_speaker(waiting, **request) if waiting else [])
    return [
        replace(o, result=next(results)) if isinstance(o.result, Audio | Frames) else o
        for o in outcomes
    ]
