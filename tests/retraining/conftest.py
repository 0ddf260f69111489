import pytest

from alpha_ewm.retraining.key import KEY_VARIABLE
from tests.retraining.programme import KEY, Programme


@pytest.fixture(autouse=True)
def _own_key(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "settings"))
    monkeypatch.setenv(KEY_VARIABLE, KEY)


@pytest.fixture
def without_report(monkeypatch):
    """Drawing the report is most of a small retrain's time, and no decision depends on it."""
    monkeypatch.setattr("alpha_ewm.api.results._report_files", lambda record: {})


@pytest.fixture
def programme(workplace, without_report):
    """After its first retrain. The champion treats where x is above zero."""
    started = Programme(workplace)
    started.enrol(400)
    started.retrain()
    return started
