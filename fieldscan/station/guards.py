"""What every request passes before it reaches a route: who sent it, and how much it asks."""

import asyncio
import base64
import ipaddress
import secrets
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

SCAN_ROUTE = "/v1/scan"

_SMALL_BODY = 2**14  # bytes, for any request but a scan
# A client that sends nothing for so long loses its place in the queue.
_SILENT_SECONDS = 20.0
# Most clients read no answer until they have sent all, and see only a reset if we hang up first.
_LINGERING_SECONDS = 5.0
_HEADERS = [
    (b"content-security-policy", b"default-src 'self'; frame-ancestors 'none'; base-uri 'none'"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"no-store"),
]


@dataclass(frozen=True)
class Rules:
    token: str | None
    hosts: frozenset[str]  # the names of this machine, in lower case
    max_body: int  # bytes
    queue: int


def refusal(status: int, cause: str, headers: Any = None, **more: Any) -> JSONResponse:
    """The one form of every answer that is not what was asked for."""
    return JSONResponse(more | {"status": "error", "error": cause}, status, headers)


class Guard:
    """Wraps an ASGI application. It runs in one event loop, so its count needs no lock."""

    def __init__(self, app: ASGIApp, rules: Rules) -> None:
        self._app, self._rules, self._scans = app, rules, 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_scan = scope["path"] == SCAN_ROUTE
        exchange = _Exchange(receive, send, self._rules.max_body if is_scan else _SMALL_BODY)
        headers = Headers(scope=scope)
        try:
            self._check_sender(headers, is_visit=(scope["method"], scope["path"]) == ("GET", "/"))
            exchange.check_size(int(headers.get("content-length", 0)))
            if is_scan and self._scans >= self._rules.queue:
                cause = f"the queue is full, with {self._scans} images; send this one again"
                raise HTTPException(429, cause, {"Retry-After": "1"})
        except HTTPException as error:
            answer = refusal(error.status_code, error.detail, error.headers)
            return await answer(scope, exchange.receive, exchange.send)
        self._scans += is_scan
        try:
            await self._app(scope, exchange.receive, exchange.send)
        finally:
            self._scans -= is_scan

    def _check_sender(self, headers: Headers, is_visit: bool) -> None:
        host = headers.get("host", "").lower()
        if not self._is_ours(host):
            raise HTTPException(403, "the Host is not a name of this station; see --allow-host")
        origin = headers.get("origin", f"http://{host}").lower()
        is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if origin not in (f"http://{host}", f"https://{host}") or (is_foreign and not is_visit):
            raise HTTPException(403, "another site's page may not use this station")
        token = self._rules.token
        if token and not secrets.compare_digest(_token_in(headers), token.encode()):
            asking = {"WWW-Authenticate": 'Basic realm="fieldscan", charset="UTF-8"'}
            raise HTTPException(401, "the token is missing or wrong", asking)

    def _is_ours(self, host: str) -> bool:
        """Another site can point its own name at this machine, but cannot pose as an address."""
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            if name in self._rules.hosts:
                return True
            return ipaddress.ip_address(name).is_loopback or bool(self._rules.token)
        return False


def _token_in(headers: Headers) -> bytes:
    """Programs send a bearer token. A browser asks for a password, with any user name."""
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return value.encode("latin-1") if scheme.lower() == "bearer" else b""


class _Exchange:
    """One request's body and its answer."""

    def __init__(self, receive: Receive, send: Send, limit: int) -> None:
        self._receive, self._send, self._limit = receive, send, limit
        self._size, self._is_read = 0, False

    def check_size(self, size: int) -> None:
        if size > self._limit:
            raise HTTPException(413, f"the body is larger than the limit of {self._limit} bytes")

    async def receive(self) -> Message:
        try:
            async with asyncio.timeout(None if self._is_read else _SILENT_SECONDS):
                message = await self._next()
        except TimeoutError:
            self._is_read = True
            raise HTTPException(408, "the rest of the body did not arrive") from None
        self._size += len(message.get("body", b""))
        self.check_size(self._size)  # a body in chunks announces no size
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            message = {**message, "headers": [*message.get("headers", ()), *_HEADERS]}
        elif not (self._is_read or message.get("more_body")):
            await self._send({**message, "more_body": True})  # the client has its answer at once
            with suppress(TimeoutError):
                async with asyncio.timeout(_LINGERING_SECONDS):
                    while not self._is_read:
                        await self._next()
            message = {"type": message["type"]}
        await self._send(message)

    async def _next(self) -> Message:
        message = await self._receive()
        self._is_read = not message.get("more_body")
        return message
