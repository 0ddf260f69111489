"""A run on separate servers and two Dask workers, one of which is killed in each step in turn.

    python -m benchmarks.cluster

It starts the services of docker/compose.yaml as plain processes on 127.0.0.1, and needs PostgreSQL.
"""

import json
import subprocess
import tempfile
import time
from itertools import product
from pathlib import Path

import psycopg
from distributed import Client

import alpha_ewm
from benchmarks.speed import registry
from tests.docker.topology import DOCKER, SERVICES, Topology
from tests.flows.studies import figures, numbers_of
from tests.postgres import postgres_server
from tests.services import COMMAND

STEPS = ("fit_fold", "run_search", "run_draws", "choose_answers")
OPTIONS = {"policy_classes": "linear,tree", "alphas": "0.25,1", "bootstrap": 50, "search": "fast"}


def at_work(dask_scheduler):
    """The names of the tasks that are running, and the worker that was sent the data."""
    tasks = dask_scheduler.tasks.values()
    sent = [t for t in tasks if str(t.key).startswith(("Scores", "TrainingSample")) and t.who_has]
    running = [str(t.key) for t in tasks if t.state == "processing"]
    return running, [[worker.name for worker in t.who_has] for t in sent]


def arrivals(dask_worker):
    """How often the scores reached this worker."""
    log = dask_worker.state.log
    return sum(str(one[0]).startswith("Scores") and one[1] == "put-in-memory" for one in log)


class Cluster:
    def __init__(self, topology, client):
        self.topology, self.client, self.workers, self.started = topology, client, {}, 0

    def fill(self):
        while len(self.workers) < 2:
            name, self.started = f"w{self.started}", self.started + 1
            command = [self.topology.localise(p, "") for p in SERVICES["dask-worker"]["command"]]
            command += ["--name", name, "--host", "127.0.0.1"]
            self.workers[name] = self.topology.start("dask-worker", command)
        self.client.wait_for_workers(2, timeout=120)

    def kill_during(self, run, step, holder):
        """The worker that first held the step's data, or else the other."""
        first = None
        while run.poll() is None:
            running, held = self.client.run_on_scheduler(at_work)
            first = first or (held and held[0][0])
            if first and any(key.startswith(step) for key in running):
                name = next(one for one in self.workers if (one == first) == holder)
                self.workers.pop(name).kill()
                return True
            first = first if held else None
            time.sleep(0.01)
        return False

    def stop(self):
        for worker in self.workers.values():
            worker.kill()


def measure(topology, folder):
    frame, options = registry(8000, 5, 3)
    frame.to_parquet(folder / "rows.parquet")
    options |= OPTIONS | {"data": str(folder / "rows.parquet")}
    (folder / "s.toml").write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in options.items()))
    local = numbers_of(alpha_ewm.learn(study=folder / "s.toml").to_dict())
    address = topology.localise("tcp://dask-scheduler:8786", "")
    command = [*COMMAND, "run", "s.toml", "--dask", address, "--out", "out", "--overwrite"]
    print("| killed in | which worker | exit status | the numbers of a local run |")
    print("| --- " * 4 + "|")
    with Client(address) as client:
        cluster = Cluster(topology, client)
        try:
            for step, holder in [(None, None), *product(STEPS, (True, False))]:
                cluster.fill()
                quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                env = topology.environment("study")
                with subprocess.Popen(command, cwd=folder, env=env, **quiet) as run:
                    assert step is None or cluster.kill_during(run, step, holder)
                which = "first to hold the data" if holder else "the other"
                if step is None:
                    which = f"none; the scores arrived {[*client.run(arrivals).values()]} times"
                same = run.returncode == 0 and figures(folder / "out") == local
                print(f"| {step} | {which} | {run.returncode} | {same} |", flush=True)
        finally:
            cluster.stop()


def main():
    user, password = SERVICES["postgres"]["environment"]["POSTGRES_USER"], "for this run only"
    with tempfile.TemporaryDirectory() as name, postgres_server(user, password) as port:
        login = {"host": "127.0.0.1", "port": port, "user": user, "password": password}
        with psycopg.connect(dbname="postgres", autocommit=True, **login) as connection:
            for statement in (DOCKER / "databases.sql").read_text().split(";")[:-1]:
                connection.execute(statement)
        settings = {"POSTGRES_PASSWORD": password, "ALPHA_EWM_ROW_KEY": "", "STUDY_FOLDER": name}
        topology = Topology(Path(name), settings, port)
        try:
            for service in ("prefect", "mlflow", "dask-scheduler"):
                topology.start(service)
            topology.wait_until(lambda: all(map(topology.is_healthy, ("prefect", "mlflow"))))
            measure(topology, Path(name))
        finally:
            topology.stop()


if __name__ == "__main__":
    main()
