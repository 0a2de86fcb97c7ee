"""Notes are saved with a model, and name no folder of the machine that read its runs."""

import pytest
from reading_samples import read

DOE = "k,lift\n1,2\n2,\n3,5\n4,7\n"
RUN = "time,u\n0,1\n1,\n2,3\n3,5\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my runs").mkdir()
    return tmp_path / "my runs"


def places(data):
    return [note.partition(", line")[0] for note in data.notes]


def test_only_a_relative_path_is_kept(folder):
    (folder / "doe.csv").write_text(DOE)
    for source, expected in (
        (folder / "doe.csv", "doe.csv"),
        ("~/my runs/doe.csv", "doe.csv"),
        ("my runs/doe.csv", "my runs/doe.csv"),
    ):
        assert places(read(source, params="k", faults="drop")) == [expected]


def test_the_folders_that_tell_runs_apart_are_kept(folder):
    for k in (1, 2):
        (folder / f"k_{k}").mkdir()
        (folder / f"k_{k}/u.csv").write_text(RUN)
    assert places(read(folder / "k_{k}/u.csv", faults="drop")) == ["k_1/u.csv", "k_2/u.csv"]


def test_an_index_that_lists_absolute_paths(folder, tmp_path):
    (folder / "a.csv").write_text(RUN)
    (tmp_path / "index").mkdir()
    (tmp_path / "index/runs.csv").write_text(f"file,k\n{folder / 'a.csv'},1\n")
    for source in ("index", "index/runs.csv", tmp_path / "index/runs.csv"):
        assert places(read(source, faults="drop")) == ["a.csv"]


def test_a_design_file_elsewhere(folder, tmp_path):
    (folder / "design.csv").write_text("k\n1.5\n2.5\n")
    (tmp_path / "u.csv").write_text("time,a,b\n0,1,2\n1,3,4\n2,6,5\n")
    [note] = read("u.csv", params=folder / "design.csv").notes
    assert "the rows of design.csv by" in note
