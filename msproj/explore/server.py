"""Serves the page to this computer alone, and only to whoever has its address."""

from __future__ import annotations

import errno
import json
import secrets
import socket
import threading
import time
from collections.abc import Callable
from importlib.resources import files
from typing import Any, Self

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from msproj import filenames
from msproj.errors import InputError, MsprojError
from msproj.explore import charts, requests
from msproj.explore.session import Answer, Session

HOST = "127.0.0.1"
_HEADERS = {
    # Vega compiles its expressions, and writes its own styles.
    "Content-Security-Policy": "default-src 'none'; script-src 'self' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_FILES = {"page.css": "text/css", "page.js": "text/javascript", "results.js": "text/javascript"}
_PATIENCE = 3  # seconds for a request to finish once the server is to stop


def listening(port: int | None) -> socket.socket:
    if port is not None and not 1 <= port <= 65535:
        raise InputError(f"--port is a number from 1 to 65535, not {port}. Without it, a free port is taken.")
    # asyncio sends small answers at once only where the protocol is named.
    own = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    if not filenames.WINDOWS:  # so that the port is free again on stopping; Windows would let two share it
        own.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        own.bind((HOST, port or 0))
        own.listen()
    except OSError as error:
        own.close()
        cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        remedy = " Choose another, or leave out --port for a free one." * bool(port)
        raise InputError(f"cannot listen on {f'port {port}' if port else HOST}: {cause}.{remedy}") from None
    return own


class Server:
    """It runs in a thread, so that Ctrl-C reaches the caller."""

    def __init__(self, session: Session, own: socket.socket) -> None:
        self.session, self.token, port = session, secrets.token_urlsafe(32), own.getsockname()[1]
        self.host = HOST if port == 80 else f"{HOST}:{port}"  # as a browser writes it
        self.address = f"http://{self.host}/?token={self.token}"
        static = files(__package__) / "static"
        page = (static / "page.html").read_text(encoding="utf-8").replace("{token}", self.token)
        self._app = Starlette(
            routes=[
                Route("/", _fixed(page.encode(), "text/html")),
                Route("/charts.js", _fixed(charts.script(), "text/javascript")),
                *(Route(f"/{name}", _fixed((static / name).read_bytes(), kind)) for name, kind in _FILES.items()),
                Route("/version", self._version),
                Route("/run", self._run, methods=["POST"]),
                Route("/save", self._save, methods=["POST"]),
            ]
        )
        options: dict[str, Any] = {"lifespan": "off", "ws": "none", "proxy_headers": False, "server_header": False}
        options |= {"interface": "asgi3", "access_log": False, "log_level": "error", "workers": 1}
        self._server = uvicorn.Server(uvicorn.Config(self._guarded, **options))
        self._thread = threading.Thread(target=self._server.run, args=[[own]], daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.session.closed = self._server.should_exit = True
        self._thread.join(_PATIENCE)

    def wait(self) -> None:
        while self._thread.is_alive():
            time.sleep(0.2)  # on Windows, Ctrl-C does not end a join
        raise MsprojError("the server stopped by itself. Start it again.")

    def _refusal(self, request: Request) -> str | None:
        if request.headers.getlist("host") != [self.host]:
            return f"this server answers only as {self.host}."
        if request.headers.getlist("origin") not in ([], [f"http://{self.host}"]):
            return "this server answers only its own page."
        if not secrets.compare_digest(request.query_params.get("token", "").encode(), self.token.encode()):
            return "the token is missing or wrong. Open the whole address that msproj explore printed."
        return None

    async def _guarded(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(Request(scope))
        app = PlainTextResponse(f"Refused: {refusal}", 403, _HEADERS) if refusal else self._app
        await app(scope, receive, send)

    def _version(self, request: Request) -> Response:
        return _json({"version": None if self.session.is_stale() else self.session.version})

    async def _run(self, request: Request) -> Response:
        return await self._posted(request, self.session.run)

    async def _save(self, request: Request) -> Response:
        return await self._posted(request, self.session.save)

    async def _posted(self, request: Request, answer: Callable[[requests.Request], Answer]) -> Response:
        body = b""
        try:
            async for chunk in request.stream():
                if len(body := body + chunk) > requests.MOST_BYTES:
                    return _json({"errors": [f"the request is over the limit of {requests.MOST_BYTES:,} bytes."]}, 413)
            asked = requests.parsed(body)
            self.session.announce(asked)
            return _json(await run_in_threadpool(answer, asked))
        except InputError as error:
            return _json({"errors": error.problems}, 400)
        except ClientDisconnect:
            return Response(status_code=400)


def _fixed(content: bytes, kind: str) -> Callable[[Request], Response]:
    return lambda request: Response(content, headers=_HEADERS, media_type=kind)


def _json(answer: Answer, status: int = 200) -> Response:
    return Response(json.dumps(answer, separators=(",", ":"), allow_nan=False), status, _HEADERS, "application/json")
