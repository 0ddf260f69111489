"""What a command that runs a flow needs around it."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from alpha_ewm.common.progress import track
from alpha_ewm.flows.server import prefect_server
from alpha_ewm.study import Study


@contextmanager
def flow_session(
    *modules: str, study: Study | None = None, scheduling: bool = False, port: int = 0
) -> Iterator[str]:
    """A Prefect server, whose API address this yields.

    `modules` take about as long to import as the server takes to start, so they share that time.
    Its first start takes longer, and leaves time to compile what the `study` will need.
    """

    def load() -> None:
        with track("Starting", len(modules)) as advance, importing():
            for module in modules:
                import_module(module)
                advance()
        if study is not None:
            from alpha_ewm.cli.rehearsal import rehearse
            from alpha_ewm.search.precompiling import has_compiled

            if not has_compiled():
                with track("Compiling", 1):
                    rehearse(study)

    with prefect_server(load, scheduling=scheduling, port=port) as url:
        yield url


@contextmanager
def importing() -> Iterator[None]:
    """Imports make millions of objects and no garbage: looking for it takes a fifth of the time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
