"""Words for speech that has none, from Moonshine."""

import hashlib
import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from recipes.common.moonshine import RATE, Heard, Moonshine
from wfst_asr import InputError
from wfst_asr.audio.audio import as_audio
from wfst_asr.errors import log
from wfst_asr.frontend.speech import loud_span
from wfst_asr.util.files import write_atomically
from wfst_asr.util.parallel import PerProcess, Workers

_CLIPS_A_FILE, _BATCH = 256, 64
_FRAME, _MARGIN = RATE // 100, 20


def label(paths: Sequence[Path], folder: Path, jobs: int) -> dict[Path, Heard]:
    """What is heard in each. The `folder` keeps it for the next run."""
    paths = sorted(paths, key=lambda path: (path.stat().st_size, path.name))
    parts = [paths[at : at + _CLIPS_A_FILE] for at in range(0, len(paths), _CLIPS_A_FILE)]
    heard: list[Heard] = []
    with Workers(jobs) as workers:
        for found in workers.map(partial(_kept, PerProcess(Moonshine), folder), parts):
            heard += found
            log.info("Labelled %d of %d clips", len(heard), len(paths))
    return dict(zip(paths, heard, strict=True))


def _kept(model: PerProcess[Moonshine], folder: Path, paths: Sequence[Path]) -> list[Heard]:
    file = folder / f"{hashlib.sha256(repr([p.name for p in paths]).encode()).hexdigest()}.json"
    if not file.exists():
        write_atomically(file, json.dumps(_hear(model.get(), paths)))
    return [Heard(*its) for its in json.loads(file.read_text())]


def _hear(model: Moonshine, paths: Sequence[Path]) -> list[Heard]:
    """Clips of like length go together, since the model cannot be told to ignore padding."""
    clips, heard = list(map(_trimmed, paths)), [Heard("", 0.0)] * len(paths)
    order = sorted(
        (n for n, c in enumerate(clips) if len(c) > RATE // 2), key=lambda n: len(clips[n])
    )
    for at in range(0, len(order), _BATCH):
        batch = order[at : at + _BATCH]
        padded = [np.pad(clips[n], (0, len(clips[batch[-1]]) - len(clips[n]))) for n in batch]
        for n, its in zip(batch, model.hear(np.stack(padded)), strict=True):
            heard[n] = its
    return heard


def _trimmed(path: Path) -> np.ndarray:
    try:
        samples = as_audio(path).at_rate(RATE)
    except InputError as error:
        log.warning("%s", error)
        return np.zeros(0, np.float32)
    frames = samples[: len(samples) // _FRAME * _FRAME].reshape(-1, _FRAME) * 32768
    start, end = loud_span(10 * np.log10(frames.var(axis=1) + 1e-9))
    return samples[max(start - _MARGIN, 0) * _FRAME : (end + _MARGIN) * _FRAME]
