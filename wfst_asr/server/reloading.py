"""Taking up grammar and list files when they change."""

import asyncio
import os
from collections.abc import Callable

from wfst_asr.errors import InputError, log
from wfst_asr.grammar.markers import UNKNOWN
from wfst_asr.recognizer import Recognizer
from wfst_asr.server import metrics
from wfst_asr.server.child import Child, Ended
from wfst_asr.server.limits import Refusal
from wfst_asr.server.pool import Pool
from wfst_asr.server.replacing import packed
from wfst_asr.util.files import Stamps, noting_stamps, stamps_of

Grammars = dict[str, bool]  # for each name, whether its sentences have meanings
_POLL_SECONDS = 0.25


class GrammarFiles:
    """Gives a recognizer its grammars by `fill`, and notes every file that this reads."""

    def __init__(self, recognizer: Recognizer, fill: Callable[[Recognizer], None]) -> None:
        self._recognizer, self._fill = recognizer, fill
        self._fixed = set(recognizer.grammars)  # those of its machines, which `fill` does not add
        self._stamps: Stamps = {}
        self._is_asked, self._problem = False, ""
        self._read()
        self.grammars = _described(recognizer)

    def ask(self) -> None:
        """Asks for a reload, whether or not anything has changed."""
        self._is_asked = True

    async def watch(self, pool: Pool, reloaded: Callable[[], None]) -> None:
        """A file is read once it has stayed the same from one look to the next."""
        before = self._stamps
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            now = stamps_of(self._stamps)
            if self._is_asked or self._stamps != now == before:
                self._is_asked, self._stamps = False, now
                if await self._reload(pool):
                    reloaded()
            before = now

    async def _reload(self, pool: Pool) -> bool:
        try:
            child = Child(self)
            try:
                stamps, outcome, grammars = await child.call(GrammarFiles.compile_again)
            finally:
                child.kill()
            if isinstance(outcome, InputError):  # the cure may be a file that is not there yet
                folders = [os.path.dirname(path) for path in stamps if os.path.isfile(path)]
                self._stamps |= stamps_of(folders) | stamps
                raise outcome
            self._stamps = stamps
            await pool.replace_graph(outcome)
            self.grammars = grammars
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

    def compile_again(self) -> tuple[Stamps, bytes | InputError, Grammars]:
        """Runs in a process of its own, so that its time or its failure touches no client."""
        recognizer, self._stamps = self._recognizer, {}
        base = recognizer.pipeline.graph
        try:
            for name in recognizer.grammars.keys() - self._fixed:
                recognizer.remove_grammar(name)
            self._read()
            recognizer.pipeline.graph.tied_states()
        except InputError as error:
            return self._stamps, error, {}
        return self._stamps, packed(recognizer.pipeline.graph, base), _described(recognizer)

    def _read(self) -> None:
        with noting_stamps(self._stamps):
            self._fill(self._recognizer)


def _described(recognizer: Recognizer) -> Grammars:
    """A whole graph reads no words, so no typed sentence can be matched with it."""
    stages = recognizer.pipeline.graph.stages
    is_whole = bool(stages and stages.whole)
    return {name: not (is_whole or UNKNOWN in g.lists) for name, g in recognizer.grammars.items()}
