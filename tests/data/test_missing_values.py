"""Masks, fill values and sensor faults are judged alike in memory and on disk."""

import dask.array
import h5py
import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_allclose
from printouts import shown
from problems import MU, PARAMS, QUERY, TIMES, quick_fit, ring, snapshots

import jaxdmd
from jaxdmd.cli import main
from jaxdmd.data.masking import decoded
from jaxdmd.encoding.basis import blocks, reduce
from jaxdmd.readers.arrays import runs

STATES = snapshots().states
LAND, GAP = np.s_[..., 3], np.s_[4, 30, 3]
AFFINE = jaxdmd.ExactDMD(3, affine=True)
KINDS = ["masked", "dask", "attribute", "hdf5", "zarr", "packed", "xarray", "xarray_zarr"]


def spoiled(place, value):
    states = STATES.copy()
    states[place] = value
    return states


def declared(kind, place, folder):
    """The states, with -7 for no value at `place`, and one way of saying so."""
    states = spoiled(place, -7)
    if kind in ("masked", "dask"):
        masked = np.ma.masked_equal(states, -7)
        return masked if kind == "masked" else dask.array.from_array(masked, (2, 20, 5))
    if kind == "zarr":
        return zarr.create_array(folder / "x.zarr", data=states, fill_value=-7)
    if kind == "xarray":
        return xarray.DataArray(states, attrs={"missing_value": -7}).chunk({"dim_1": 10})
    if kind == "xarray_zarr":
        whole = xarray.DataArray(spoiled(place, np.nan), name="x")
        whole.to_zarr(folder / "x.zarr", encoding={"x": {"_FillValue": -7.0}}, consolidated=False)
        return zarr.open(folder / "x.zarr")["x"]
    file = h5py.File(folder / "x.h5", "w")
    if kind == "hdf5":
        return file.create_dataset("x", data=states, fillvalue=-7)
    file["x"] = np.rint((states - 1) * 1e8).astype("i4") if kind == "packed" else states
    packing = {"scale_factor": 1e-8, "add_offset": 1, "_FillValue": -8 * 10**8}
    file["x"].attrs.update(packing if kind == "packed" else {"_FillValue": -7})
    return file["x"]


def basis_of(data):
    return reduce(data, True, 1e-9, 256, False)


def written(folder, states):
    with h5py.File(folder / "runs.h5", "w") as file:
        file.update(params=PARAMS, times=TIMES, states=states)
    return folder / "runs.h5"


@pytest.fixture(params=["in memory", "on disk"])
def either_place(request, monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 1)
    if request.param == "on disk":
        monkeypatch.setattr(runs, "LARGE", 0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_declared_channel_is_left_out(kind, tmp_path):
    reduced = basis_of(jaxdmd.Snapshots(PARAMS, TIMES, declared(kind, LAND, tmp_path)))
    assert np.flatnonzero(reduced.missing).tolist() == [3]
    assert_allclose(reduced.runs @ reduced.decoder, spoiled(LAND, 0), atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_a_declared_gap_is_refused(kind, tmp_path):
    with pytest.raises(ValueError, match="run 4 .*NaN at time index 30 .*channel 3.*fill the gap"):
        basis_of(jaxdmd.Snapshots(PARAMS, TIMES, declared(kind, GAP, tmp_path)))


def test_plain_arrays_stay_as_they_are(tmp_path):
    dataset = h5py.File(tmp_path / "x.h5", "w").create_dataset("x", data=STATES)
    for array in (STATES, dataset, zarr.array(STATES), xarray.DataArray(STATES).chunk()):
        assert decoded(array) is array
    dataset.attrs["scale_factor"] = "large"
    with pytest.raises(ValueError, match="scale_factor is 'large', not a number"):
        decoded(dataset)


@pytest.mark.filterwarnings("ignore::jaxdmd.DataWarning")
@pytest.mark.parametrize("run", [0, 4])
def test_a_channel_that_one_run_lacks_is_refused(run, tmp_path, either_place):
    path = written(tmp_path, spoiled(np.s_[run, :, 3], np.nan))
    with pytest.raises(ValueError, match=f"run {run}.*channel 3.*keeps all other values"):
        basis_of(jaxdmd.read(path))


def test_dropping_does_not_count_a_missing_channel(tmp_path, either_place):
    states = spoiled(LAND, np.nan)
    states[0, 0, 4] = np.nan
    note = r"(?s)1 channel\(s\) have no value in any run: 3.*channel 4 has no value. 1 faulty"
    with pytest.warns(jaxdmd.DataWarning, match=note):
        data = jaxdmd.read(written(tmp_path, states), faults="drop")
    assert [len(data.run_times(run)) for run in (0, 1)] == [40, 41]
    data.save(tmp_path / "saved.h5")
    assert np.flatnonzero(basis_of(jaxdmd.read(tmp_path / "saved.h5")).missing).tolist() == [3]


@pytest.mark.parametrize("code", [-9999, -999.9, 9.97e36, 1e20])
@pytest.mark.parametrize("place", [LAND, GAP])
def test_an_undeclared_code_is_refused_or_dropped(code, place, tmp_path, either_place):
    path = written(tmp_path, spoiled(place, code).astype("f4"))
    if place is GAP or code > 1e6:
        message = "channel 3.*sensor fault.*faults='drop'.*faults='keep'"
        with pytest.raises(ValueError, match=message):
            basis_of(jaxdmd.read(path))
    with pytest.warns(jaxdmd.DataWarning, match="only" if place is LAND else "1 faulty"):
        reduced = basis_of(jaxdmd.read(path, faults="drop"))
    assert reduced.missing[3] == (place is LAND)
    assert np.abs(np.vstack(reduced.runs) @ reduced.decoder).max() < 3


@pytest.mark.parametrize("code", [-9999, 65535])
def test_a_code_that_a_channel_holds_throughout_is_fitted_with_a_warning(
    code, tmp_path, either_place
):
    with pytest.warns(jaxdmd.DataWarning, match=r"Channel\(s\) 3 hold a fill value") as caught:
        model = quick_fit(jaxdmd.read(written(tmp_path, spoiled(LAND, code))), dmd=AFFINE)
    assert {entry.filename for entry in caught} <= {__file__, quick_fit.__code__.co_filename}
    expected = ring(MU, QUERY)
    expected[:, 3] = code
    assert_allclose(model.predict(MU, QUERY), expected, atol=1e-3)


@pytest.mark.filterwarnings("ignore::jaxdmd.DataWarning")
@pytest.mark.parametrize(
    ("place", "value", "channel"),
    [(np.s_[4, 30, 1], -9999, 1), (np.s_[8, :, 3], 0.5, 3)],
)
def test_a_constant_code_excuses_no_other(place, value, channel, tmp_path, either_place):
    states = spoiled(LAND, -9999)
    states[place] = value
    with pytest.raises(ValueError, match=f"channel {channel}.*sensor fault"):
        basis_of(jaxdmd.read(written(tmp_path, states)))


def test_two_constant_codes_cost_no_snapshot(tmp_path, either_place):
    states = spoiled(LAND, -9999)
    states[..., 1] = -999
    with pytest.warns(jaxdmd.DataWarning, match="1 hold a fill value"):
        data = jaxdmd.read(written(tmp_path, states), faults="drop")
    assert np.flatnonzero(basis_of(data).missing).tolist() == [3]
    assert len(data.run_times(0)) == len(TIMES)


def test_kept_values_stay_kept(tmp_path, either_place):
    states = spoiled(GAP, 1e9)
    jaxdmd.read(written(tmp_path, states), faults="keep").save(tmp_path / "saved.h5")
    bare = jaxdmd.Snapshots(PARAMS, TIMES, states, faults="keep")
    for data in (jaxdmd.read(tmp_path / "saved.h5"), bare):
        reduced = basis_of(data)
        assert (reduced.runs @ reduced.decoder)[GAP] == pytest.approx(1e9)
    with pytest.raises(ValueError, match="only jaxdmd.read drops"):
        jaxdmd.Snapshots(PARAMS, TIMES, states, faults="drop")


@pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")
def test_the_command_keeps_them_too(tmp_path):
    path, output = written(tmp_path, spoiled(np.s_[:, 0, 3], 1e9)), tmp_path / "model.h5"
    given = ["--faults", "keep", "--clock", "physical", "--route", "modal"]
    main(["fit", str(path), "-o", str(output), *given])
    assert "taken as true" in shown(jaxdmd.load(output), "note")


def test_land_in_a_file_stays_missing(tmp_path, either_place):
    with pytest.warns(jaxdmd.DataWarning, match="left out of the fit"):
        data = jaxdmd.read(written(tmp_path, spoiled(LAND, np.nan)))
    truth = np.where(np.arange(5) == 3, np.nan, ring(MU, QUERY))
    assert_allclose(quick_fit(data).predict(MU, QUERY), truth, atol=1e-4)
