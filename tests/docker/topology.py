"""The services of docker/compose.yaml as plain processes, with the file's own commands."""

import os
import re
import shlex
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import yaml

from tests.conftest import ROOT
from tests.flows.studies import eventually
from tests.postgres import free_port

DOCKER = ROOT / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text("utf-8"))["services"]
DOCKERFILE = (DOCKER / "Dockerfile").read_text("utf-8").replace("\\\n", " ")
HOME = re.findall(r"^WORKDIR (.+)", DOCKERFILE, re.M)[-1]
_QUICKER = ("PYTHONPATH", "SSL_CERT_FILE")
_PORTS = {"postgres": "5432", "prefect": "4200", "mlflow": "5000", "dask-scheduler": "8786"}


class Topology:
    """Only what a container would supply is changed: host names, ports and mounted folders."""

    def __init__(self, folder, settings, postgres_port):
        self.folder, self.settings, self.processes = folder, settings, {}
        self.ports = {port: str(free_port()) for port in _PORTS.values()}
        self.ports["5432"] = str(postgres_port)

    def localise(self, text, service):
        text = re.sub(rf"\b({'|'.join(_PORTS)})(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        text = re.sub(rf"\b({'|'.join(self.ports)})\b", lambda port: self.ports[port[0]], text)
        text = re.sub(r"^/study/", "${STUDY_FOLDER:?}/", text)
        text = text.replace(HOME, str(self.folder / service))

        def setting(found):
            name, kind, default = found.groups()
            return self.settings[name] if kind == "?" else self.settings.get(name, default)

        return re.sub(r"\$\{(\w+):([-?])([^}]*)\}", setting, text)

    def environment(self, service):
        image = shlex.split(re.search(r"^ENV (.+)", DOCKERFILE, re.M)[1])
        given = dict(pair.split("=", 1) for pair in image) | SERVICES[service].get(
            "environment", {}
        )
        return {name: self.localise(value, service) for name, value in given.items()} | {
            **{name: os.environ[name] for name in _QUICKER if name in os.environ},
            "HOME": str(self.folder / service),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}",
        }

    def start(self, service, command=None, **environment):
        """With a `command`, as `docker compose run` would."""
        home = self.folder / service
        home.mkdir(exist_ok=True)
        name = command[0] + "-in-" + service if command else service
        with (self.folder / f"{name}.log").open("w") as log:
            self.processes[name] = psutil.Popen(
                command or [self.localise(part, service) for part in SERVICES[service]["command"]],
                cwd=home,
                env=self.environment(service) | environment,
                stdout=log,
                stderr=log,
            )
        return self.processes[name]

    def log(self, name):
        return (self.folder / f"{name}.log").read_text("utf-8")

    def wait_until(self, condition):
        def met():
            for name, process in self.processes.items():
                assert process.poll() is None, self.log(name)
            time.sleep(0.5)  # A health check is a process, and the servers need the CPU.
            return condition()

        return eventually(met, seconds=400)

    def is_healthy(self, service):
        probe = [self.localise(part, service) for part in SERVICES[service]["healthcheck"]["test"]]
        done = subprocess.run(probe[1:], env=self.environment(service), capture_output=True)
        return done.returncode == 0

    def stop(self):
        for process in self.processes.values():
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    member.kill()
            process.wait()
