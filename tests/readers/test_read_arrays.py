"""Files of arrays, and xarray objects."""

import io
import itertools
import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from reading_samples import PARAMS, STATES, TIMES, assert_runs, read, save_v73

from jaxdmd.readers.arrays import matlab, matlab5
from jaxdmd.readers.arrays.variables import flattened
from jaxdmd.utils import memory

USUAL = {"params": PARAMS, "times": TIMES, "states": STATES}
RAGGED = [TIMES[:3], TIMES, TIMES[:4]], [STATES[0, :3], STATES[1], STATES[2, :4]]


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


WRITERS = {
    "npz": lambda path, variables: np.savez(path, **variables),
    "h5": save_hdf5,
    "v5": lambda path, variables: scipy.io.savemat(path, variables),
    "v7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73": save_v73,
}
MATLAB = ["v5", "v7", "v73"]


@pytest.fixture
def saved(tmp_path):
    def write(kind, variables, name="runs"):
        path = tmp_path / f"{name}.{'mat' if kind in MATLAB else kind}"
        WRITERS[kind](str(path), variables)
        return path

    return write


def cell(items):
    cells = np.empty(len(items), object)
    cells[:] = items
    return cells


@pytest.mark.parametrize("kind", WRITERS)
def test_any_order_of_axes(saved, kind):
    for order in itertools.permutations(range(3)):
        for states in (STATES, STATES + 1j * STATES[::-1]):
            assert_runs(
                read(saved(kind, {**USUAL, "states": states.transpose(order)})), states=states
            )


@pytest.mark.parametrize("kind", WRITERS)
def test_named_variables_become_fields_and_parameters(saved, kind):
    path = saved(kind, {"Re": PARAMS, "Ma": -PARAMS, "tt": TIMES, "U": STATES, "p": STATES[..., 0]})
    with pytest.raises(ValueError, match="no variable 'states'.*'U .3, 5, 2.'.*states="):
        read(path)
    data = read(path, params=["re", "Ma"], times="tt", states=["U", "p"])
    assert_runs(data, np.column_stack([PARAMS, -PARAMS]), states=STATES[..., [0, 1, 0]])
    assert (data.fields, data.param_names) == ({"U": slice(0, 2), "p": slice(2, 3)}, ("Re", "Ma"))


def test_equal_lengths_are_asked_about(saved):
    states = np.arange(75.0).reshape(3, 5, 5)
    path = saved("npz", {**USUAL, "states": states})
    with pytest.raises(ValueError, match=r"ambiguous.*axes=\['run', 'channel', 'time'\]"):
        read(path)
    assert_runs(read(path, axes=["run", "channel", "time"]), states=states.swapaxes(1, 2))
    with pytest.raises(ValueError, match="cannot be"):
        read(path, axes=["time", "run", "channel"])


def test_parameters_and_times_may_be_columns(saved):
    params, times = np.arange(12.0).reshape(3, 4), TIMES * PARAMS[:, None]
    path = saved("npz", {"params": params.T, "times": times.T, "states": STATES})
    assert_runs(read(path), params, times)


@pytest.mark.parametrize(("kind", "order"), [("npz", "C"), ("v7", "F"), ("v73", "F")])
def test_a_mesh_is_flattened_as_its_language_would(saved, kind, order):
    mesh = np.arange(120.0).reshape(3, 5, 2, 4)
    expected = [[snapshot.ravel(order) for snapshot in run] for run in mesh]
    assert_runs(read(saved(kind, {**USUAL, "states": mesh})), states=expected)


@pytest.mark.parametrize("kind", MATLAB)
def test_cells_of_runs_in_a_struct(saved, kind):
    times, states = RAGGED
    sweep = {"params": PARAMS, "times": cell(times), "states": cell([run.T for run in states])}
    assert_runs(read(saved(kind, {"sweep": sweep})), PARAMS, *RAGGED)


def test_a_struct_array(saved):
    runs = np.array(
        list(zip(PARAMS, *RAGGED, strict=True)), [(name, object) for name in ("k", "t", "y")]
    )
    assert_runs(read(saved("v7", {"runs": runs}), params="runs.k", states="y"), PARAMS, *RAGGED)


@pytest.mark.parametrize(("kind", "name"), [("npz", "{0}_{1}"), ("h5", "run{1}/{0}")])
def test_numbered_runs_are_taken_in_numerical_order(saved, kind, name):
    variables = {
        name.format(key, number): values[run]
        for key, values in zip(USUAL, (PARAMS, *RAGGED), strict=True)
        for run, number in enumerate((9, 10, 11))
    }
    assert_runs(read(saved(kind, variables)), PARAMS, *RAGGED)


def test_one_array_file_a_run(saved, tmp_path):
    for rate, states in zip(PARAMS, STATES, strict=True):
        saved("v7", {"t": TIMES, "y": states.T}, f"k{rate}")
    assert_runs(read(tmp_path / "k{k}.mat", states="y"))


def test_a_time_step_in_place_of_times(saved):
    path = saved("npz", {"params": PARAMS, "states": STATES.swapaxes(1, 2)})
    assert_runs(read(path, time_step=0.25, axes=["run", "channel", "time"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": TIMES[:4]}, "does not fit 3 runs and 4 times"),
        ({"times": TIMES * 1j}, "complex"),
        ({"params": np.array(["a", "b", "c"])}, "not numbers"),
        ({"params": np.array([1, np.nan, 2])}, "NaN"),
        ({"states": np.empty((3, 5, 0))}, "is empty"),
        ({"states": cell(RAGGED[1])}, "pickled objects"),
        (
            {"states": np.where(np.arange(30).reshape(3, 5, 2) == 15, np.nan, 1)},
            "run 1, time index 2",
        ),
    ],
)
def test_bad_variables(saved, change, message):
    with pytest.raises(ValueError, match=f"runs.npz.*{message}"):
        read(saved("npz", USUAL | change))


@pytest.mark.parametrize("kind", WRITERS)
def test_truncated_files(saved, kind):
    path = saved(kind, USUAL)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match="runs.* cannot be read.*save it again"):
        read(path)


def test_other_files(tmp_path):
    (tmp_path / "runs.pkl").write_bytes(pickle.dumps(USUAL))
    with pytest.raises(ValueError, match="never loaded"):
        read(tmp_path / "runs.pkl")
    with pytest.raises(FileNotFoundError, match="no file or folder"):
        read(tmp_path / "absent.mat")
    with pytest.raises(TypeError, match="Snapshots"):
        read(STATES)


@pytest.mark.parametrize(("kind", "states"), [("h5", STATES), ("v73", STATES.T)])
def test_large_states_stay_on_disk(saved, monkeypatch, kind, states):
    monkeypatch.setattr("jaxdmd.readers.arrays.runs.LARGE", 0)
    data = read(saved(kind, {**USUAL, "states": states}), keep=[0.5, 2])
    assert not any(isinstance(run, np.ndarray) for run in data.states)
    assert_runs(data, PARAMS[::2], states=STATES[::2])


def test_terabytes_stay_on_disk_or_are_refused_with_their_size(saved, tmp_path):
    for name, shape in (("plain", (3, 10**6, 10**6)), ("turned", (10**12, 5, 3))):
        with h5py.File(saved("h5", {"params": PARAMS, "times": TIMES}, name), "r+") as file:
            file.create_dataset("states", shape, float, chunks=(1, 1, shape[2]))
    assert read(tmp_path / "plain.h5", time_step=1, axes="run,time,channel").channels == 10**6
    with pytest.raises(MemoryError, match="turned.h5 takes about 150 TB"):
        read(tmp_path / "turned.h5")

    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (3, 5, 10**12)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(saved("npz", {"params": PARAMS, "times": TIMES}), "a") as archive:
        archive.writestr("states.npy", header.getvalue())
    with pytest.raises(MemoryError, match="150 TB"):
        read(tmp_path / "runs.npz")


def test_compressed_cells_and_text_are_sized_before_reading(saved, tmp_path, monkeypatch):
    path = saved("v7", {**USUAL, "states": cell([np.zeros((5, 10**5))] * 3)})
    (tmp_path / "long.csv").write_text("1,2\n" * 10**5)
    monkeypatch.setattr(memory, "available_bytes", lambda: 2e6)
    for source, size in ((path, "24 MB"), (tmp_path / "long.csv", "4.8 MB")):
        with pytest.raises(MemoryError, match=f"about {size} of memory, and 2 MB is available"):
            read(source)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_files_that_matlab_wrote(public_data, version):
    found = {}
    for name in ("array", "struct", "complex"):
        path = public_data / f"formats/matlab/{version}/{name}.mat"
        tree = matlab5.v5_tree(path) if version == "v7" else matlab.v73_tree(h5py.File(path))
        found |= flattened(tree)
    assert found["a2x2"].load().tolist() == [[1, 3], [4, 2]]
    assert found["a2x2x2"].load()[:, :, 1].tolist() == [[1, 2], [3, 4]]
    assert found["s/c"].load().tolist() == [[1, 2, 3]]
    assert [item.load().item() for item in found["s2/a"]] == [1, 2]
    assert found["imaginary"].load()[0, :3].tolist() == [1, -1, 1 + 1j]
    with pytest.raises(ValueError, match="sparse.*full"):
        read(path.with_name("sparse.mat"), states="sparse_eye", params="sparse_eye")


def labelled():
    return xarray.DataArray(STATES, {"mu": PARAMS, "time": TIMES}, ("mu", "time", "x"))


def test_a_data_array_in_any_order():
    data = read(labelled().transpose("x", "time", "mu"))
    assert_runs(data)
    assert data.param_names == ("mu",)


def test_a_dataset_with_parameters_along_its_runs():
    dims = ("run", "t", "cell")
    source = xarray.Dataset(
        {"u": (dims, STATES), "p": (dims[:2], STATES[..., 0]), "area": ("cell", [1, 2])},
        {"a": ("run", PARAMS), "b": ("run", -PARAMS), "t": (1000 * TIMES).astype("m8[ms]")},
    )
    data = read(source)
    assert_runs(data, np.column_stack([PARAMS, -PARAMS]), states=STATES[..., [0, 1, 0]])
    assert (data.fields, data.param_names) == ({"u": slice(0, 2), "p": slice(2, 3)}, ("a", "b"))
    assert_runs(read(source, params="a", states="u"))


def test_a_grid_of_parameters_with_a_missing_run():
    grid = xarray.concat([labelled(), -labelled()], xarray.DataArray([7, 8], dims="nu"))
    grid[1, 2] = np.nan
    with pytest.raises(ValueError, match="params="):
        read(grid)
    data = read(grid, params=["mu", "nu"], faults="drop")
    params = [(0.5, 7), (0.5, 8), (1, 7), (1, 8), (2, 7)]
    assert_runs(data, params, states=[STATES[0], -STATES[0], STATES[1], -STATES[1], STATES[2]])


def test_runs_of_xarray_with_their_own_times():
    times = TIMES * PARAMS[:, None]
    source = xarray.DataArray(
        STATES, {"mu": PARAMS, "time": (("mu", "step"), times)}, ("mu", "step", "x")
    )
    assert_runs(read(source), times=times)
