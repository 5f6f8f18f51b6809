"""Many recordings, of which one bad one does not cost the others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from wfst_asr.corpus.recordings import Recording
from wfst_asr.errors import InputError
from wfst_asr.files import reading
from wfst_asr.parallel import map_in_order
from wfst_asr.recognizer.recognizer import Recognizer
from wfst_asr.search.result import Result

T = TypeVar("T")


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What became of one recording: a result or an error."""

    recording: Recording
    result: T | None
    error: InputError | None


def run_batch(
    work: Callable[[Recording], T], recordings: Sequence[Recording], jobs: int = 1
) -> Iterator[Outcome[T]]:
    return map_in_order(partial(_attempt, work), recordings, min(jobs, max(len(recordings), 1)))


def _attempt(work: Callable[[Recording], T], recording: Recording) -> Outcome[T]:
    try:
        return Outcome(recording, work(recording), None)
    except InputError as error:
        if not str(error).startswith(str(recording.path)):
            error = InputError(f"{recording.path}: {error}")
        return Outcome(recording, None, error)


def decode_recording(
    recognizer: Recognizer, raw_rate: int | None, recording: Recording, **request: Any
) -> Result:
    """A `.npy` file is a matrix of scores; anything else is audio."""
    if recording.path.suffix != ".npy":
        return recognizer.recognize(recording.read(raw_rate), **request)
    with reading(recording.path):
        try:
            scores = np.load(recording.path, mmap_mode="r")
        except (ValueError, EOFError):
            raise InputError("not a whole matrix of numbers; write it with numpy.save") from None
    return recognizer.decode_scores(scores, **request)
