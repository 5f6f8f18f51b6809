"""Who may use the WebSocket."""

import hmac
import ipaddress
import ssl
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

from aiohttp import web

from wfst_asr.errors import InputError
from wfst_asr.util.files import PathLike, read_bytes


@dataclass(frozen=True)
class Access:
    """Programs send no origin, so only the token holds them back.

    Attributes:
        origins: those of the other pages that may connect, or "*".
        is_local: whether the server listens on the loopback address alone.
    """

    token: str | None
    origins: Sequence[str]
    is_local: bool

    def __post_init__(self) -> None:
        if self.token is not None and not self.token.strip():
            raise InputError("the token is empty; give a long random one, or none")
        for origin in self.origins:
            if origin not in ("*", "null") and not _parts(origin):
                raise InputError(
                    f"'{origin}' is no origin; write it as in https://example.org:8443"
                )

    def check(self, request: web.Request) -> None:
        origin = request.headers.get("Origin")
        if origin is not None and not self._allows(origin, request):
            raise web.HTTPForbidden(
                text="pages of this origin may not connect; see --allow-origin\n"
            )
        scheme, _, sent = request.headers.get("Authorization", "").partition(" ")
        sent = sent if scheme.lower() == "bearer" else request.query.get("token", "")
        if self.token and not hmac.compare_digest(_bytes(sent), _bytes(self.token)):
            raise web.HTTPUnauthorized(
                text="no token, or a wrong one; send 'Authorization: Bearer TOKEN' or ?token=\n",
                headers={"WWW-Authenticate": "Bearer"},
            )

    def _allows(self, origin: str, request: web.Request) -> bool:
        if "*" in self.origins or origin in self.origins:
            return True
        if (parts := _parts(origin)) is None:
            return False
        is_own = parts == _parts(f"{parts[0]}://{request.host}") and not self._is_rebound(request)
        return is_own or parts in map(_parts, self.origins)

    def _is_rebound(self, request: web.Request) -> bool:
        """Any site can point its own name at the loopback address, and then seems to be us."""
        name = (_parts(f"http://{request.host}") or ("", "", 0))[1]
        return self.is_local and not (self.token or request.secure or is_loopback(name))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def tls_context(certificate: PathLike | None, key: PathLike | None) -> ssl.SSLContext | None:
    """The certificate's file may hold the key too."""
    if certificate is None:
        if key is not None:
            raise InputError("a key needs its certificate; give --tls-cert too")
        return None
    for path in filter(None, (certificate, key)):
        read_bytes(path)  # OpenSSL would not say which is missing
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError:
        raise InputError(
            f"{certificate}: not a certificate with its key; give both as PEM, with no password"
        ) from None
    return context


def _parts(origin: str) -> tuple[str, str, int] | None:
    try:
        url = urlsplit(origin)
        port = url.port or {"http": 80, "ws": 80, "https": 443, "wss": 443}.get(url.scheme, 0)
    except ValueError:
        return None
    return (url.scheme, url.hostname, port) if url.scheme and url.hostname else None


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
