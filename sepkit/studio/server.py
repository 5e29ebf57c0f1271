"""Starting and stopping the studio."""

import logging
import os
import secrets
import signal
import socket
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.routing import Mount
from starlette.types import ASGIApp, Message, Receive, Scope, Send

import sepkit
from sepkit.studio.messages import writing_to
from sepkit.studio.routes import Studio
from sepkit.studio.workspace import Workspace

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",  # the address holds the token
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

_LOOPBACK = "127.0.0.1"
_WARM_UP_SAMPLES = 2_200_000  # enough to take the route of a long recording
_PATIENCE = 3  # seconds for which work may go on after Ctrl-C


class Guard:
    """Any website can send requests to this computer, and may point a name of its own at it."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self.app, self.token = app, token
        suffix = "" if port == 80 else f":{port}"
        self.hosts = [f"127.0.0.1{suffix}", f"localhost{suffix}"]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] == "lifespan" or self._is_allowed(scope):
            await self.app(scope, receive, send_with_headers)
        else:
            refusal = PlainTextResponse("Open the address that sepkit studio printed.", 403)
            await refusal(scope, receive, send_with_headers)

    def _is_allowed(self, scope: Scope) -> bool:
        headers, token = Headers(scope=scope), f"{scope['path']}/".split("/")[1]
        own_origin = f"http://{headers.get('host')}"
        return (
            secrets.compare_digest(token.encode(errors="replace"), self.token.encode())
            and headers.get("host") in self.hosts
            and headers.get("origin", own_origin) == own_origin
        )


def serve(file: str | None, port: int, on_ready: Callable[[str], object]) -> None:
    """Until Ctrl-C. `on_ready` gets the address. Port 0 is any that is free."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise sepkit.SepkitError(
            f"cannot use port {port} ({error.strerror}); choose another"
        ) from None
    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
    with listener, _scratch_folder() as scratch:
        studio = Studio(Workspace(Path(scratch)))
        app = Guard(Starlette(routes=[Mount(f"/{token}", routes=studio.routes())]), token, port)
        config = uvicorn.Config(
            app,
            log_config=None,
            log_level=logging.ERROR,
            ws="none",
            timeout_graceful_shutdown=_PATIENCE,
        )
        for name in ("SIGTERM", "SIGHUP"):  # so that these too remove the temporary files
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), signal.default_int_handler)
        if file:
            studio.start(partial(studio.workspace.open, Path(file)))
        threading.Thread(target=_warm_up, daemon=True).start()
        with suppress(KeyboardInterrupt):
            on_ready(f"http://{_LOOPBACK}:{port}/{token}/")
            uvicorn.Server(config).run([listener])
        if studio.job:
            studio.job.is_cancelled = True
            studio.job.thread.join(_PATIENCE)


def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    with writing_to(Path(os.environ.get("TMPDIR", "/tmp"))):
        return tempfile.TemporaryDirectory(prefix="sepkit-", ignore_cleanup_errors=True)


def _warm_up() -> None:
    """Load the compiled code while the user looks, so that the first mark need not wait for it."""
    with suppress(sepkit.SepkitError):
        hum = np.sin(np.arange(_WARM_UP_SAMPLES, dtype=np.float32))
        sepkit.separate(hum, 44_100, marks={"a": [(1, 1.1)]})
        import_module("av")  # it reads the tags
