"""NetCDF files and xarray objects mean what CF says, as netCDF4 and cftime read it."""

import datetime
import pickle

import cftime
import h5netcdf
import h5py
import netCDF4
import numpy as np
import pandas
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reading_samples import PARAMS, STATES, TIMES, assert_runs, read

import jaxdmd
from jaxdmd.data.masking import decoded
from jaxdmd.readers.time_scales import time_scale

STEPS = np.arange(5.0)
DIMS = ("run", "time", "x")
OPENINGS = [{}, {"mask_and_scale": False}, {"chunks": {}}, {"engine": "h5netcdf"}]
CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]


def store(group, name, dims, values, fill_value=None, **attributes):
    values = np.asarray(values)
    for dim, size in zip(dims, values.shape, strict=True):
        if dim not in group.dimensions:
            group.createDimension(dim, size)
    variable = group.createVariable(name, values.dtype, dims, fill_value=fill_value)
    variable[:] = values
    variable.setncatts(attributes)


def write_sweep(path, states, params=PARAMS, times=TIMES, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        store(file, "params", ("run",), params, fill_value=False)
        store(file, "time", ("time",), times, fill_value=False)
        store(file, "states", DIMS, states, **attributes)
    return path


def store_run(group, states, times, units, calendar="standard"):
    declared = {"units": units, "calendar": calendar} if units else {}
    store(group, "time", ("time",), times, **declared)
    store(group, "states", ("time", "x"), states)


def write_runs(folder, clocks):
    for rate, states, clock in zip(PARAMS, STATES, clocks, strict=True):
        with netCDF4.Dataset(folder / f"run_{rate}.nc", "w") as file:
            store_run(file, states, *clock)
    return folder / "run_{rate}.nc"


def write_groups(folder, clocks):
    with netCDF4.Dataset(folder / "all.nc", "w") as file:
        store(file, "params", ("case",), PARAMS)
        for run, clock in enumerate(clocks):
            store_run(file.createGroup(f"run{run}"), STATES[run], *clock)
    return folder / "all.nc"


def labelled(times):
    return xarray.Dataset({"u": (("rate", "time", "x"), STATES)}, {"rate": PARAMS, "time": times})


def test_xarray_gives_each_file_its_own_unit(tmp_path):
    minutes = np.array([1440, 720, 90])
    for rate, states, step in zip(PARAMS, STATES, minutes, strict=True):
        times = pandas.date_range("2021-03-01", periods=5, freq=f"{step}min")
        run = xarray.Dataset({"states": (("time", "x"), states)}, {"time": times})
        run.to_netcdf(tmp_path / f"run_{rate}.nc")
    assert_runs(data := read(tmp_path / "run_{rate}.nc"), times=60 * np.outer(minutes, STEPS))
    assert "turned into seconds" in data.notes[0]


@pytest.mark.parametrize("write", [write_runs, write_groups])
@pytest.mark.parametrize(
    ("clocks", "expected", "note"),
    [
        ([(STEPS + 7, f"{x} since 2021-3-1") for x in ("days", "day", "d")], STEPS + 7, ""),
        ([(STEPS, f"days since 2021-0{k}-01") for k in (1, 3, 7)], STEPS, "its own reference"),
        ([(STEPS, "hours"), (60 * STEPS, "min"), (3600 * STEPS, "s")], 3600 * STEPS, "seconds"),
        ([(STEPS, "hours"), (STEPS, "h"), (STEPS, None)], STEPS, "no known unit"),
        ([(STEPS, "s"), (STEPS, "[s]"), (STEPS, "1")], STEPS, "no known unit"),
        ([(STEPS, "kyr"), (STEPS, "Kyr"), (STEPS, "kyrs")], STEPS, ""),
        (
            [(STEPS + k, f"days since 2020-{x}") for k, x in [(60, "1"), (29, "2-1"), (0, "3-1")]],
            STEPS + 60,
            "earliest",
        ),
        (
            [(STEPS + k, f"days since 2020-{x}", "noleap") for k, x in [(59, 1), (28, 2), (0, 3)]],
            STEPS + 59,
            "earliest",
        ),
        (
            [
                (STEPS, "hours since 2021-03-01T00:00Z"),
                (STEPS - 5.5, "hours since 2021-03-01 00:00 -5:30"),
                (STEPS - 1, "hours since 20210301T03:00:00+02"),
            ],
            STEPS,
            "earliest",
        ),
        (
            [(STEPS + k, f"months since {2000 - k // 12}-01-01") for k in (0, 12, 24)],
            STEPS + 24,
            "earliest",
        ),
        (
            [
                (k * STEPS, f"{x} since 1-1-1", "360_day")
                for k, x in [(1, "years"), (12, "months"), (360, "days")]
            ],
            360 * 86400 * STEPS,
            "seconds",
        ),
    ],
)
def test_runs_come_out_on_one_scale(tmp_path, write, clocks, expected, note):
    assert_runs(data := read(write(tmp_path, clocks)), times=expected)
    assert note in " ".join(data.notes) if note else not data.notes


@pytest.mark.parametrize(
    ("third", "message"), [("months since 2000-1-1", "differ in length"), (None, "no known unit")]
)
def test_units_that_cannot_be_converted(tmp_path, third, message):
    units = ["days since 2000-1-1", "hours since 2000-1-1", third]
    with pytest.raises(ValueError, match=f"run_0.5.nc.* counts 'days since.*{message}"):
        read(write_runs(tmp_path, [(STEPS, unit) for unit in units]))


@pytest.mark.parametrize("write", [write_runs, write_groups])
@pytest.mark.parametrize(
    "units", [("Myr", "kyr"), ("s", "ks"), ("3 hours since 2020-1-1", "hours since 2020-1-1")]
)
def test_unknown_units_that_differ_are_refused(tmp_path, write, units):
    with pytest.raises(ValueError, match=f"'{units[0]}', but .* '{units[1]}'.*one unit of time"):
        read(write(tmp_path, [(STEPS, units[k]) for k in (0, 0, 1)]))


@pytest.mark.parametrize("write", [write_runs, write_groups])
def test_the_origin_of_the_file_keeps_the_times_as_written(tmp_path, write):
    clocks = [(STEPS + 2 - k, f"days since 2020-01-0{1 + k}") for k in range(3)]
    data = read(write(tmp_path, clocks), time_origin="file")
    assert_runs(data, times=[times for times, _ in clocks])


def test_the_pieces_of_a_run_are_joined_by_their_dates(tmp_path):
    for run, rate in enumerate(PARAMS):
        for name, rows in {"b": slice(0, 3), "a": slice(3, 5)}.items():
            with netCDF4.Dataset(tmp_path / f"run_{rate}_{name}.nc", "w") as file:
                since = f"days since 200{run}-01-0{1 + rows.start}"
                store_run(file, STATES[run, rows], STEPS[rows] - rows.start, since)
    assert_runs(read(tmp_path / "run_{rate}_*.nc", axes=["time", "channel"]), times=STEPS)


@pytest.mark.parametrize(
    ("hours", "names", "expected"),
    [
        ((24, 24, 24), 10 * STEPS, [10 * STEPS] * 3),
        ((24, 12, 6), STEPS, np.outer([1, 0.5, 0.25], STEPS)),
        ((24, 24, 24), [227, 228, 301, 302, 303], [STEPS] * 3),
    ],
    ids=["in step", "counters", "dates"],
)
def test_snapshot_files_have_their_own_times_where_the_names_mislead(
    tmp_path, hours, names, expected
):
    for run, step in np.ndindex(3, 5):
        date = datetime.datetime(2021, 2, 27) + datetime.timedelta(hours=hours[run] * step)
        with netCDF4.Dataset(tmp_path / f"w_{PARAMS[run]}_{names[step]:g}.nc", "w") as file:
            store_run(file, STATES[run, step, None], [0], f"days since {date}")
    assert_runs(read(tmp_path / "w_{rate}_{time}.nc"), times=expected)


@pytest.mark.filterwarnings("ignore::cftime.CFWarning")
@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.sampled_from(CALENDARS),
    st.integers(-800_000, 400_000),
    st.integers(0, 86399),
    st.sampled_from(["", "Z", " +01:00", "-06:00", " +05:30"]),
)
def test_reference_dates_lie_as_far_apart_as_cftime_has_them(calendar, days, seconds, zone):
    base = "seconds since 2000-01-01"
    date = cftime.num2date(86400 * days + seconds, base, calendar)
    units = f"seconds since {date.isoformat(' ')}{zone}"
    expected = cftime.date2num(cftime.num2date(0, units, calendar), base, calendar)
    assert time_scale(units, calendar).epoch - time_scale(base, calendar).epoch == expected


# The clocks go forward after the first of these hours.
HOURS = pandas.date_range("2021-03-28 01:00", periods=5, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize(
    "times",
    [
        HOURS,
        HOURS.tz_convert("UTC"),
        pandas.Index(HOURS.to_pydatetime(), dtype=object),
        pandas.Index([datetime.timedelta(hours=k) for k in range(5)], dtype=object),
        *(cftime.num2date(STEPS + 1414, "hours since 1-1-1", name) for name in CALENDARS),
    ],
)
def test_xarray_dates_in_any_zone_and_calendar(times):
    assert_runs(read(labelled(times)), times=3600 * STEPS)


def test_xarray_dates_with_a_zone_beside_their_dimension():
    data = labelled(STEPS).rename(time="step").assign(time=("step", HOURS))
    assert_runs(read(data, params="rate"), times=3600 * STEPS)


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_first_date_that_is_missing(zone):
    data = read(labelled(HOURS.tz_convert(zone).where(STEPS > 0)), faults="drop")
    assert_runs(data, times=3600 * STEPS[:4], states=STATES[:, 1:])


def test_times_that_xarray_did_not_decode_keep_their_unit(tmp_path):
    labelled(HOURS.tz_convert(None)).to_netcdf(tmp_path / "a.nc")
    assert_runs(read(xarray.load_dataset(tmp_path / "a.nc", decode_times=False)), times=STEPS)


@st.composite
def coded_variables(draw):
    dtype = np.dtype(draw(st.sampled_from(["i1", "u1", "i2", "u2", "i4", "f4", "f8"])))
    stored = np.arange(60, 90).reshape(3, 5, 2).astype(dtype)
    attributes = {"fill_value": draw(st.sampled_from([False, None, 67]))}
    limits = {"valid_range": [60, 89], "valid_min": 60, "valid_max": 89, "missing_value": [69, 71]}
    for name in draw(st.sets(st.sampled_from(sorted(limits)))):
        attributes[name] = np.array(limits[name], dtype)
    if draw(st.booleans()):
        real = draw(st.sampled_from([np.float32, np.float64]))
        scale = draw(st.sampled_from([0.1, -0.3]))
        attributes |= {"scale_factor": real(scale), "add_offset": real(273.15)}
    stored[0, 1] = 20, 127
    # netCDF4 spares the default of a byte only in a file that is not filled.
    if dtype.itemsize > 1 or attributes["fill_value"] is False:
        stored[1, 2, 0] = netCDF4.default_fillvals[dtype.str[1:]]
    return stored, attributes


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@settings(max_examples=40, derandomize=True, deadline=None)
@given(coded_variables(), st.sampled_from(OPENINGS))
def test_values_are_decoded_as_netcdf4_does(tmp_path_factory, variable, opening):
    path = write_sweep(tmp_path_factory.mktemp("coded") / "a.nc", variable[0], **variable[1])
    with netCDF4.Dataset(path) as file:
        expected = file["states"][:].astype(float).filled(np.nan)
    with h5py.File(path) as file:
        assert_allclose(decoded(file["states"], [])[()], expected, rtol=1e-6)
    with xarray.open_dataset(path, **opening) as opened:
        assert_allclose(
            pickle.loads(pickle.dumps(decoded(opened["states"], []))), expected, rtol=1e-6
        )


def sources(path):
    yield path
    for opening in OPENINGS:
        with xarray.open_dataset(path, **opening) as opened:
            yield opened


@pytest.mark.parametrize("large", [0, 2**28])
@pytest.mark.parametrize(
    ("code", "attributes"),
    [(-77, {"valid_range": [-5.0, 5.0]}), (netCDF4.default_fillvals["f8"], {"fill_value": False})],
)
def test_a_channel_of_invalid_values_is_missing(tmp_path, monkeypatch, large, code, attributes):
    monkeypatch.setattr("jaxdmd.readers.arrays.runs.LARGE", large)
    path = write_sweep(tmp_path / "a.nc", np.where([True, False], STATES, code), **attributes)
    for source in sources(path):
        data = read(source)
        assert_runs(data, states=np.where([True, False], STATES, np.nan))
        assert isinstance(data.states, np.ndarray) == bool(large)


def test_times_parameters_and_controls_may_be_missing_too(tmp_path):
    fill = netCDF4.default_fillvals["i4"]
    path = write_sweep(tmp_path / "a.nc", STATES, times=np.array([0, 1, 2, 3, fill], "i4"))
    with netCDF4.Dataset(path, "a") as file:
        store(file, "u", DIMS[:2], np.tile([-1.0, 1, 2, 3, 4], (3, 1)), valid_min=0.0)
        store(file, "rate", DIMS[:1], [1.0, 2, 99], valid_max=10.0)
    for source in sources(path):
        data = read(source, params="params", controls="u", faults="drop")
        assert_runs(data, times=STEPS[1:4], states=STATES[:, 1:4])
        assert_array_equal(data.run_controls(2).ravel(), [1, 2, 3])
        with pytest.raises(ValueError, match="NaN|finite"):
            read(source, params="rate", faults="drop")


def test_unsigned_bytes_with_a_range(tmp_path):
    values = np.where([True, False], 120 + np.arange(15).reshape(3, 5, 1), 253).astype("u1")
    attributes = {"_Unsigned": "true", "valid_range": np.array([1, 250], "u1").view("i1")}
    for source in sources(write_sweep(tmp_path / "a.nc", values.view("i1"), **attributes)):
        assert_runs(read(source), states=np.where(values > 250, np.nan, values))


@pytest.mark.parametrize("bounds", [[150.0, 350.0], [-30000.0, -10000.0]], ids=["true", "packed"])
def test_a_real_range_for_packed_integers_is_taken_as_it_fits(tmp_path, bounds):
    stored = np.where([True, False], 100 * STATES - 20000, 30000).astype("i2")
    attributes = {"scale_factor": 1 / 64, "add_offset": 600.0, "valid_range": bounds}
    for source in sources(write_sweep(tmp_path / "a.nc", stored, **attributes)):
        assert_runs(read(source), states=np.where(stored < 0, stored / 64 + 600, np.nan))


def test_a_range_that_cannot_hold_is_named_and_not_applied(tmp_path):
    kelvin = xarray.load_dataset(write_sweep(tmp_path / "a.nc", STATES + 280, valid_min=150.0))
    with xarray.set_options(keep_attrs=True):
        celsius = kelvin.assign(states=kelvin["states"] - 273)
    wordy = write_sweep(tmp_path / "b.nc", celsius["states"].values, valid_range="low to high")
    for source in (celsius, wordy):
        assert_runs(data := read(source), states=celsius["states"].values)
        assert "not applied" in " ".join(data.notes)
    with pytest.warns(jaxdmd.DataWarning, match="not applied"):
        jaxdmd.Snapshots(PARAMS, TIMES, celsius["states"])


def test_a_range_is_not_applied_after_a_change_in_place_or_in_the_file_saved_then(tmp_path):
    data = xarray.load_dataset(write_sweep(tmp_path / "a.nc", STATES + 280, valid_min=150.0))
    data["states"] -= 273
    data.to_netcdf(tmp_path / "b.nc")
    for source in (data, *sources(tmp_path / "b.nc")):
        assert_runs(found := read(source), states=data["states"].values)
        assert "range, 150 to inf" in " ".join(found.notes)


@pytest.mark.parametrize("packed", [False, True])
def test_the_range_of_the_first_file_is_not_applied_to_those_joined_to_it(tmp_path, packed):
    values, parts = 280 + np.arange(30.0).reshape(3, 5, 2) % 10, []
    values[2, 4, 1] = 289.7
    for run, states in enumerate(values):
        bounds = np.int16([-30000, 30000]) if packed else [states.min(), states.max()]
        middle = (states.min() + states.max()) / 2
        packing = {"scale_factor": np.ptp(states) / 60000, "add_offset": middle}
        part = xarray.Dataset({"T": (DIMS[1:], states, {"valid_range": bounds})}, {"time": TIMES})
        part["T"].encoding = {"dtype": "i2", "_FillValue": -32768, **packing} if packed else {}
        part.to_netcdf(tmp_path / f"{run}.nc")
        parts.append(xarray.load_dataset(tmp_path / f"{run}.nc"))
    data = read(xarray.concat(parts, pandas.Index(PARAMS, name="rate")))
    assert_allclose(data.states, values, atol=1e-3)
    assert "not applied" in " ".join(data.notes)


def test_a_range_that_blanks_values_is_named_as_the_cause(tmp_path):
    states = STATES.copy()
    states[1, 2, 0] = -77
    for source in sources(write_sweep(tmp_path / "a.nc", states, valid_range=[-5.0, 5.0])):
        cause = "'states' has values outside its valid range, -5 to 5"
        with pytest.raises(ValueError, match=f"has no value.*{cause}"):
            read(source)
        assert cause in " ".join(read(source, faults="drop").notes)


def test_default_fill_values_belong_to_netcdf_and_spare_its_bytes(tmp_path):
    states = np.where([True, False], 1000 * STATES, -32767).astype("i2")
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file.update(params=PARAMS, times=TIMES, states=states)
    assert_runs(read(tmp_path / "plain.h5"), states=states)
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = dict(zip(DIMS, states.shape, strict=True))
        file.create_variable("params", DIMS[:1], data=PARAMS)
        file.create_variable("time", DIMS[1:2], data=TIMES)
        file.create_variable("states", DIMS, data=states)
    assert_runs(read(tmp_path / "a.nc"), states=np.where([True, False], states, np.nan))
    levels = np.arange(226, 256, dtype="u1").reshape(3, 5, 2)
    for source in sources(write_sweep(tmp_path / "b.nc", levels)):
        assert_runs(read(source), states=levels)
