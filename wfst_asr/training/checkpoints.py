"""Steps that are remembered on disk, so that a run goes on where it was stopped."""

import hashlib
import json
import re
import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from wfst_asr.errors import log
from wfst_asr.util.files import write_atomically

VERSION = 1
_STEP_FOLDER = re.compile(r"\d{4}-[0-9a-f]{16}")


@dataclass(frozen=True)
class TrainingState:
    """What a step hands on. The first four name the folders of the steps that made each thing."""

    shards: str = ""
    model: str = ""
    alignments: str = ""
    transforms: str = ""
    shard_names: list[str] = field(default_factory=list)
    frames: int = 0
    log_volume: float = 0.0  # of the feature transforms, for each frame
    speaker_volume: float = 0.0
    unusable: list[str] = field(default_factory=list)
    unaligned: list[str] = field(default_factory=list)
    history: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Step:
    """`settings` is all that the result depends on, besides the steps before it."""

    settings: object
    run: Callable[[TrainingState, Path], TrainingState]
    ends_stage: bool = False


def run_steps(steps: Sequence[Step], work: Path) -> TrainingState:
    """Runs the steps after the last one that `work` has a result for.

    A step's folder is named by a digest of its settings and those before, so runs that begin
    alike share their first stages. Only what a stage's end or the last step needs is kept.
    """
    digest, folders = hashlib.sha256(str(VERSION).encode()), []
    for number, step in enumerate(steps):
        digest.update(repr(step.settings).encode())
        folders.append(work / f"{number:04}-{digest.hexdigest()[:16]}")
    finished = [n for n, folder in enumerate(folders) if _is_whole(folder)]
    first, state = (
        (finished[-1] + 1, _load(folders[finished[-1]])) if finished else (0, TrainingState())
    )
    if first:
        log.info("Going on after step %d of %d, from %s", first, len(steps), work)
    for number in range(first, len(steps)):
        shutil.rmtree(folders[number], ignore_errors=True)
        state = steps[number].run(replace(state), folders[number])
        write_atomically(folders[number] / "state.json", json.dumps(asdict(state)))
        if steps[number].ends_stage:
            write_atomically(folders[number] / "keep", "")
        kept = [_load(mark.parent) for mark in work.glob("*/keep")]
        needed = {name for s in (state, *kept) for name in _uses(s)} | {folders[number].name}
        for folder in folders[:number]:
            if folder.name not in needed and not (folder / "keep").exists():
                shutil.rmtree(folder, ignore_errors=True)
    return state


def work_folder(work: Path, number: int, settings: object) -> Path:
    """Returns a folder for a step that keeps its own checkpoints, named by its settings.

    Other `settings` give another folder.
    """
    digest = hashlib.sha256(repr((VERSION, settings)).encode())
    return work / f"{number:04}-{digest.hexdigest()[:16]}"


def remove_work(work: Path) -> None:
    """Removes the folders of steps, and nothing else."""
    for folder in work.iterdir():
        if _STEP_FOLDER.fullmatch(folder.name):
            shutil.rmtree(folder)
    if not any(work.iterdir()):
        work.rmdir()


def _uses(state: TrainingState) -> list[str]:
    return [state.shards, state.model, state.alignments, state.transforms]


def _load(folder: Path) -> TrainingState:
    return TrainingState(**json.loads((folder / "state.json").read_text()))


def _is_whole(folder: Path) -> bool:
    if not (folder / "state.json").exists():
        return False
    return all(
        (folder.parent / name / "state.json").exists() for name in _uses(_load(folder)) if name
    )
