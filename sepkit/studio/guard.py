"""Who gets an answer: only the page at the address that was printed."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",  # the address holds the token
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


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
