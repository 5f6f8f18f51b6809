"""An object in a forked process, on which the event loop can have functions called."""

import asyncio
import gc
import os
import pickle
import resource
import signal
import socket
import stat
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, TypeVar

from wfst_asr.errors import InputError, log
from wfst_asr.server.limits import Refusal

_LOW_PRIORITY = 5  # any lower, and its client would starve on a busy machine
# The event loop keeps no task alive, and a child may be dropped before it has been reaped.
ENDINGS: set[asyncio.Task[None]] = set()

Target = TypeVar("Target")
Answer = TypeVar("Answer")
P = ParamSpec("P")


class _Message(NamedTuple):
    """Asks for `function(target, *arguments, **keywords)`."""

    function: Callable[..., object]
    arguments: tuple[object, ...]
    keywords: dict[str, Any]


class Ended(Exception):
    """The process is gone. `late` says that it used up its time."""

    def __init__(self, late: bool = False) -> None:
        self.late = late


class Child(Generic[Target]):
    """Shares all that is loaded by now with its parent, which must have no other thread.

    Calls are answered in order. One that takes over `seconds` of CPU time ends the process. With
    `megabytes`, it may grow by no more than that, and gives way to other processes.

    Attributes:
        ended: done once the process is gone.
    """

    def __init__(self, target: Target, seconds: float = 0, megabytes: int | None = None) -> None:
        ours, theirs = socket.socketpair()
        try:
            self._pid = os.fork()
        except OSError as error:
            ours.close()
            theirs.close()
            raise Refusal(
                "busy", f"no process can be started ({error.strerror}); try later"
            ) from None
        if not self._pid:
            try:
                _detach(theirs)
                if megabytes:
                    _confine(megabytes)
                _answer(target, theirs, seconds)
            except (EOFError, OSError, MemoryError):
                pass
            except BaseException:
                log.exception("a decoding process failed")
            finally:
                os._exit(1)
        theirs.close()
        self._waiting: deque[asyncio.Future[Any]] = deque()
        self._requests: asyncio.Queue[bytes] = asyncio.Queue()
        self._end: Ended | None = None
        self._is_reaped = False
        self.ended = asyncio.create_task(self._converse(ours))
        ENDINGS.add(self.ended)
        self.ended.add_done_callback(ENDINGS.discard)

    async def call(
        self,
        function: Callable[Concatenate[Target, P], Answer],
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> Answer:
        """Returns what the function gives for the child's target and these arguments."""
        if self._end:
            raise Ended(self._end.late)
        value = await self._send(_Message(function, arguments, keywords))
        if isinstance(value, Exception):
            try:
                raise value
            finally:
                del value  # or it and this frame would keep each other
        return value

    def tell(
        self,
        function: Callable[Concatenate[Target, P], object],
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> None:
        """Makes a call whose answer does not matter."""
        if not self._end:
            self._send(_Message(function, arguments, keywords))

    def kill(self) -> None:
        if not self._is_reaped:
            os.kill(self._pid, signal.SIGKILL)

    def _send(self, message: _Message) -> asyncio.Future[Any]:
        self._requests.put_nowait(pickle.dumps(message))
        self._waiting.append(future := asyncio.get_running_loop().create_future())
        return future

    async def _converse(self, channel: socket.socket) -> None:
        reader, writer = await asyncio.open_connection(sock=channel)
        writing = asyncio.create_task(self._write(writer))
        with suppress(EOFError, OSError):
            while True:
                data = await reader.readexactly(int.from_bytes(await reader.readexactly(8)))
                if not (future := self._waiting.popleft()).cancelled():
                    future.set_result(pickle.loads(data))
        writing.cancel()
        writer.close()
        self.kill()
        while not (status := os.waitpid(self._pid, os.WNOHANG))[0]:
            await asyncio.sleep(0.01)
        self._is_reaped = True
        self._end = Ended(os.waitstatus_to_exitcode(status[1]) == -signal.SIGPROF)
        for future in self._waiting:
            if not future.cancelled():
                future.set_result(Ended(self._end.late))

    async def _write(self, writer: asyncio.StreamWriter) -> None:
        while not writer.is_closing():
            writer.write(await self._requests.get())


def _detach(channel: socket.socket) -> None:
    """Lets go of the parent's signals and sockets, which would stay open for as long as this."""
    gc.freeze()
    signal.set_wakeup_fd(-1)
    for ignored in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # these go to a whole group
        signal.signal(ignored, signal.SIG_IGN)
    nothing = os.open(os.devnull, os.O_RDWR)
    for number in map(int, os.listdir("/dev/fd")):
        with suppress(OSError):
            if (
                number > 2
                and number != channel.fileno()
                and stat.S_ISSOCK(os.fstat(number).st_mode)
            ):
                os.dup2(nothing, number, inheritable=False)  # its owner may yet close the number


def _confine(megabytes: int) -> None:
    os.nice(_LOW_PRIORITY)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(OSError, ValueError):  # only Linux has the file, and the limit may be lower
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (megabytes << 20),) * 2)


def _answer(target: object, channel: socket.socket, seconds: float) -> None:
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    requests = channel.makefile("rb")
    while True:
        message: _Message = pickle.load(requests)
        signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            answer = pickle.dumps(message.function(target, *message.arguments, **message.keywords))
        except (InputError, Refusal) as error:
            answer = pickle.dumps(error)
        except MemoryError:
            raise
        except Exception:
            log.exception("a decoding process failed in %s", message.function.__name__)
            answer = pickle.dumps(Refusal("failed", "decoding failed; the server's log says why"))
        signal.setitimer(signal.ITIMER_PROF, 0)
        channel.sendall(len(answer).to_bytes(8) + answer)
