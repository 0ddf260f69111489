import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.services", "tests.sharing"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

# The workers already fill the cores, and the frameworks' millions of objects are no garbage.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(200_000, 50, 100)

# These take minutes, so a worker must not start on one when the others are nearly done.
SLOWEST = ("docker", "flows", "retraining", "test_docs.py", "simulation")

# `--quick` leaves out whatever starts a server or a browser, or takes several seconds.
NOT_QUICK = {
    ".": "api cli data_checks docker flows nuisances retraining simulation tasks test_arms.py "
    "test_cluster_rules.py test_designs.py test_docs.py test_examples.py "
    "test_jtpa.py test_many_rows.py test_own_offers.py test_release.py",
    "checks": "test_design.py test_overlap.py test_whole_clusters.py",
    "data": "test_programme.py test_strata.py",
    "data/reading": "test_any_file.py test_any_source.py test_assigning.py test_databases.py "
    "test_properties.py",
    "evaluation": "test_rankings.py test_sensitivity.py",
    "policies": "test_exploration.py",
    "report": "test_aggregates.py test_brief.py test_figures.py test_finding.py test_page.py "
    "test_results.py",
    "scores": "test_pooled_rewards.py",
    "search": "test_answer_learner.py test_cards.py test_constraints.py test_ties.py",
    "solvers": "test_arms.py trees/test_inexact.py",
}

ROOT = Path(__file__).resolve().parents[1]


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow tests")


def pytest_ignore_collect(collection_path, config):
    is_slow = any(
        collection_path == ROOT / "tests" / folder / name
        for folder, names in NOT_QUICK.items()
        for name in names.split()
    )
    return (config.getoption("quick") and is_slow) or None


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """A file stays on one worker, and so do all the flows' tests, which share a finished run."""
    from xdist.scheduler import LoadFileScheduling

    class BySharedFixtures(LoadFileScheduling):
        def _split_scope(self, nodeid):
            return "flows" if nodeid.startswith("tests/flows/") else super()._split_scope(nodeid)

    return BySharedFixtures(config, log)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.relative_to(ROOT / "tests").parts[0] not in SLOWEST)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public study files, which the repository does not hold."""
    folder = Path(os.environ.get("ALPHA_EWM_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"no study files in {folder}: set ALPHA_EWM_TEST_DATA to their folder")
    return folder
