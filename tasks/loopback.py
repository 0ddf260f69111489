"""Servers on 127.0.0.1 have no log-in, and any page in the user's browser can send them a call."""

from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from alpha_ewm.tasks.environment import LOOPBACK


def own_origins(port: int) -> list[str]:
    return [f"http://{host}:{port}" for host in ("127.0.0.1", "localhost")]


def for_own_pages(app: ASGIApp, port: int, any_host: bool = False) -> ASGIApp:
    """`app` for programs on this machine, and for the pages that it serves itself."""

    def admits(scope: Scope) -> bool:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", ""), headers.get("origin")
        # A page can point its own name at 127.0.0.1, and then counts as the same origin.
        if not any_host and urlsplit(f"//{host}").hostname not in LOOPBACK:
            return False
        if origin is not None:
            return origin in (*own_origins(port), f"http://{host}", f"https://{host}")
        is_link = scope.get("method") == "GET" and headers.get("sec-fetch-dest") == "document"
        return is_link or headers.get("sec-fetch-site", "none") in ("none", "same-origin")

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or admits(scope):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            refusal = "This server answers only its own pages, at 127.0.0.1 or localhost."
            await PlainTextResponse(refusal, 403)(scope, receive, send)

    return guarded
