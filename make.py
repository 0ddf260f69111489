"""Install, run and test the project on Linux, macOS or Windows: `python make.py demo`.

This file needs only the standard library. All that it installs goes into .venv.
"""

from __future__ import annotations

import argparse
import os
import platform
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PINS = "constraints.txt"

# By default glibc hands each freed array back to the system, and the next one must be faulted in.
MALLOC = {
    "MALLOC_TOP_PAD_": "268435456",
    "MALLOC_MMAP_THRESHOLD_": "33554432",
    "MALLOC_TRIM_THRESHOLD_": "536870912",
}
PYTEST = ("pytest", "--numprocesses", "2", "--dist", "loadfile", "--no-loadscope-reorder")
COMPILE = ("uv", "pip", "compile", "--quiet", "--no-header", "--no-annotate", "--extra", "dev")

# The oldest and the newest Python on which each system should find a wheel of every dependency.
SYSTEMS = {
    "x86_64-manylinux_2_28": ("3.11", "3.14"),
    "x86_64-pc-windows-msvc": ("3.11", "3.14"),
    "aarch64-apple-darwin": ("3.11", "3.14"),
    "x86_64-apple-darwin": ("3.11", "3.13"),
}


def demo() -> None:
    """Install, and run the main job on simulated data."""
    install()
    run("alpha-ewm", "demo")


def test() -> None:
    """Install, run lint, types and tests, and build the manual."""
    install_dev()
    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(job) for job in (pytest, lint, site)]
    for job in jobs:
        job.result()


def quick() -> None:
    """Install, and run the tests that need no server."""
    install_dev()
    run("ruff", "check", ".")
    run(*PYTEST, "--quick", settings=MALLOC)


def lint() -> None:
    """Check style, types and the order of imports."""
    run("ruff", "check", ".")
    run("ruff", "format", "--check", ".")
    run("mypy")
    run("lint-imports")


def pytest() -> None:
    """Run every test."""
    run(*PYTEST, settings=MALLOC)


def site() -> None:
    """Build the manual, at build/site/index.html."""
    run("sphinx-build", "--quiet", "--fail-on-warning", "--fresh-env", "docs", "build/site")


def docs() -> None:
    """Install, rewrite the page of options, and build the manual."""
    install_dev()
    run("python", "docs/write_options.py")
    site()


def pictures() -> None:
    """Redraw the manual's pictures."""
    install()
    run("python", "docs/draw_pictures.py")


def install(package: str = ".") -> None:
    """Install the project."""
    ensure_uv()
    into = ("--python", str(program("python")))
    run("uv", "pip", "install", "--quiet", *into, "--constraint", PINS, "--editable", package)


def install_dev() -> None:
    """Install the project, with the tools that test it."""
    install(".[dev]")


def pins() -> None:
    """Rewrite constraints.txt from pyproject.toml, for every system."""
    ensure_uv()
    everywhere = ("--universal", "--python-version", "3.11")
    run(*COMPILE, *everywhere, "pyproject.toml", "--output-file", PINS)


def wheels() -> None:
    """Ask the package index whether every pin has a wheel for each system."""
    ensure_uv()
    pinned = ("--only-binary", ":all:", "--constraint", PINS, "pyproject.toml")
    for system, versions in SYSTEMS.items():
        for version in versions:
            print(f"{system}, Python {version}", flush=True)
            target = ("--python-platform", system, "--python-version", version)
            run(*COMPILE, *target, *pinned, output=subprocess.DEVNULL)
    print("Every dependency has a wheel for each of these.")


def ensure_uv() -> None:
    if program("uv").exists():
        return
    if refusal := unsuitable(sys.version_info[:2], sys.platform, platform.machine()):
        sys.exit(f"error: {refusal}")
    call([sys.executable, "-m", "venv", str(VENV)])
    run("python", "-m", "pip", "install", "--quiet", "--constraint", PINS, "uv")


def unsuitable(version: tuple[int, int], system: str, processor: str) -> str | None:
    """Why the install would fail with this Python. Its own error would be a compiler's."""
    if version < (3, 11):
        return "Python 3.11 or newer is needed. Start this with one: python3.11 make.py demo"
    if (system, processor) == ("darwin", "x86_64") and version > (3, 13):
        return (
            "on an Intel Mac, Numba needs Python 3.11 to 3.13. "
            "Start this with one: python3.13 make.py demo"
        )
    return None


def program(name: str) -> Path:
    return VENV / "Scripts" / f"{name}.exe" if os.name == "nt" else VENV / "bin" / name


def run(
    name: str, *arguments: str, settings: dict[str, str] | None = None, output: int | None = None
) -> None:
    if not program(name).exists():
        sys.exit(f"error: {name} is not in .venv. Run `python make.py install-dev` first.")
    call([str(program(name)), *arguments], settings, output)


def call(
    command: list[str], settings: dict[str, str] | None = None, output: int | None = None
) -> None:
    env = {**os.environ, **(settings or {})}
    if interrupts:
        sys.exit(128 + signal.SIGINT)
    if status := subprocess.call(command, cwd=ROOT, env=env, stdout=output):
        print(f"make.py: {Path(command[0]).stem} ended with status {status}.", file=sys.stderr)
        sys.exit(status if status > 0 else 1)


JOBS = {
    job.__name__.replace("_", "-"): job
    for job in (
        *(demo, test, quick, lint, pytest, site, docs, pictures),
        *(install, install_dev, pins, wheels),
    )
}
interrupts: list[int] = []


def main() -> None:
    parser = argparse.ArgumentParser(
        description="\n".join(f"  {name:<12} {job.__doc__}" for name, job in JOBS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("jobs", nargs="+", choices=JOBS, metavar="JOB")
    names = parser.parse_args().jobs
    # Ctrl-C reaches the running program too, which must be left the time to stop its servers.
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    for name in names:
        JOBS[name]()


if __name__ == "__main__":
    main()
