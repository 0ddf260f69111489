import os
from dataclasses import dataclass

import numpy as np
import pytest

from alpha_ewm import Study
from alpha_ewm.data.folds import split_folds
from alpha_ewm.data.sample_builder import build_sample
from alpha_ewm.data.table import read_table
from alpha_ewm.nuisances.fold_fit import FoldFit, TrainingSample, fit_fold
from alpha_ewm.nuisances.models import DEFAULT_MODELS
from alpha_ewm.study.settings import FoldSettings, NuisanceSettings, ReadSettings, SampleSettings
from alpha_ewm.tasks.cache import ArrayCache, cache_key, cached, open_cache
from tests.flows.studies import OPTIONS, REGION, people
from tests.systems import has_mode

ARRAYS = {"values": np.arange(1000.0)}


def test_files_are_private_and_ignored_by_git(tmp_path):
    cache = ArrayCache(tmp_path / "folds", 1e6)
    cache.store("a", ARRAYS)
    assert np.array_equal(cache.load("a")["values"], ARRAYS["values"])
    assert has_mode(cache.folder, 0o700)
    assert has_mode(cache.folder / "a.npz", 0o600)
    assert (cache.folder / ".gitignore").read_text() == "*\n"


def test_over_the_limit_the_least_recently_used_file_goes(tmp_path):
    cache = ArrayCache(tmp_path, 20_000)
    for age, key in enumerate("ab"):
        cache.store(key, ARRAYS)
        os.utime(tmp_path / f"{key}.npz", (age, age))
    (tmp_path / "killed.draft").touch()
    os.utime(tmp_path / "killed.draft", (0, 0))
    cache.load("a")
    cache.store("c", ARRAYS)
    cache.store("too large", {"values": np.zeros(3000)})
    assert {file.name for file in tmp_path.iterdir()} == {"a.npz", "c.npz"}


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "pickle"])
def test_a_damaged_file_is_a_miss(damage, tmp_path):
    cache, file = ArrayCache(tmp_path, 1e6), tmp_path / "a.npz"
    cache.store("a", ARRAYS)
    whole = file.read_bytes()
    if damage == "pickle":
        np.savez(file, values=np.array([{}], dtype=object))
    else:
        flipped = whole[:4000] + bytes([whole[4000] ^ 1]) + whole[4001:]
        file.write_bytes({"empty": b"", "cut": whole[:-30], "flipped": flipped}[damage])
    assert cache.load("a") is None


def test_a_cache_that_cannot_be_written_stops_nothing(tmp_path):
    (tmp_path / "file").touch()
    cache = ArrayCache(tmp_path / "file" / "folds", 1e6)
    cache.store("a", ARRAYS)
    assert cache.load("a") is None


def arguments(frame=None, **changes):
    study = Study.of(**OPTIONS | changes)
    table = read_table(ReadSettings.of(study), people() if frame is None else frame)
    sample = build_sample(table, SampleSettings.of(study))
    fold = split_folds(sample, FoldSettings.of(study))[0]
    return fold, TrainingSample.of(sample), NuisanceSettings.of(study), DEFAULT_MODELS


def key(frame=None, **changes):
    return cache_key(*arguments(frame, **changes))


@pytest.mark.parametrize(
    ("column", "value"), [("earnings", 1.5), ("age", 61), (REGION, "east"), ("weight", 2.0)]
)
def test_one_changed_cell_changes_the_key(column, value):
    frame = people().assign(weight=1.0)
    before = key(frame, weights="weight")
    frame.loc[5, column] = value
    assert key(frame, weights="weight") != before


def test_the_key_follows_the_options_that_change_a_fit_and_no_others():
    matter = [{}, {"seed": 1}, {"folds": 4}, {"score": "ipw"}, {"score": "plug_in"}]
    matter += [{"propensity": "estimate"}, {"lower_is_better": True}, {"covariates": "age"}]
    assert len({key(**changes) for changes in matter}) == len(matter)
    assert key(alphas=0.3, policy_classes="tree", budget=0.5, threads=1, name="x") == key()
    assert key(policy_features="age") == key()


def test_a_field_that_an_argument_gains_is_part_of_the_key():
    @dataclass
    class Grown:
        old: int
        new: np.ndarray

    assert cache_key(Grown(1, np.zeros(5000))) == cache_key(Grown(1, np.zeros(5000)))
    assert cache_key(Grown(1, np.zeros(5000))) != cache_key(Grown(1, np.eye(5000, 1, -2500)[:, 0]))


def test_a_cached_fit_is_read_back_whole(tmp_path):
    cache, given = ArrayCache(tmp_path, 1e7), arguments(propensity="estimate")
    fitted = cached(fit_fold, FoldFit, cache)(*given)
    # This function fits nothing, so only the cache can answer.
    np.testing.assert_equal(vars(cached(print, FoldFit, cache)(*given)), vars(fitted))


def test_cache_mb_sets_the_limit_and_zero_turns_the_cache_off():
    assert open_cache(Study.of(**OPTIONS, cache_mb=3)).limit_bytes == 3e6
    assert open_cache(Study.of(**OPTIONS, cache_mb=0)) is None
