"""Saved `Snapshots` come back as they were."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyvista
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays as array_strategy
from reading_samples import PARAMS, STATES, TIMES, assert_runs, read

from jaxdmd import Snapshots


@given(
    data=st.data(),
    lengths=st.lists(st.integers(2, 6), min_size=1, max_size=12),
    dtype=st.sampled_from(["f8", "f4", "c16", "i2"]),
    name=st.text(max_size=8),
)
@pytest.mark.slow
def test_round_trip(tmp_path_factory, data, lengths, dtype, name):
    finite = {"allow_nan": False, "allow_infinity": False}
    states = [data.draw(array_strategy(dtype, (m, 2), elements=finite)) for m in lengths]
    params, times = -np.arange(len(lengths)), [np.arange(m) ** 3 / 7 for m in lengths]
    labels = {
        "fields": {name: slice(1, 2)},
        "param_names": (name,),
        "channel_names": (name, "=1"),
        "notes": (name,),
    }
    path = tmp_path_factory.mktemp("saved") / "runs.h5"
    Snapshots(params, times, states, **labels).save(path)
    back = read(path)
    assert_runs(back, params, times, states)
    assert back.run_states(0).dtype == dtype
    assert {key: getattr(back, key) for key in labels} == labels


@given(
    lengths=st.lists(st.integers(2, 6), min_size=1, max_size=12),
    dimension=st.integers(0, 2),
    count=st.integers(0, 2),
    name=st.none() | st.text(max_size=8),
    vary_initial=st.booleans(),
)
def test_driven_round_trip(tmp_path_factory, lengths, dimension, count, name, vary_initial):
    random = np.random.default_rng(0)
    params, times = np.ones((len(lengths), dimension)), [np.arange(m) for m in lengths]
    states, controls = ([random.normal(size=(m, n)) for m in lengths] for n in (3, count))
    labels = {
        "control_names": (name,) * count if count and name is not None else None,
        "vary_initial": vary_initial or not count,
    }
    path = tmp_path_factory.mktemp("saved") / "runs.h5"
    Snapshots(params, times, states, controls=controls if count else None, **labels).save(path)
    # Dropping faults sends saved runs through the repairs, which must not merge them.
    for back in (read(path), read(path, faults="drop")):
        assert_runs(back, params, times, states)
        assert all(np.array_equal(back.run_controls(k), u) for k, u in enumerate(controls))
        assert {key: getattr(back, key) for key in labels} == labels


def test_version_1_stays_readable():
    data = read(Path(__file__).parents[1] / "io" / "snapshots_v1.h5")
    assert_runs(data, [1, 2], [[0, 1], [0, 1, 3]], [[[1, 2], [3, 4]], [[5, 6], [7, 8], [9, 10]]])
    assert data.fields == {"u": slice(0, 1), "θ": slice(1, 2)}
    assert (data.param_names, data.channel_names) == (("rate",), ("u (V)", "θ (K)"))
    assert data.notes == ("A note.",)
    assert data.controls is None and not data.vary_initial


def test_version_2_stays_readable_without_vtk(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pyvista", None)
        data = read(Path(__file__).parents[1] / "io" / "snapshots_v2.h5")
        assert_runs(data, [1, 2], [0, 1], np.arange(24.0).reshape(2, 2, 6))
        assert data.points.tolist() == [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
        with pytest.raises(ImportError, match=r"pip install .*\[mesh\]"):
            _ = data.mesh
    assert data.mesh.cells.tolist() == [3, 0, 1, 2, 3, 0, 2, 3]
    assert data.mesh.point_data["T"].tolist() == [0, 1, 2, 3]
    assert data.mesh.cell_data["p"].tolist() == [4, 5]
    assert data.mesh.cell_data["material"].tolist() == [7, 8]


def test_driven_runs_of_version_2_stay_readable():
    data = read(Path(__file__).parents[1] / "io" / "snapshots_v2_driven.h5")
    assert_runs(data, np.zeros((2, 0)), [0, 1], [[[1], [1e9]], [[3], [4]]])
    np.testing.assert_array_equal(data.controls, np.arange(8).reshape(2, 2, 2))
    assert data.control_names == ("pump", "θ") and data.vary_initial and data._trusted


@pytest.mark.parametrize("kind", ["points", "mesh"])
def test_the_geometry_is_saved(tmp_path, kind):
    line = pyvista.Line(resolution=2)
    place = (
        {"points": [0.5, 2.0]} if kind == "points" else {"mesh": line.cast_to_unstructured_grid()}
    )
    data = Snapshots(PARAMS, TIMES, STATES, **place)
    data.save(tmp_path / "runs.h5")
    back = read(tmp_path / "runs.h5", keep=[1, 2], time_range=(0.25, 1))
    assert back._geometry == data._geometry
    np.testing.assert_array_equal(back._geometry.centres, data._geometry.centres)


@pytest.fixture
def path(tmp_path):
    Snapshots(PARAMS, TIMES, STATES).save(tmp_path / "runs.h5")
    return tmp_path / "runs.h5"


def test_large_runs_stay_on_disk_and_can_be_saved_again(path, monkeypatch):
    monkeypatch.setattr("jaxdmd.readers.arrays.runs.LARGE", 0)
    data = read(path, keep=[1, 2])
    assert isinstance(data.states[0], h5py.Dataset)
    data.save(path.with_name("part.h5"))
    assert_runs(read(path.with_name("part.h5")), PARAMS[1:], states=STATES[1:])


def test_an_interrupted_save_leaves_the_old_file(path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    other = Snapshots(PARAMS, TIMES, -STATES)
    monkeypatch.setattr(other, "run_states", interrupt)
    with pytest.raises(KeyboardInterrupt):
        other.save(path)
    assert_runs(read(path))
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("format_version", 4, "version 4.*Upgrade"), ("format", "jaxdmd model", "jaxdmd.load")],
)
def test_newer_files_and_models(path, name, value, message):
    with h5py.File(path, "r+") as file:
        file.attrs[name] = value
    with pytest.raises(ValueError, match=message):
        read(path)


def test_a_changed_value_is_noticed(path):
    path.write_bytes(path.read_bytes().replace(STATES[1, 2].tobytes(), STATES[0, 0].tobytes()))
    with pytest.raises(ValueError, match="damaged"):
        read(path)
