"""Stages of a recipe, which run again when their inputs change."""

import hashlib
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from wfst_asr import InputError
from wfst_asr.errors import log
from wfst_asr.util.files import write_atomically

NAMES = ("prepare", "train", "tune", "retrain", "test")


class Stages:
    """A stage's inputs are its own, and those of every stage before it."""

    def __init__(self, out: Path, start: str, stop: str) -> None:
        self._out, self._start, self._stop = out, NAMES.index(start), NAMES.index(stop)
        self._digest = hashlib.sha256()

    def run(
        self, name: str, inputs: object, work: Callable[[], Any], makes: Iterable[Path] = ()
    ) -> Any:
        """What `work` returns, now or from before. It must fit JSON. Exits after the last stage."""
        self._digest.update(repr(inputs).encode())
        path, digest = self._out / "stages" / f"{name}.json", self._digest.hexdigest()
        stored = json.loads(path.read_text()) if path.exists() else None
        if NAMES.index(name) < self._start:
            if stored is None:
                raise InputError(f"the stage '{name}' has not run yet; give --start {name}")
            if stored["digest"] != digest:
                log.warning("the inputs of '%s' have changed, but --start skips it", name)
                self._digest.update(stored["digest"].encode())  # what follows is as stale
        elif stored and stored["digest"] == digest and all(map(Path.exists, makes)):
            log.info("Stage '%s' is up to date", name)
        else:
            log.info("Stage '%s'", name)
            path.unlink(missing_ok=True)
            stored = {"digest": digest, "result": work()}
            write_atomically(path, json.dumps(stored))
        if NAMES.index(name) == self._stop < len(NAMES) - 1:
            raise click.exceptions.Exit(0)
        return stored["result"]


def file_digest(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(set(paths)):
        digest.update(str(path).encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def stage_options(function: Callable[..., None]) -> Callable[..., None]:
    for name, default in (("--stop", NAMES[-1]), ("--start", NAMES[0])):
        function = click.option(name, type=click.Choice(NAMES), default=default)(function)
    return function
