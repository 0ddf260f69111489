import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.docker.topology import DOCKER, DOCKERFILE, SERVICES


@pytest.mark.parametrize(
    "command",
    [
        ["hadolint", "Dockerfile"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.yaml"],
    ],
)
def test_the_files_pass_their_linters(command):
    program = Path(sys.executable).with_name(command[0])
    done = subprocess.run([program, *command[1:]], cwd=DOCKER, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_image_is_pinned_and_does_not_run_as_root():
    for image in [*re.findall(r"^FROM (\S+)", DOCKERFILE, re.M), SERVICES["postgres"]["image"]]:
        assert re.search(r":\d+\.\d+", image)
    assert "--constraint constraints.txt" in DOCKERFILE
    assert int(re.findall(r"^USER (.+)", DOCKERFILE, re.M)[-1]) > 0


def test_the_build_receives_all_that_the_package_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    folders = {
        Path(path).parts[0] for path in project["tool"]["setuptools"]["package-dir"].values()
    }
    files = {"pyproject.toml", "constraints.txt", project["project"]["readme"]}
    let_in = re.findall(r"^!(.+)", (DOCKER / "Dockerfile.dockerignore").read_text("utf-8"), re.M)
    assert set(let_in) == folders | files | set(project["project"]["license-files"])


def test_ports_bind_to_loopback_and_no_secret_has_a_default():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert [port.split(":")[0] for port in ports] == ["127.0.0.1"] * 2
    secrets = [
        value
        for service in SERVICES.values()
        for name, value in service.get("environment", {}).items()
        if re.search("PASSWORD|KEY", name)
    ]
    assert len(secrets) == 4
    assert all(re.fullmatch(r"\$\{\w+:\?[^}]*\}", secret) for secret in secrets)
