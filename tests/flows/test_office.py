"""Proxies, passwords, foreign pages, long lists and runs that died early."""

import os
import subprocess
import sys
import urllib.request
from unittest.mock import Mock
from urllib.parse import urlsplit

import httpx
import psutil
import pytest
import requests
from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext
from prefect.settings import PREFECT_UI_URL, temporary_settings
from prefect.states import Running
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from alpha_ewm.flows.study_flow import study_flow
from alpha_ewm.study import Study
from alpha_ewm.study.settings import ReadSettings
from alpha_ewm.tasks import orphans
from alpha_ewm.tasks.orphans import owner
from alpha_ewm.tasks.proxies import bypass_proxy
from alpha_ewm.tasks.store import all_pages
from tests.services import alpha_ewm


@study_flow
def idle(options: dict) -> object:
    return FlowRunContext.get().flow_run


@pytest.mark.parametrize("exempt", [{}, {"no_proxy": ".intranet"}, {"NO_PROXY": ".intranet"}])
def test_our_own_server_is_reached_past_a_proxy(prefect_api, monkeypatch, exempt):
    plain = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    monkeypatch.setattr(os, "environ", plain | {"HTTP_PROXY": "http://127.0.0.1:1"} | exempt)
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"{prefect_api}/health")
    bypass_proxy()
    assert httpx.get(f"{prefect_api}/health").json() is True
    assert (".intranet" in os.environ["no_proxy"]) == bool(exempt)


def test_the_systems_proxy_is_kept_for_all_but_our_servers_and_its_own_exceptions(
    prefect_api, monkeypatch
):
    """As on Windows and macOS, where any *_proxy variable hides the system's settings."""
    plain = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    monkeypatch.setattr(os, "environ", plain | {"MLFLOW_TRACKING_URI": "http://tracker:5000"})
    proxy = {"http": "http://127.0.0.1:1"}
    for user in ("urllib.request", "httpx._utils"):
        monkeypatch.setattr(
            f"{user}.getproxies", lambda: urllib.request.getproxies_environment() or proxy
        )
    monkeypatch.setattr("urllib.request.proxy_bypass", lambda host: "." not in host)
    exceptions = ["*.office.example", "10.*", "<local>"]
    monkeypatch.setattr("alpha_ewm.tasks.proxies._system_exceptions", lambda: exceptions)
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"{prefect_api}/health")
    bypass_proxy()
    assert httpx.get(f"{prefect_api}/health").json() is True
    hosts = ("data.example", "files.office.example", "tracker")
    chosen = [requests.utils.get_environ_proxies(f"http://{host}").get("http") for host in hosts]
    assert chosen == [proxy["http"], None, None]


def test_importing_a_flow_sets_up_a_worker_as_a_command_is():
    plain = {name: value for name, value in os.environ.items() if not name.startswith("MLFLOW")}
    script = "import alpha_ewm.flows, os; print(*map(os.environ.get, os.sys.argv[1:]))"
    command = [sys.executable, "-c", script, "no_proxy", "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"]
    hosts, quiet = subprocess.check_output(command, env=plain | {"HTTP_PROXY": "x"}).split()
    assert (b"127.0.0.1" in hosts, quiet) == (True, b"true")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Origin": "http://localhost:{}", "Sec-Fetch-Site": "cross-site"}, 200),
        ({"Origin": "http://localhost:9", "Host": "localhost:9"}, 200),  # Through a tunnel.
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 200),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "http://localhost:9"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "elsewhere.example:{}"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"}, 403),
    ],
)
def test_the_local_server_answers_no_foreign_page(prefect_api, headers, status):
    headers = {name: value.format(urlsplit(prefect_api).port) for name, value in headers.items()}
    reply = httpx.get(f"{prefect_api}/health", headers=headers)
    assert reply.status_code == status
    assert reply.headers.get("access-control-allow-origin") != "*"


def test_nor_does_it_open_a_socket_for_one(prefect_api):
    with pytest.raises(InvalidStatus, match="403"):
        connect(f"ws{prefect_api[4:]}/events/out", origin="https://elsewhere.example")


def test_no_flow_stores_a_password_among_its_parameters(prefect_api):
    url = "postgresql://ann:pa55@127.0.0.1/people"
    with get_client(sync_client=True) as client:
        stored = client.read_flow_run(idle({"study": [{"data": url}]}).id).parameters
    assert stored == {"options": {"study": [{"data": "postgresql://***@127.0.0.1/people"}]}}
    study = Study.of(data=url, outcome="y", treatment="d", covariates="x")
    assert "pa55" not in repr((study, ReadSettings.of(study)))


def test_prefects_link_to_a_run_holds_no_password(prefect_api, caplog):
    with temporary_settings({PREFECT_UI_URL: "http://ann:pa55@127.0.0.1:4200"}):
        idle({})
    assert "View at http://***@127.0.0.1:4200/" in caplog.text


def test_the_next_flow_ends_every_run_of_a_dead_process_and_no_other(prefect_api, monkeypatch):
    dead = owner() | {"alpha_ewm.process": f"{os.getpid()} 0"}
    owners = [dead, dead, dead, owner(), dead | {"alpha_ewm.host": "another"}, {}]
    read = orphans.SyncPrefectClient.read_flow_runs
    monkeypatch.setattr(
        orphans.SyncPrefectClient, "read_flow_runs", lambda *a, **k: read(*a, **k, limit=2)
    )
    with get_client(sync_client=True) as client:
        runs = [client.create_flow_run(idle, state=Running()).id for _ in owners]
        for run, marks in zip(runs, owners, strict=True):
            client.update_flow_run_labels(run, marks)
        assert owner().items() <= client.read_flow_run(idle({}).id).labels.items()
        states = [client.read_flow_run(run).state.name for run in runs]
    assert states == ["Crashed"] * 3 + ["Running"] * 3


def test_a_process_that_may_not_be_looked_at_is_taken_to_live(monkeypatch):
    marks = owner()
    monkeypatch.setattr(psutil.Process, "status", Mock(side_effect=psutil.AccessDenied))
    assert not orphans.is_orphaned(marks)


def test_a_search_of_mlflow_reads_every_page(mlflow_client):
    names = {f"study {number}" for number in range(5)}
    for name in names:
        mlflow_client.create_experiment(name)
    assert {one.name for one in all_pages(mlflow_client.search_experiments, max_results=2)} >= names


def test_a_failure_on_a_full_disk_says_that_it_is_full(workplace, monkeypatch):
    (workplace / "mlruns" / "mlflow.db").write_bytes(b"no database")
    assert "is full" not in alpha_ewm("history", "scheme").err
    monkeypatch.setattr("alpha_ewm.tasks.faults.LEAST_FREE_BYTES", 2**60)
    assert f'The disk that holds "{workplace}" is full' in alpha_ewm("history", "scheme").err
