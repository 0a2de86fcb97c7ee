"""Data on disk, data that does not compress, and single precision."""

from types import SimpleNamespace

import dask.array
import h5py
import numpy as np
import pytest
import xarray
import zarr
from comparisons import assert_close
from hypothesis import given
from hypothesis import strategies as st
from problems import MU, PARAMS, QUERY, TIMES, quick_fit, ring, snapshots

import jaxdmd
from jaxdmd.data import staging
from jaxdmd.encoding.basis import blocks, reduce
from jaxdmd.readers.arrays import runs

SPREAD = np.random.default_rng(0).normal(size=(5, 300))
STATES = np.array([ring(mu, TIMES) @ SPREAD for mu in PARAMS])


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 10 * 300 * 8)


class Counted:
    """An array that can only be read in parts, and counts them."""

    def __init__(self, values):
        self._values, self.reads = values, []
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, values.ndim

    def __getitem__(self, index):
        self.reads.append(self._values[index].size)
        return self._values[index]


def stored(kind, folder):
    if kind == "memmap":
        np.save(folder / "states.npy", STATES)
        return np.load(folder / "states.npy", mmap_mode="r")
    if kind == "hdf5":
        return h5py.File(folder / "x.h5", "w").create_dataset("x", data=STATES, chunks=(1, 7, 300))
    if kind == "zarr":
        return zarr.create_array(folder / "x.zarr", data=STATES, chunks=(2, 41, 100))
    if kind == "xarray":
        return xarray.DataArray(STATES).chunk({"dim_1": 10})
    return dask.array.from_array(STATES, chunks=(1, 12, 128))


@pytest.mark.parametrize("kind", ["memmap", "hdf5", "zarr", "dask", "xarray"])
def test_stored_arrays_give_the_same_model(kind, tmp_path, small_blocks):
    states = stored(kind, tmp_path)
    data = jaxdmd.Snapshots(PARAMS, TIMES, states)
    assert data.states is states
    assert_close(quick_fit(data).predict(MU, QUERY), ring(MU, QUERY) @ SPREAD, 1e-4)


def test_data_is_read_once_in_blocks(small_blocks):
    states = Counted(STATES)
    quick_fit(jaxdmd.Snapshots(PARAMS, TIMES, states))
    assert sum(states.reads) == STATES.size and max(states.reads) <= 10 * 300


@pytest.mark.parametrize("chunks", [(9, 2, 300), (9, 41, 16), (2, 7, 128)])
@pytest.mark.parametrize("budget", [2**16, 2**27])
def test_chunks_that_span_the_runs_are_read_once(chunks, budget, small_blocks, monkeypatch):
    monkeypatch.setattr(staging, "_BYTES", budget)
    source = Counted(STATES)
    states = dask.array.from_array(source, chunks, meta=STATES[:0]).map_blocks(np.copy)
    model = quick_fit(jaxdmd.Snapshots(PARAMS, TIMES, states))
    assert sum(source.reads) == STATES.size
    assert_close(model.predict(MU, QUERY), ring(MU, QUERY) @ SPREAD, 1e-4)


def test_so_are_those_of_a_file_that_was_read(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "runs.h5", "w") as file:
        file.update(params=PARAMS, times=TIMES)
        file.create_dataset("states", data=STATES, chunks=(9, 5, 100))
    monkeypatch.setattr(runs, "LARGE", 0)
    monkeypatch.setattr(staging, "_BYTES", 2**17)
    data, shapes = jaxdmd.read(tmp_path / "runs.h5", time_range=(0.25, None)), []
    read = h5py.Dataset.__getitem__
    monkeypatch.setattr(
        h5py.Dataset, "__getitem__", lambda *x: (shapes.append(read(*x).shape), read(*x))[1]
    )
    assert_close(quick_fit(data).predict(MU, QUERY), ring(MU, QUERY) @ SPREAD, 1e-4)
    sizes = np.prod(shapes, axis=1)
    assert sizes.sum() == STATES.size and 8 * sizes.max() <= 2**17
    assert {shape[0] for shape in shapes} == {9}


def test_without_room_for_a_copy_they_are_read_in_place(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_BYTES", 1)
    monkeypatch.setattr(staging.shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    with pytest.warns(jaxdmd.DataWarning, match="TMPDIR"):
        quick_fit(jaxdmd.Snapshots(PARAMS, TIMES, stored("zarr", tmp_path)))


def test_nan_on_disk_is_located(small_blocks):
    states = STATES.copy()
    states[4, 33, 7] = np.nan
    with pytest.raises(ValueError, match="run 4.*NaN at time index 33.*channel 7"):
        quick_fit(jaxdmd.Snapshots(PARAMS, TIMES, Counted(states)))


def test_data_that_does_not_compress_is_capped_with_its_true_error():
    noisy = STATES + 0.05 * np.random.default_rng(1).normal(size=STATES.shape)
    states = Counted(noisy)
    with pytest.warns(jaxdmd.AccuracyWarning, match="capped at 8 vectors.*%"):
        model = quick_fit(jaxdmd.Snapshots(PARAMS, TIMES, states), max_basis=8)
    assert sum(states.reads) == 2 * STATES.size
    variation = np.linalg.norm(noisy - noisy.mean(axis=1, keepdims=True))
    missed = np.linalg.norm(model.sweep(PARAMS, TIMES) - noisy) / variation
    best = np.linalg.norm(np.linalg.svd(noisy.reshape(-1, 300), compute_uv=False)[8:]) / variation
    assert model.validation.basis == pytest.approx(missed, rel=0.1)
    assert missed < 1.05 * best


@given(st.integers(1, 70), st.integers(-12, 12), st.booleans(), st.integers(0, 99))
def test_the_basis_holds_any_low_rank_data(rank, exponent, is_complex, seed):
    random = np.random.default_rng(seed)
    factors = random.normal(size=(3, 30, rank)) * np.geomspace(1, 1e-6, rank)
    shapes = random.normal(size=(rank, 200)) + (
        1j * random.normal(size=(rank, 200)) if is_complex else 0
    )
    states = 10.0**exponent * factors @ shapes
    reduced = reduce(jaxdmd.Snapshots([1, 2, 3], np.arange(30), states), True, 1e-9, 256, False)
    assert len(reduced.decoder) == rank
    assert_close(np.array(reduced.runs) @ reduced.decoder / 10.0**exponent, factors @ shapes, 1e-8)


def test_large_outputs_decode_like_small_ones():
    model, t = quick_fit(jaxdmd.Snapshots(PARAMS, TIMES, STATES)), np.linspace(0, 15, 4000)
    pieces = np.vstack([model.predict(MU, part) for part in np.split(t, 4)])
    assert_close(model.predict(MU, t), pieces, 1e-13)
    assert_close(model.sweep([1.2, MU], t)[1], pieces, 1e-11)
    with pytest.raises(ValueError, match="outside the model's time range"):
        model.predict(MU, t + 1)


def test_float32_decoding_is_within_its_estimate():
    model = quick_fit(snapshots(lambda mu, t: 1e4 + ring(mu, t) @ SPREAD), dmd=jaxdmd.ExactDMD(4))
    narrow = model.astype("float32")
    prediction = narrow.predict(MU, TIMES)
    assert prediction.dtype == np.float32
    error = np.linalg.norm(np.asarray(prediction, float) - model.predict(MU, TIMES))
    assert 0.3 < np.linalg.norm(narrow.error_estimate(MU, TIMES)) / error < 10
