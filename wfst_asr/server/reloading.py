"""Taking up grammar and list files when they change."""

import asyncio
import io
import os
import pickle
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from wfst_asr.errors import InputError, log
from wfst_asr.files import PathLike, before_reading
from wfst_asr.network.grammar_set import GrammarSet
from wfst_asr.pipeline.pipeline import Pipeline
from wfst_asr.recognizer import Recognizer
from wfst_asr.server import metrics
from wfst_asr.server.child import Child, Ended
from wfst_asr.server.limits import Refusal
from wfst_asr.server.pool import Pool

Stamps = dict[str, tuple[int, ...] | None]
_POLL_SECONDS = 0.25


class GrammarFiles:
    """Gives a recognizer its grammars by `fill`, and notes every file that this reads."""

    def __init__(self, recognizer: Recognizer, fill: Callable[[Recognizer], None]) -> None:
        self._recognizer, self._fill = recognizer, fill
        self._stamps: Stamps = {}
        self._is_asked, self._problem = False, ""
        self._read()

    def ask(self) -> None:
        """For a reload, whether or not anything has changed."""
        self._is_asked = True

    async def watch(self, pool: Pool, reloaded: Callable[[], None]) -> None:
        """A file is read once it has stayed the same from one look to the next."""
        before = self._stamps
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            now = _stamps(self._stamps)
            if self._is_asked or self._stamps != now == before:
                self._is_asked, self._stamps = False, now
                if await self._reload(pool):
                    reloaded()
            before = now

    async def _reload(self, pool: Pool) -> bool:
        try:
            child = Child(lambda: self)
            try:
                stamps, outcome = await child.call("compile_again")
            finally:
                child.kill()
            if isinstance(outcome, InputError):  # the cure may be a file that is not there yet
                folders = [os.path.dirname(path) for path in stamps if os.path.isfile(path)]
                self._stamps |= _stamps(folders) | stamps
                raise outcome
            self._stamps = stamps
            await pool.replace_grammars(partial(_restored, outcome))
        except (InputError, Refusal, Ended) as error:
            problem = "compiling ran out of memory" if isinstance(error, Ended) else str(error)
            if problem != self._problem:
                log.error("%s\nThe old grammars stay in use.", problem)
                metrics.reloads.labels("failed").inc()
            self._problem = problem
            return False
        self._problem = ""
        log.info("The grammars have been loaded again")
        metrics.reloads.labels("done").inc()
        return True

    def compile_again(self) -> tuple[Stamps, bytes | InputError]:
        """In a process of its own, so that neither its time nor its failure touches a client."""
        recognizer, self._stamps = self._recognizer, {}
        kept = _inherited(recognizer.pipeline)
        for name in recognizer.grammars:
            recognizer.remove_grammar(name)
        try:
            self._read()
            recognizer.pipeline.grammars.tied_states()
        except InputError as error:
            return self._stamps, error
        _Packer(file := io.BytesIO(), kept).dump(recognizer.pipeline.grammars)
        return self._stamps, file.getvalue()

    def _read(self) -> None:
        def note(path: PathLike) -> None:
            paths = [os.fspath(path), *(folder for folder, _, _ in os.walk(path))]
            self._stamps = _stamps(map(os.path.abspath, paths)) | self._stamps

        with before_reading(note):
            self._fill(self._recognizer)


def _stamps(paths: Iterable[str]) -> Stamps:
    stamps: Stamps = dict.fromkeys(paths)
    for path in stamps:
        with suppress(OSError):
            facts = Path(path).stat()
            stamps[path] = facts.st_mtime_ns, facts.st_ctime_ns, facts.st_size, facts.st_ino
    return stamps


def _inherited(pipeline: Pipeline) -> list[object]:
    """What every process has since the start, such as an n-gram model, and so is never sent."""
    grammars = pipeline.grammars
    return [pipeline.cascade, *grammars.grammars.values(), *grammars.lists.values()]


class _Packer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, inherited: list[object]) -> None:
        super().__init__(file)
        self._numbers = {id(part): number for number, part in enumerate(inherited)}

    def persistent_id(self, part: object) -> int | None:
        return self._numbers.get(id(part))


def _restored(packed: bytes, pipeline: Pipeline) -> GrammarSet:
    inherited = _inherited(pipeline)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, number: Any) -> object:
            return inherited[number]

    return Unpacker(io.BytesIO(packed)).load()
