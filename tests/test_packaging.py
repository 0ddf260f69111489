import re
import subprocess
import sys
import tomllib
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import Mock

import pytest
from packaging.requirements import Requirement

import make
from tests.conftest import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
SETUP = PROJECT["tool"]["setuptools"]


def source_files():
    for package, folder in SETUP["package-dir"].items():
        for path in (ROOT / folder).rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts:
                yield ".".join([package, *path.relative_to(ROOT / folder).parent.parts]), path


def test_the_wheel_lists_every_package_and_every_data_file():
    assert {package for package, _ in source_files()} == set(SETUP["packages"])
    patterns = ["*.py", *SETUP["package-data"]["*"]]
    assert [path for _, path in source_files() if not any(map(path.match, patterns))] == []


def test_every_dependency_is_pinned_and_no_pin_is_an_address():
    pins = (ROOT / "constraints.txt").read_text(encoding="utf-8")
    extras = PROJECT["project"]["optional-dependencies"].values()
    wanted = [*PROJECT["project"]["dependencies"], *(line for extra in extras for line in extra)]
    names = {re.match(r"[\w-]+", line)[0] for line in wanted} - {"alpha-ewm"}
    assert names <= {line.split("==")[0] for line in pins.splitlines()}
    assert "://" not in pins


@pytest.mark.parametrize("python", ["3.11", "3.13"])
@pytest.mark.parametrize("system", ["linux x86_64", "win32 AMD64", "darwin arm64", "darwin x86_64"])
def test_each_system_has_one_pin_within_each_bound(system, python):
    here = dict(zip(("sys_platform", "platform_machine"), system.split(), strict=True))
    here |= {"python_version": python, "python_full_version": f"{python}.7"}

    def applying(lines):
        return [r for r in map(Requirement, lines) if not r.marker or r.marker.evaluate(here)]

    pins = applying((ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines())
    needs = applying(PROJECT["project"]["dependencies"])
    for need in needs:
        [pin] = (one for one in pins if one.name == need.name)
        assert str(pin.specifier).removeprefix("==") in need.specifier
    [numba] = (need for need in needs if need.name == "numba")
    assert ("0.68.1" in numba.specifier) == (system != "darwin x86_64")


def test_the_readmes_test_command_is_what_ci_and_the_workflow_run():
    for name in ("README.md", ".ci/run", ".github/workflows/tests.yml"):
        assert "python make.py test" in (ROOT / name).read_text(encoding="utf-8")
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "github-workflows"]
    subprocess.run([*check, ROOT / ".github/workflows/tests.yml"], check=True)


@pytest.mark.parametrize("failing", [None, "pytest", "mypy", "sphinx-build"])
def test_that_command_runs_every_check_and_fails_if_one_does(failing, monkeypatch):
    ran = {}

    def call(command, env, **_):
        name = Path(command[0]).stem
        ran[" ".join([name, *command[1:2]])] = env
        return int(name == failing)

    monkeypatch.setattr(make.subprocess, "call", call)
    monkeypatch.setattr(make, "program", lambda name: Mock(__str__=lambda _: name))
    with pytest.raises(SystemExit, match="1") if failing else nullcontext():
        make.JOBS["test"]()
    checks = {"ruff check", "ruff format", "mypy", "lint-imports", "sphinx-build --quiet"}
    assert failing or checks < ran.keys()
    assert ran["pytest --numprocesses"].items() >= make.MALLOC.items()


def test_make_has_every_job():
    listed = re.search(r"JOBS := (.*)", (ROOT / "Makefile").read_text(encoding="utf-8"))[1]
    assert listed.split() == list(make.JOBS)


def test_a_python_that_cannot_install_is_told_so_first():
    assert "3.11 or newer" in make.unsuitable((3, 9), "darwin", "arm64")
    assert "Intel Mac" in make.unsuitable((3, 14), "darwin", "x86_64")
    assert make.unsuitable((3, 14), "darwin", "arm64") is None
    assert make.unsuitable((3, 13), "darwin", "x86_64") is None
