import functools
import threading
from contextlib import chdir
from datetime import UTC, datetime
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from alpha_ewm.flows.server import wait_for_records
from tests.flows.studies import ended_tasks, families, flags, people, store_of
from tests.services import alpha_ewm


@pytest.fixture
def study_folder(workplace):
    people().to_csv("people.csv", index=False)
    return workplace


@pytest.fixture(scope="package")
def finished(new_workplace, prefect_api):
    """One run that many tests read. Its data came, at the second try, from a URL with secrets."""
    folder = new_workplace("études 100%")
    people().to_csv(folder / "people.csv", index=False)
    requests = []

    class Flaky(SimpleHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            return self.send_error(503) if len(requests) == 1 else super().do_GET()

        def log_message(self, *_):
            pass

    secrets = ("pa55-w0rd", "t0ken-t0ken")
    changes = {"alphas": "0.25,1", "policy_classes": "threshold,tree"}
    started = datetime.now(UTC)
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Flaky, directory=folder)) as web:
        threading.Thread(target=web.serve_forever, daemon=True).start()
        url = f"http://ann:{secrets[0]}@127.0.0.1:{web.server_port}/people.csv?k={secrets[1]}"
        with chdir(folder):
            own = {"data": url, "out": "out", "threads": 2, "scores": "out/scores.csv"}
            outcome = alpha_ewm("run", *flags(**own, **changes))
        web.shutdown()
    assert outcome.status == 0, outcome.err
    wait_for_records(started)
    client = store_of(folder)
    [(parent, children)] = families(client)
    flow_run = parent.data.tags["prefect.flow_run_id"]
    return SimpleNamespace(
        folder=folder,
        out=folder / "out",
        printed=outcome,
        changes=changes,
        secrets=secrets,
        requests=requests,
        client=client,
        parent=parent,
        children={child.data.tags["policy"]: child for child in children},
        flow_run=flow_run,
        tasks=ended_tasks(prefect_api, flow_run, "logging to MLflow"),
    )
