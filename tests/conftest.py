import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.services"]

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

ROOT = Path(__file__).resolve().parents[1]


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
