"""What both protocols do about a client: let it in, wait for it, and see it off."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from wfst_asr.server import metrics
from wfst_asr.server.limits import Limits, Refusal

T = TypeVar("T")
LINGER_SECONDS = 1.0  # before a connection is closed, for what its client has under way
_STOPPING = "the server is stopping; connect again"


class Clients:
    """All that are being served."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.stops_at: float | None = None
        self._all: set[Client] = set()

    def __len__(self) -> int:
        return len(self._all)

    @contextmanager
    def admitted(self, protocol: str) -> Iterator["Client"]:
        if self.stops_at is not None:
            raise Refusal("stopping", _STOPPING)
        if len(self._all) >= (most := self.limits.max_connections):
            raise Refusal("busy", f"the server has its limit of {most} connections; try later")
        self._all.add(client := Client(self))
        metrics.connections.labels(protocol).inc()
        try:
            with metrics.open_connections.labels(protocol).track_inprogress():
                yield client
        finally:
            self._all.remove(client)

    def stop(self, grace: float) -> None:
        """Lets no more in, and gives those who are speaking so many seconds."""
        self.stops_at = asyncio.get_running_loop().time() + grace
        for client in self._all:
            client.reschedule()


class Client:
    """The clocks of one connection.

    Attributes:
        is_speaking: whether it has an utterance in progress. Its protocol keeps this up to date.
    """

    def __init__(self, clients: Clients) -> None:
        self._clients, self.limits, self.is_speaking = clients, clients.limits, False
        self._now = asyncio.get_running_loop().time
        self._timeout: asyncio.Timeout | None = None
        self._idle_at = 0.0
        self._leaves_at: float | None = None

    async def receiving(self, read: Callable[[], Awaitable[T]]) -> T:
        """Awaits its next message, for as long as the limits and a stopping server allow."""
        self._idle_at = self._now() + self.limits.max_idle
        try:
            async with asyncio.timeout_at(self._deadline()) as self._timeout:
                await asyncio.sleep(0)  # messages that have piled up would keep the loop
                return await read()
        except TimeoutError:
            if self._clients.stops_at is not None:
                raise Refusal("stopping", _STOPPING) from None
            waited = f"{self.limits.max_idle:g} s"
            raise Refusal(
                "idle", f"no message came for {waited}; connect when there is audio"
            ) from None
        finally:
            self._timeout = None

    async def sending(self, sent: Awaitable[object]) -> None:
        try:
            async with asyncio.timeout(self.limits.max_idle):
                await sent
        except TimeoutError:
            metrics.refusals.labels("idle").inc()
            raise ConnectionError("the client does not read") from None

    def renew(self) -> None:
        """Starts its idle time again."""
        self._idle_at = self._now() + self.limits.max_idle
        self.reschedule()

    def reschedule(self) -> None:
        if self._timeout and not self._timeout.expired():
            self._timeout.reschedule(self._deadline())

    def _deadline(self) -> float:
        if (stops_at := self._clients.stops_at) is None:
            return self._idle_at
        if self.is_speaking:
            self._leaves_at = None
        elif self._leaves_at is None:
            self._leaves_at = self._now() + LINGER_SECONDS
        return min(self._idle_at, stops_at, self._leaves_at or stops_at)


def refusal_for(error: Exception) -> Refusal:
    """Returns the refusal that tells a client of this error, and counts it."""
    refusal = error if isinstance(error, Refusal) else Refusal("bad-input", str(error))
    metrics.refusals.labels(refusal.reason).inc()
    return refusal


def too_large(limits: Limits) -> Refusal:
    size = f"{limits.max_message:,} bytes"
    return Refusal("too-large", f"a message has over {size}; send audio in smaller pieces")
