import json
import sys
import unicodedata
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from alpha_ewm import InputError
from alpha_ewm.results import folder as folders
from alpha_ewm.results.folder import MANIFEST, File, file_stems, publish, require_free

OLD = {"results.json": File(b"old"), "policies/a.json": File(b"a"), "figures/a.png": File(b"a")}
NEW = {"results.json": File(b"new"), "policies/b.json": File(b"b")}


def content(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def out(tmp_path):
    publish(tmp_path / "out", OLD, overwrite=False)
    return tmp_path / "out"


def test_ordinary_names_are_kept_as_they_are():
    names = ["linear-0.25", "treat_all", "old rule (2019)", "règle"]
    assert list(file_stems(names).values()) == names


@given(
    st.lists(st.text() | st.sampled_from(["a/b", "a_b", "A_B", "..", "CON", "nul.x", "é" * 300]))
)
def test_any_names_get_distinct_stems_that_every_file_system_takes(names):
    stems = list(file_stems(names).values())
    assert len({unicodedata.normalize("NFC", stem).casefold() for stem in stems}) == len(set(names))
    for stem in stems:
        assert not set(stem) & set('<>:"/\\|?*\0\n')
        assert stem[0] not in ".- "
        assert stem.split(".")[0].lower() not in ("con", "nul")
        assert len(stem.encode()) < 200


def test_earlier_results_are_not_replaced_unasked(out):
    before = content(out)
    with pytest.raises(InputError, match=r"already holds results\.json.*--overwrite"):
        publish(out, NEW, overwrite=False)
    assert content(out) == before


def test_overwriting_removes_our_old_files_and_none_of_the_users(out):
    (out / "notes.txt").write_bytes(b"mine")
    (out / "policies/b.json").write_bytes(b"mine too")
    publish(out, NEW, overwrite=True)
    assert content(out) == {
        "results.json": b"new",
        "policies/b.json": b"b",
        "notes.txt": b"mine",
        "policies/b.kept-1.json": b"mine too",
    }


def test_an_edited_list_of_files_cannot_reach_outside_our_own(out):
    for path in (out.parent / "data.csv", out / "notes.txt"):
        path.write_bytes(b"mine")
    names = ["../data.csv", "tables/../notes.txt", "notes.txt", str(out.parent / "data.csv")]
    (out / MANIFEST).write_text(json.dumps(dict.fromkeys(names)))
    publish(out, NEW, overwrite=True)
    assert (out.parent / "data.csv").exists()
    assert (out / "notes.txt").exists()


def test_the_working_folder_can_take_results_beside_other_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data.csv").write_bytes(b"mine")
    publish(Path(), NEW, overwrite=False)
    assert content(Path()) == {"data.csv": b"mine", "results.json": b"new", "policies/b.json": b"b"}


@pytest.mark.parametrize("place", ["file", "file/below"])
def test_a_file_in_the_way_is_refused_before_any_work(tmp_path, place):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        require_free(tmp_path / place, overwrite=True)


def test_a_failed_write_leaves_nothing_behind(tmp_path, monkeypatch):
    write = folders._write

    def until_full(path, data, **options):
        if path.name == "results.json":
            raise OSError("No space left on device")
        write(path, data, **options)

    monkeypatch.setattr(folders, "_write", until_full)
    with pytest.raises(OSError, match="No space"):
        publish(tmp_path / "out", NEW, overwrite=False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("step", range(7))
def test_an_interrupted_overwrite_never_looks_complete_and_is_undone(out, monkeypatch, step):
    before, rename, seen = content(out), Path.rename, []

    def interrupted(source, target):
        seen.append({name: data for name, data in content(out).items() if name[0] != "."})
        if len(seen) == step + 1:
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        publish(out, NEW, overwrite=True)
    assert content(out) == before
    assert all(state == before or "results.json" not in state for state in seen)


@pytest.mark.parametrize("name", ["x" * 300, *["what?"] * (sys.platform == "win32")])
def test_a_name_that_the_disk_refuses_is_refused_before_any_work(tmp_path, name):
    with pytest.raises(InputError, match="Name another folder"):
        require_free(tmp_path / "new" / name)
    assert not list(tmp_path.iterdir())


def hold_open(monkeypatch, name, times):
    """Refuse to rename a file as Windows does while a program has it open."""
    rename, refusals = Path.rename, iter(range(times))

    def refusing(source, target):
        if source.name == name and next(refusals, None) is not None:
            error = PermissionError(13, "Access is denied")
            error.winerror = 32
            raise error
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", refusing)


def test_a_file_that_a_virus_scanner_holds_is_waited_for(out, monkeypatch):
    hold_open(monkeypatch, "a.png", 2)
    publish(out, NEW, overwrite=True)
    assert content(out) == {name: file.content for name, file in NEW.items()}


def test_a_file_that_stays_open_is_named_and_the_old_results_stay_whole(out, monkeypatch):
    before = content(out)
    hold_open(monkeypatch, "a.png", 10**6)
    monkeypatch.setattr("alpha_ewm.common.renaming.PATIENCE_SECONDS", 0.1)
    with pytest.raises(PermissionError, match=r'"a\.png" is .* open in another program'):
        publish(out, NEW, overwrite=True)
    assert content(out) == before
