"""A server's life: its ports, its processes, and its end."""

import asyncio
import gc
import resource
import signal
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from wfst_asr.errors import InputError, log
from wfst_asr.grammar.formats.encoding import decode_grammar
from wfst_asr.server import VERSION
from wfst_asr.server.access import Access
from wfst_asr.server.clients import LINGER_SECONDS, Clients
from wfst_asr.server.limits import Limits
from wfst_asr.server.pool import Pool
from wfst_asr.server.reloading import GrammarFiles
from wfst_asr.server.vosk import Reply
from wfst_asr.server.web import BACKLOG, WebFront
from wfst_asr.server.worker import Worker
from wfst_asr.server.wyoming import WyomingFront, describe
from wfst_asr.util.files import read_bytes

_HEADER_BYTES = 1 << 16  # in the first line of a Wyoming event


def bound(host: str, port: int, option: str) -> socket.socket:
    """Clients that come while the model is loaded wait for it."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = min(found, key=lambda one: one[0] != socket.AF_INET)
        listener = socket.socket(family, kind, protocol)
    except (OSError, UnicodeError):
        raise InputError(
            f"'{host}' is no address; give --host 127.0.0.1, or 0.0.0.0 for all"
        ) from None
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen(BACKLOG)
    except OSError as error:
        listener.close()
        raise InputError(
            f"cannot listen on {host}, port {port} ({error.strerror}); "
            f"give another {option} or --host"
        ) from None
    return listener


@dataclass
class Service:
    """All that has been loaded and decided before the first client comes.

    Attributes:
        model, language: as clients are told them.
        shown: the grammar file with which the page's editor begins.
    """

    worker: Worker
    files: GrammarFiles
    limits: Limits
    access: Access
    tls: ssl.SSLContext | None
    jobs: int
    model: str
    language: str
    shown: str | None

    def run(self, web: socket.socket, wyoming: socket.socket | None) -> signal.Signals:
        """Until SIGTERM or SIGINT, which it returns."""
        with suppress(OSError, ValueError):
            _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        gc.collect()
        gc.freeze()  # so that the processes keep sharing these pages
        gc.set_threshold(2000, 5, 5)
        return asyncio.run(self._serve(web, wyoming))

    async def _serve(self, web: socket.socket, wyoming: socket.socket | None) -> signal.Signals:
        loop, signals = asyncio.get_running_loop(), asyncio.Queue[signal.Signals]()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, signals.put_nowait, number)
        loop.add_signal_handler(signal.SIGHUP, self.files.ask)
        pool, clients = Pool(self.worker, self.jobs, self.limits), Clients(self.limits)
        self._note_grammar()
        front = WebFront(pool, clients, self.access, lambda: self._about)
        servers = [await front.listen(web, self.tls)]
        if wyoming:
            other = WyomingFront(pool, clients, lambda: self._offer)
            limit = min(_HEADER_BYTES, self.limits.max_message)
            servers.append(
                await asyncio.start_server(
                    other.converse, sock=wyoming, limit=limit, backlog=BACKLOG
                )
            )
            log.info("Wyoming is at tcp://%s", _address(wyoming))
        chores = [front.sweep(), self.files.watch(pool, self._note_grammar)]
        tasks = list(map(asyncio.create_task, chores))
        secure = "s" if self.tls else ""
        log.info("Vosk's protocol is at ws%s://%s", secure, _address(web))
        log.info("Ready. Try it at http%s://%s/", secure, _address(web))

        number = await signals.get()
        for server in servers:
            server.close()
        log.info("Stopping once the utterances in progress have ended")
        clients.stop(self.limits.grace)
        while len(clients) and loop.time() < (clients.stops_at or 0) + 3 * LINGER_SECONDS:
            await asyncio.sleep(0.02)
            if not signals.empty() and signals.get_nowait() == signal.SIGINT:
                clients.stop(0)
        for task in tasks:
            task.cancel()
        await pool.close()
        return number

    def _note_grammar(self) -> None:
        text = None
        with suppress(InputError, OSError):  # a folder, or a compiled machine
            if self.shown and Path(self.shown).stat().st_size <= self.limits.max_grammar_size:
                text = decode_grammar(read_bytes(self.shown), self.shown)
        phrases = self.worker.settings.wake_phrases
        self._offer = describe(self.files.grammars, phrases, self.model, self.language)
        self._about: Reply = {
            "version": VERSION,
            "model": self.model,
            "grammars": list(self.files.grammars),
            "source": text,
        }


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
