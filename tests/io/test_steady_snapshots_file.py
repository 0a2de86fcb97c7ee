"""Steady runs in the file of `Snapshots.save`."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from mesh_writers import mesh_run
from reading_samples import PARAMS, STATES, TIMES, read

import jaxdmd

VALUES = np.arange(15.0).reshape(3, 5) ** 2
POINTS = [[0.0, 0.0], [1.0, 0.0], [0.0, 2.0], [1.0, 2.0]]
LABELS = {"fields": {"T": slice(0, 4), "drag": slice(4, 5)}, "param_names": ["k"]}


def assert_whole(data):
    assert data.steady and data.fields == LABELS["fields"] and data.param_names == ("k",)
    assert data.params.ravel().tolist() == PARAMS.tolist() and data.points.tolist() == POINTS
    np.testing.assert_array_equal(data.states, VALUES)


def test_round_trip(tmp_path):
    jaxdmd.Snapshots(PARAMS, None, VALUES, points=POINTS, **LABELS).save(tmp_path / "a.h5")
    assert_whole(read(tmp_path / "a.h5"))
    assert_whole(read(tmp_path / "a.h5", steady=True))
    assert read(tmp_path / "a.h5", keep=[1]).states.tolist() == VALUES[1:2].tolist()
    with pytest.raises(ValueError, match="time_range= does not apply to steady runs"):
        read(tmp_path / "a.h5", time_range=(0, 1))


def test_the_mesh_comes_back(tmp_path):
    mesh, fields = mesh_run().dataset(0), {"p": slice(0, 3)}
    jaxdmd.Snapshots(PARAMS, None, VALUES[:, :3], mesh=mesh, fields=fields).save(tmp_path / "a.h5")
    back = read(tmp_path / "a.h5").mesh
    assert back.cell_data["p"].tolist() == [0, 1, 4] and back.cells.tolist() == mesh.cells.tolist()


def test_a_file_of_version_3():
    assert_whole(read(Path(__file__).parent / "snapshots_v3_steady.h5"))


def test_only_steady_runs_need_version_3(tmp_path):
    for version, times, states in ((3, None, VALUES), (2, TIMES, STATES)):
        jaxdmd.Snapshots(PARAMS, times, states).save(tmp_path / "a.h5")
        with h5py.File(tmp_path / "a.h5") as file:
            assert file.attrs["format_version"] == version
    with pytest.raises(ValueError, match="saved with runs in time"):
        read(tmp_path / "a.h5", steady=True)
