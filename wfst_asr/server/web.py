"""The HTTP port: the WebSocket on any path, the page, /health and /metrics."""

import asyncio
import json
import logging
import socket
import ssl
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import prometheus_client
from aiohttp import WSCloseCode, WSMsgType, web

from wfst_asr.errors import InputError, log
from wfst_asr.server import VERSION, metrics
from wfst_asr.server.access import Access
from wfst_asr.server.clients import LINGER_SECONDS, Client, Clients, refusal_for, too_large
from wfst_asr.server.limits import Refusal
from wfst_asr.server.pool import Pool
from wfst_asr.server.vosk import Reply, VoskSession, error_reply

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_CLOSE_CODES = {
    "busy": WSCloseCode.TRY_AGAIN_LATER,
    "too-large": WSCloseCode.MESSAGE_TOO_BIG,
    "stopping": WSCloseCode.GOING_AWAY,
    "failed": WSCloseCode.INTERNAL_ERROR,
}
_REQUEST_SECONDS = 10.0  # from connecting until a plain request has been answered
_SWEEP_SECONDS = 0.25
_LEAST_WAITING = 256  # sockets that have sent no request yet may be so many, whatever the limits
BACKLOG = 1024


class _Socket(web.WebSocketResponse):
    """Stays open after a message that is too large, so that the client can be told."""

    async def close(self, *, code: int = 1000, message: bytes = b"", drain: bool = True) -> bool:
        if code == WSCloseCode.MESSAGE_TOO_BIG and not message:
            return False
        return await super().close(code=code, message=message, drain=drain)


class WebFront:
    def __init__(
        self, pool: Pool, clients: Clients, access: Access, about: Callable[[], Reply]
    ) -> None:
        """`about` gives what the page shows of the server."""
        self._pool, self._clients, self._access, self._about = pool, clients, access, about
        files = (Path(__file__).parent / "page").iterdir()
        self._page = {f"/{f.name}": f.read_bytes() for f in files if f.suffix in _TYPES}
        self._upgraded: set[object] = set()
        quiet = log.getChild("http")  # it would log each malformed request, with a traceback
        quiet.setLevel(logging.CRITICAL)
        self._server = web.Server(self._respond, access_log=None, logger=quiet)  # type: ignore[arg-type]

    async def listen(self, listener: socket.socket, tls: ssl.SSLContext | None) -> asyncio.Server:
        waits: dict[str, Any] = {"ssl_handshake_timeout": _REQUEST_SECONDS} if tls else {}
        return await asyncio.get_running_loop().create_server(
            self._server, sock=listener, ssl=tls, backlog=BACKLOG, **waits
        )

    async def sweep(self) -> None:
        """Drops the sockets that neither became WebSockets nor finished a request in time."""
        since: dict[Any, float] = {}
        limits = self._clients.limits
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            now = asyncio.get_running_loop().time()
            since = {
                c: since.get(c, now) for c in self._server.connections if c not in self._upgraded
            }
            surplus = len(since) - max(limits.max_connections, _LEAST_WAITING)
            for rank, waiting in enumerate(sorted(since, key=since.__getitem__)):
                is_late = now - since[waiting] > min(_REQUEST_SECONDS, limits.max_idle)
                if (is_late or rank < surplus) and waiting.transport:
                    waiting.transport.abort()

    async def _respond(self, request: web.Request) -> web.StreamResponse:
        response: web.StreamResponse
        try:
            if request.headers.get("Upgrade", "").lower() == "websocket":
                return await self._upgrade(request)
            response = self._plain(request)
        except web.HTTPException as error:
            response = web.Response(status=error.status, text=error.text)
            response.headers.update(error.headers)
        except ConnectionError:
            response = web.Response(status=400)
        except Exception:
            log.exception("a request failed")
            response = web.Response(status=500)
        response.force_close()
        return response

    def _plain(self, request: web.Request) -> web.Response:
        path = "/index.html" if request.path == "/" else request.path
        if request.method not in ("GET", "HEAD", "OPTIONS"):
            raise web.HTTPMethodNotAllowed(request.method, ["GET", "HEAD"])
        if path == "/health":
            jobs = len(self._pool.running)
            state = {"status": "ok" if jobs else "restarting", "version": VERSION}
            state |= {"jobs": jobs, "connections": len(self._clients)}  # type: ignore[dict-item]
            return web.json_response(state, status=200 if jobs else 503)
        if path == "/metrics":
            figures = prometheus_client.generate_latest(metrics.REGISTRY)
            return web.Response(body=figures, headers={"Content-Type": "text/plain; version=0.0.4"})
        if path in self._page:
            kind = _TYPES[Path(path).suffix]
            return web.Response(
                body=self._page[path], content_type=kind, charset="utf-8", headers=_PAGE_HEADERS
            )
        raise web.HTTPNotFound(text="there is /, /health, /metrics, and a WebSocket on any path\n")

    async def _upgrade(self, request: web.Request) -> web.StreamResponse:
        try:
            self._access.check(request)
        except web.HTTPException:
            metrics.refusals.labels("forbidden").inc()
            raise
        link = _Socket(
            timeout=LINGER_SECONDS,
            autoping=False,
            protocols=("ws",),  # Asterisk asks for it
            compress=False,
            max_msg_size=self._clients.limits.max_message + 1,
        )
        try:
            with self._clients.admitted("vosk") as client:
                await link.prepare(request)
                self._upgraded.add(request.protocol)
                await self._converse(link, client)
        except Refusal as refusal:
            text = f"{refusal_for(refusal)}\n"
            raise web.HTTPServiceUnavailable(text=text, headers={"Retry-After": "1"}) from None
        except ConnectionError:
            if request.transport:
                request.transport.abort()
        finally:
            self._upgraded.discard(request.protocol)
        return link

    async def _converse(self, link: _Socket, client: Client) -> None:
        async def send(reply: Reply) -> None:
            text = json.dumps(reply, ensure_ascii=False).encode(errors="replace")
            await client.sending(link.send_frame(text, WSMsgType.TEXT))

        code, why = WSCloseCode.OK, ""
        with closing(VoskSession(self._pool, client, self._about)) as session:
            try:
                while not session.is_over:
                    if (message := await client.receiving(lambda: _next(link, client))) is None:
                        break
                    if (reply := await session.answer(message)) is not None:
                        await send(reply)
            except (Refusal, InputError) as error:
                refusal = refusal_for(error)
                if refusal.reason in ("stopping", "idle") and client.is_speaking:
                    with suppress(Refusal, InputError):
                        await send(await session.finish())
                await send(error_reply(refusal))
                code, why = (
                    _CLOSE_CODES.get(refusal.reason, WSCloseCode.POLICY_VIOLATION),
                    refusal.text,
                )
        if code == WSCloseCode.MESSAGE_TOO_BIG:  # closing on unread bytes would lose the reply
            await asyncio.sleep(LINGER_SECONDS / 4)
        await client.sending(link.close(code=code, message=why.encode("ascii", "replace")[:120]))


async def _next(link: _Socket, client: Client) -> bytes | str | None:
    """Returns the next message, or None if the client has gone.

    A quiet client is sent a ping, and stays if it answers. Asterisk would never connect again.
    """
    is_asked = False
    while True:
        try:
            message = await link.receive(None if is_asked else client.limits.max_idle / 2)
        except TimeoutError:
            await link.ping()
            is_asked = True
            continue
        if message.type is WSMsgType.PING:
            await link.pong(message.data)
        elif message.type is not WSMsgType.PONG:
            break
        elif is_asked and not client.is_speaking:
            is_asked = False
            client.renew()
        await asyncio.sleep(0)
    if getattr(message.data, "code", None) == WSCloseCode.MESSAGE_TOO_BIG:
        raise too_large(client.limits)
    return message.data if message.type in (WSMsgType.TEXT, WSMsgType.BINARY) else None
