"""The decoding processes, as the event loop sees them."""

import asyncio
import itertools
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Concatenate

from wfst_asr.errors import InputError, log
from wfst_asr.pipeline.events import Event
from wfst_asr.server import metrics
from wfst_asr.server.child import ENDINGS, Answer, Child, Ended, P
from wfst_asr.server.grammars import needs_guesses
from wfst_asr.server.limits import Limits, Refusal
from wfst_asr.server.own_grammar import Preparation, adopt_own, compile_own
from wfst_asr.server.replacing import is_replacing, replace_graph
from wfst_asr.server.streams import StreamRequest, close_stream, feed_stream, open_stream
from wfst_asr.server.worker import Worker

_TICKS_A_TURN = 3  # a stream has one turn at a time, so one that sends much delays no other
_STUCK_SECONDS = 120.0  # of CPU time, for one turn
_CLOCK_SECONDS = 120.0  # beyond its CPU time, for a confined process that waits or is starved
_LIGHT_CHARACTERS = 2000  # of phrases, which a shared process compiles in passing
_RESTART_SECONDS = 0.5


class Pool:
    """`jobs` processes that clients share, and one for each client whose grammar may cost much."""

    def __init__(self, worker: Worker, jobs: int, limits: Limits) -> None:
        self.worker, self._limits = worker, limits
        self._new_graph: bytes | None = None
        self._shared = [self._start() for _ in range(jobs)]
        self._confined: set[Child[Worker]] = set()
        self.streams: Counter[Child[Worker]] = Counter()
        self._keepers = [asyncio.create_task(self._keep(number)) for number in range(jobs)]
        self._preparations: dict[Preparation, asyncio.Task[None]] = {}

    @property
    def running(self) -> list[Child[Worker]]:
        return [child for child in self._shared if not child.ended.done()]

    def least_busy(self) -> Child[Worker]:
        if not (running := self.running):
            raise Refusal("busy", "the decoding processes are being started again; try later")
        return min(running, key=self.streams.__getitem__)

    async def call(
        self,
        child: Child[Worker],
        function: Callable[Concatenate[Worker, P], Answer],
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> Answer:
        """Returns what `child.call` does. If the process ends, the client is told why."""
        if child not in self._confined:
            try:
                return await child.call(function, *arguments, **keywords)
            except Ended:
                raise Refusal("failed", "the decoding process ended; connect again") from None
        limits = self._limits
        try:
            async with asyncio.timeout(_CLOCK_SECONDS + limits.max_grammar_seconds):
                return await child.call(function, *arguments, **keywords)
        except (Ended, TimeoutError) as end:
            child.kill()
            is_late = not isinstance(end, Ended) or end.late
            cost = f"{limits.max_grammar_seconds:g} s" if is_late else f"{limits.max_grammar_mb} MB"
            raise Refusal("too-large", f"the grammar needs over {cost}; make it simpler") from None

    def is_light(self, phrases: Sequence[str]) -> bool:
        """Whether a `StreamRequest` may have these phrases."""
        text = " ".join(phrases)
        return len(text) <= _LIGHT_CHARACTERS and not needs_guesses(self.worker.base, text.split())

    async def confine(self, source: str | Sequence[str]) -> tuple[Child[Worker], list[str]]:
        """A process that listens for a grammar's text or for phrases, and the warnings."""
        limits = self._limits
        if len(source if isinstance(source, str) else " ".join(source)) > limits.max_grammar_size:
            size = f"{limits.max_grammar_size:,} characters"
            raise Refusal("too-large", f"the grammar has over {size}; make it smaller")
        if len(self._confined) >= limits.max_grammars:
            count = limits.max_grammars
            raise Refusal("busy", f"at most {count} clients may have own grammars; try later")
        child = Child(self.worker, limits.max_grammar_seconds, limits.max_grammar_mb)
        self._confined.add(child)
        try:
            for work in await self.call(child, compile_own, source):
                if work not in self._preparations:
                    self._preparations[work] = asyncio.create_task(self._prepare(work))
                await asyncio.shield(self._preparations[work])
            return child, await self.call(child, adopt_own)
        except BaseException:
            self.release(child)
            raise

    def release(self, child: Child[Worker]) -> None:
        """Ends a process that `confine` gave."""
        self._confined.discard(child)
        child.kill()

    async def replace_graph(self, packed: bytes) -> None:
        self._new_graph, children = packed, self.running
        for child in children:
            child.tell(replace_graph, packed)
        for child in children:
            with suppress(Ended):  # the next one begins with the new grammars
                while await child.call(is_replacing):
                    await asyncio.sleep(0.02)

    async def close(self) -> None:
        for task in (*self._keepers, *self._preparations.values()):
            task.cancel()
        for child in (*self._shared, *self._confined):
            child.kill()
        if ENDINGS:
            await asyncio.wait(ENDINGS, timeout=5)

    def _start(self) -> Child[Worker]:
        child = Child(self.worker, _STUCK_SECONDS)
        if self._new_graph:
            child.tell(replace_graph, self._new_graph)
            child.tell(is_replacing, wait=True)
        return child

    async def _keep(self, number: int) -> None:
        while True:
            await asyncio.shield(self._shared[number].ended)
            log.error("a decoding process ended, perhaps for memory; starting another")
            metrics.restarts.inc()
            await asyncio.sleep(_RESTART_SECONDS)
            with suppress(Refusal):
                self._shared[number] = self._start()

    async def _prepare(self, work: Preparation) -> None:
        """It takes seconds, once, and those are no client's fault."""
        with suppress(Ended, InputError, Refusal):
            child = Child(self.worker)
            try:
                await child.call(work)
            finally:
                child.kill()


class Listening:
    """One client's stream in a decoding process. Its bytes may be cut anywhere."""

    _keys = itertools.count()

    def __init__(self, pool: Pool, task: StreamRequest, child: Child[Worker] | None = None) -> None:
        self._pool, self.task, self._child = pool, task, child or pool.least_busy()
        self._key, self._held, self._size, self._is_open = next(self._keys), bytearray(), 0, False
        pool.streams[self._child] += 1

    @property
    def seconds(self) -> float:
        """The length of all the audio that it was given."""
        return self.task.pcm.seconds(self._size)

    async def feed(self, data: bytes, last: bool = False) -> list[Any]:
        """Returns the events or hits that the bytes give. Nothing may follow `last`."""
        self._held += data
        self._size += len(data)
        tick, found = self.task.pcm.tick_bytes, []
        while count := min(len(self._held) // tick, _TICKS_A_TURN) * tick:
            if last and len(self._held) <= _TICKS_A_TURN * tick:
                break
            found += await self._turn(count, False)
        return found + await self._turn(len(self._held), True) if last else found

    def close(self) -> None:
        self._child.tell(close_stream, self._key)
        self._pool.streams -= Counter([self._child])

    async def _turn(self, count: int, last: bool) -> list[Any]:
        if not self._is_open:
            await self._pool.call(self._child, open_stream, self._key, self.task)
            self._is_open = True
        data, began = bytes(self._held[:count]), time.monotonic()
        del self._held[:count]
        found, cpu_seconds = await self._pool.call(self._child, feed_stream, self._key, data, last)
        metrics.delay.observe(time.monotonic() - began)
        metrics.audio_seconds.inc(self.task.pcm.seconds(count))
        metrics.cpu_seconds.inc(cpu_seconds)
        for event in found:
            if isinstance(event, Event) and event.result:
                metrics.utterances.labels("rejected" if event.result.rejected else "accepted").inc()
        return found
