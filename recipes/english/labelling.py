"""Words for speech that has none, from `en-large`."""

import hashlib
import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr import InputError, Recognizer
from wfst_asr.errors import log
from wfst_asr.util.files import write_atomically
from wfst_asr.util.parallel import PerProcess, Workers

_CLIPS_A_FILE = 128


class Heard(NamedTuple):
    """`certainty` is the mean of the words' confidences."""

    text: str
    certainty: float


def label(paths: Sequence[Path], folder: Path, jobs: int) -> dict[Path, Heard]:
    """Returns what is heard in each recording. The `folder` keeps it for the next run."""
    paths = sorted(paths)
    parts = [paths[at : at + _CLIPS_A_FILE] for at in range(0, len(paths), _CLIPS_A_FILE)]
    recognizer = PerProcess(partial(Recognizer, model="en-large", lm="en-us"))
    heard: list[Heard] = []
    with Workers(jobs) as workers:
        for found in workers.map(partial(_kept, recognizer, folder), parts):
            heard += found
            log.info("Labelled %d of %d clips", len(heard), len(paths))
    return dict(zip(paths, heard, strict=True))


def _kept(recognizer: PerProcess[Recognizer], folder: Path, paths: Sequence[Path]) -> list[Heard]:
    file = folder / f"{hashlib.sha256(repr([p.name for p in paths]).encode()).hexdigest()}.json"
    if not file.exists():
        write_atomically(file, json.dumps([_hear(recognizer.get(), path) for path in paths]))
    return [Heard(*its) for its in json.loads(file.read_text())]


def _hear(recognizer: Recognizer, path: Path) -> Heard:
    try:
        result = recognizer.recognize(path)
    except InputError as error:
        log.warning("%s", error)
        return Heard("", 0.0)
    return Heard(result.text, float(np.mean([word.confidence for word in result.words] or 0)))
