"""The process of a local Prefect server, which lives exactly as long as its parent.

It prints its port, then "ready". It stops when its standard input closes, and the system closes
that however the parent ends, even by SIGKILL.
"""

import gc
import os
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

HOST = "127.0.0.1"
READY = "ready"


def serve_prefect(port: int, scheduling: bool) -> None:
    listener = socket.create_server((HOST, port))
    port = listener.getsockname()[1]
    print(port, flush=True)
    os.environ["PREFECT_API_URL"] = f"http://{HOST}:{port}/api"

    on_orphaned: list[Callable[[], None]] = [lambda: os._exit(0)]

    # On Windows, a library that looks at standard input as it loads would wait for our read to end.
    from_parent = os.dup(sys.stdin.fileno())
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())

    def watch_parent() -> None:
        os.read(from_parent, 1)
        on_orphaned[-1]()

    threading.Thread(target=watch_parent, daemon=True).start()

    gc.disable()  # Imports make millions of objects and no garbage.
    from alpha_ewm.tasks.loopback import for_own_pages, own_origins

    os.environ["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = ",".join(own_origins(port))
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    app = for_own_pages(create_app(ephemeral=not scheduling, final=True), port)
    gc.freeze()
    gc.enable()
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two servers that migrate one database at once both fail.
            with FileLock(home / "alpha-ewm-start.lock"):
                # From here on stop gently: SQLite cannot undo half a migration.
                on_orphaned.append(lambda: setattr(self, "should_exit", True))
                await super().startup(sockets)
            if self.started:
                with suppress(BrokenPipeError):
                    print(READY, flush=True)

    config = uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2)
    Server(config).run(sockets=[listener])
    os._exit(0)  # Unloading Prefect would keep the user waiting for another second.


if __name__ == "__main__":
    serve_prefect(int(sys.argv[1]), scheduling=sys.argv[2] == "scheduling")
