"""NumPy files, files of one snapshot, lazy xarray objects, and random runs in random forms."""

import dask.array
import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_samples import PARAMS, STATES, TIMES, assert_runs, read, save_v73

from jaxdmd.readers.arrays.formats import snapshot_arrays
from jaxdmd.readers.options import Options

LARGE = "jaxdmd.readers.arrays.runs.LARGE"


def save_hdf5(path, variables):
    with h5py.File(path, "w", userblock_size=2048) as file:
        for name, values in variables.items():
            file.create_dataset(name, data=values, compression="gzip" if values.ndim else None)


def save_npy(path, variables):
    for name, values in variables.items():
        np.save(path if name == "states" else path.with_stem(name), values)


# The suffix, the writer, and the order in which the language flattens a mesh.
FORMS = {
    "npy": (".npy", save_npy, "C"),
    "npz": (".npz", lambda path, x: np.savez_compressed(path, **x), "C"),
    "hdf5": (".h5", save_hdf5, "C"),
    "v5": (".mat", scipy.io.savemat, "F"),
    "v7": (".mat", lambda path, x: scipy.io.savemat(path, x, do_compression=True), "F"),
    "v73": (".mat", save_v73, "F"),
}


def saved(form, stem, variables):
    suffix, save, _ = FORMS[form]
    save(path := stem.with_name(stem.name + suffix), variables)
    return path


def test_one_npy_file_a_run(tmp_path):
    for rate, states in zip(PARAMS, STATES, strict=True):
        np.save(tmp_path / f"run_{rate}.npy", states)
    pattern = tmp_path / "run_{k}.npy"
    assert_runs(read(pattern, time_step=0.25, axes=["time", "channel"]))
    with pytest.raises(ValueError, match="without times. Give time_step="):
        read(pattern)
    np.save(tmp_path / "t.npy", TIMES)
    assert "from t.npy" in read(pattern).notes[0]


def test_all_runs_in_one_npy_file(tmp_path):
    np.save(path := tmp_path / "all.npy", STATES)
    with pytest.raises(ValueError, match="without params.*params.npy"):
        read(path, time_step=0.25)
    np.save(tmp_path / "Re.npy", PARAMS)
    assert_runs(read(path, params="Re", time_step=0.25, axes=["run", "time", "channel"]))
    fields = [("params", float), ("times", float, 5), ("states", float, (5, 2))]
    np.save(path, np.array(list(zip(PARAMS, [TIMES] * 3, STATES, strict=True)), fields))
    assert_runs(read(path))


@pytest.mark.parametrize("large", [0, 2**28])
def test_npy_files_that_are_pickled_or_cut_short(tmp_path, monkeypatch, large):
    monkeypatch.setattr(LARGE, large)
    path = saved("npy", tmp_path / "x", {"params": PARAMS, "times": TIMES, "states": STATES})
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(ValueError, match="x.npy cannot be read.*cut short"):
        read(path)
    np.save(path, np.array({"states": STATES}))
    with pytest.raises(ValueError, match="pickled objects, which are never loaded"):
        read(path)


@pytest.mark.parametrize("form", FORMS)
def test_a_file_of_one_snapshot(tmp_path, form):
    name, mesh = "states" if form == "npy" else "w", STATES[0]
    path = saved(form, tmp_path / "step", {name: mesh, "time": np.array(0.5)})
    [(found, values)] = snapshot_arrays(path, Options()).items()
    assert (found, values.tolist()) == (name, mesh.ravel(FORMS[form][2]).tolist())
    if form != "npy":
        path = saved(form, tmp_path / "step", {"u": mesh, "v": mesh})
        assert list(snapshot_arrays(path, Options(states=["v", "u"]))) == ["v", "u"]
        with pytest.raises(ValueError, match="not clear which variable.*states="):
            snapshot_arrays(path, Options())
    path.write_text("1,2\n")
    assert snapshot_arrays(path, Options()) is None


def test_a_large_lazy_xarray_is_read_only_where_it_is_asked_for(monkeypatch):
    monkeypatch.setattr(LARGE, 0)
    mesh, sizes = np.arange(180.0).reshape(4, 3, 5, 3), []

    def counted(block):
        sizes.append(block.size)
        return block

    lazy = dask.array.from_array(mesh, (1, 1, 1, 3)).map_blocks(counted, meta=mesh[:0])
    source = xarray.Dataset(
        {"u": (("x", "mu", "t", "y"), lazy), "p": (("mu", "t"), STATES[..., 0])},
        {"mu": PARAMS, "t": TIMES},
    )
    data = read(source)
    assert sum(sizes) < mesh.size / 4
    sizes.clear()
    states = np.dstack([mesh.transpose(1, 2, 0, 3).reshape(3, 5, 12), STATES[..., :1]])
    assert data.run_states(1, slice(2, 3), slice(10, 13)).tolist() == [states[1, 2, 10:].tolist()]
    assert sizes == [3]
    assert_runs(read(source, time_range=(0.25, 1)), times=TIMES[1:], states=states[:, 1:])


def test_chunks_of_a_large_xarray_that_span_the_runs_are_computed_once(monkeypatch):
    monkeypatch.setattr(LARGE, 0)
    sizes = []

    def counted(block):
        sizes.append(block.size)
        return block

    lazy = dask.array.from_array(STATES.T, (2, 2, 3)).map_blocks(counted, meta=STATES[:0])
    data = read(xarray.Dataset({"u": (("x", "t", "mu"), lazy)}, {"mu": PARAMS, "t": TIMES}))
    sizes.clear()
    assert_runs(data._staged())
    assert sum(sizes) == STATES.size


@settings(max_examples=60)
@given(
    form=st.sampled_from(list(FORMS)),
    runs=st.integers(2, 4),
    length=st.integers(2, 6),
    mesh=st.lists(st.integers(2, 4), min_size=1, max_size=2),
    dtype=st.sampled_from(["f8", ">f8", "f4", "i2", "c16"]),
    layout=st.sampled_from(["stacked", "numbered", "files"]),
    large=st.sampled_from([0, 2**28]),
    seed=st.integers(0, 2**16),
)
def test_random_runs_in_random_forms(
    tmp_path_factory, form, runs, length, mesh, dtype, layout, large, seed
):
    folder, rng = tmp_path_factory.mktemp("form"), np.random.default_rng(seed)
    params, times = np.arange(runs) + 0.5, np.cumsum(rng.uniform(1, 2, length))
    real, imaginary = rng.uniform(10, 90, (2, runs, length, *mesh))
    states = real + 1j * imaginary if dtype == "c16" else real.astype(dtype)
    stacked = layout == "stacked" or (layout, form) == ("numbered", "npy")
    roles = ["run", "time"][not stacked :]
    places = rng.permutation(len(roles) + len(mesh))[: len(roles)].tolist()
    axes = [
        dict(zip(places, roles, strict=True)).get(k, "channel") for k in range(len(roles + mesh))
    ]
    arrays = [np.moveaxis(x, range(len(roles)), places) for x in ([states] if stacked else states)]
    if stacked or layout == "numbered":
        named = {"states" + f"_{k + 9}" * (not stacked): x for k, x in enumerate(arrays)}
        source = saved(form, folder / "all", {"params": params, "times": times, **named})
    else:
        for value, array in zip(params, arrays, strict=True):
            path = saved(form, folder / f"run_{value}", {"times": times, "states": array})
        source = folder / f"run_{{k}}{path.suffix}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LARGE, large)
        data = read(source, axes=axes)
    flat = np.array([[snapshot.ravel(FORMS[form][2]) for snapshot in run] for run in states])
    assert_runs(data, params, times, flat)
    assert form != "npy" or large or not isinstance(data.states[0], np.ndarray)
    block = slice(1, None), slice(*sorted(rng.integers(0, flat.shape[2] + 1, 2).tolist()))
    np.testing.assert_array_equal(data.run_states(1, *block), flat[1][block])
