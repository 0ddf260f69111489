"""A real PostgreSQL server on loopback, for as long as a test needs it."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def postgres_server(superuser, password):
    """Yields its port."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    if found is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no PostgreSQL installed")
    # PostgreSQL refuses to run as root, and pytest's own folders are closed to other users.
    user = "postgres" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "password").write_text(password)
        if user:
            for path in (folder, Path(folder, "password")):
                shutil.chown(path, user)

        def run(program, *arguments):
            command = [Path(found).resolve().with_name(program), "-D", "data", *arguments]
            # No pipe: on Windows the server would inherit it, and we would wait for its end.
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-U", superuser, "-A", "scram-sha-256", "--pwfile=password", "-N", "-EUTF8")
        run("pg_ctl", "start", "-w", "-l", "log", "-o", f'-F -h 127.0.0.1 -p {port} -k ""')
        try:
            yield port
        finally:
            run("pg_ctl", "stop", "-m", "immediate")
