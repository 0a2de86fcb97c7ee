"""HDF5 files whose values lie elsewhere, are coded, or are not there at all."""

import h5py
import numpy as np
import pytest
import xarray
import zarr
from reading_samples import PARAMS, STATES, TIMES, assert_runs, read

import jaxdmd
from jaxdmd.readers.arrays import limits

GAPPED = [TIMES, TIMES[:4], TIMES], [STATES[0], STATES[1, :4], STATES[2]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "all.h5"


@pytest.fixture(params=["loaded", "on disk"])
def either_way(request, monkeypatch):
    if request.param == "on disk":
        monkeypatch.setattr("jaxdmd.readers.arrays.runs.LARGE", 0)


def sweep(path, **settings):
    file = h5py.File(path, "w", **settings)
    file.update(params=PARAMS, times=TIMES)
    return file


def write_parts(folder):
    for run in range(3):
        with h5py.File(folder / f"part{run}.h5", "w") as file:
            file.update(params=PARAMS[run], times=TIMES, states=STATES[run])


def write_virtual(path, runs=range(3), name="part{}.h5", rows=slice(None), **settings):
    write_parts(path.parent)
    layout = h5py.VirtualLayout(STATES.shape, float)
    for run in runs:
        source = h5py.VirtualSource(name.format(run), "states", STATES.shape[1:])
        layout[run, rows] = source if rows == slice(None) else source[rows]
    with sweep(path) as file:
        file.create_virtual_dataset("states", layout, **settings)


@pytest.mark.parametrize("lost", [0, 2])
@pytest.mark.parametrize("linked", ["groups", "datasets"])
def test_a_run_behind_a_broken_link_is_not_skipped(path, either_way, linked, lost):
    write_parts(path.parent)
    with h5py.File(path, "w") as file:
        for run in range(3):
            for name in ["/"] if linked == "groups" else ["/params", "/times", "/states"]:
                file[f"run{run}{name}".rstrip("/")] = h5py.ExternalLink(f"part{run}.h5", name)
    assert_runs(read(path))
    (path.parent / f"part{lost}.h5").unlink()
    with pytest.raises(ValueError, match=f"of part{lost}.h5, which is missing"):
        read(path)


def test_other_broken_links_are_named(path):
    with sweep(path) as file:
        file.update(x=STATES, results=h5py.SoftLink("/gone"), loop=h5py.SoftLink("/loop"))
        file["type"] = np.dtype(float)
    with pytest.raises(ValueError, match="no variable 'states'.*'results' links to '/gone'"):
        read(path)
    assert "'results' was left out" in " ".join(read(path, states="x").notes)


@pytest.mark.parametrize("name", ["part{}.h5", "./part{}.h5", "/moved/away/part{}.h5"])
def test_virtual_sources_are_found_beside_the_file(path, either_way, name):
    write_virtual(path, name=name)
    assert_runs(read(path))
    (path.parent / "part1.h5").unlink()
    with pytest.raises(ValueError, match="'states' of .*part1.h5, which is missing"):
        read(path)


@pytest.mark.parametrize("rows", [slice(None), slice(0, 5)])
@pytest.mark.parametrize(
    ("settings", "attributes", "message"),
    [
        (None, {}, "is missing"),
        ({"data": STATES[1, :3]}, {}, "has fewer"),
        ({"shape": (5, 2), "dtype": float, "chunks": (1, 2)}, {}, "has fewer"),
        ({"data": STATES[1]}, {"scale_factor": 2}, "has its own scale_factor"),
    ],
)
def test_virtual_sources_that_lack_the_values(path, rows, settings, attributes, message):
    write_virtual(path, rows=rows)
    with h5py.File(path.parent / "part1.h5", "w") as file:
        if settings:
            file.create_dataset("states", **settings).attrs.update(attributes)
    with pytest.raises(ValueError, match=f"part1.h5, which {message}"):
        read(path)


def test_virtual_sources_stay_open_for_runs_on_disk(path, monkeypatch):
    monkeypatch.setattr("jaxdmd.readers.arrays.runs.LARGE", 0)
    write_virtual(path)
    (folder := path.parent / "moved").mkdir()
    monkeypatch.chdir(path.parent)
    data = read(path.rename(folder / path.name))
    monkeypatch.chdir(folder)
    assert_runs(data)


def test_a_virtual_dataset_that_grows_with_its_sources(path):
    layout = h5py.VirtualLayout(STATES.shape, float, maxshape=(3, None, 2))
    endless = slice(0, h5py.h5s.UNLIMITED)
    with sweep(path) as file:
        for run, name in enumerate("abc"):
            source = file.create_dataset(name, data=STATES[run], maxshape=(None, 2))
            layout[run, endless] = h5py.VirtualSource(source)[endless]
        file.create_virtual_dataset("states", layout)
    assert_runs(read(path))
    with h5py.File(path, "r+") as file:
        file["b"].resize((3, 2))
    with pytest.raises(ValueError, match="'/b' of the same file, which has fewer"):
        read(path)


def test_unmapped_regions_are_never_zeros(path):
    write_virtual(path, runs=[0, 2, 2])
    with pytest.raises(ValueError, match="10 of 30 values have no source"):
        read(path)
    for fill in (np.nan, -1):
        write_virtual(path, runs=[0, 2], fillvalue=fill)
        assert_runs(read(path, faults="drop"), PARAMS[::2], states=STATES[::2])


def test_a_virtual_dataset_made_of_itself(path):
    layout = h5py.VirtualLayout(STATES.shape, float)
    layout[:] = h5py.VirtualSource(".", "states", STATES.shape)
    with sweep(path) as file:
        file.create_virtual_dataset("states", layout)
    with pytest.raises(ValueError, match="made of itself"):
        read(path)


def test_values_in_a_binary_file_that_is_cut_short(path):
    STATES.tofile(raw := path.with_suffix(".bin"))
    with sweep(path) as file:
        file.create_dataset("states", STATES.shape, float, external=str(raw))
    assert_runs(read(path))
    STATES[:2].tofile(raw)
    with pytest.raises(ValueError, match="all.bin, which is missing or cut short"):
        read(path)


@pytest.mark.parametrize("mark", ["_FillValue", "missing_value"])
def test_packed_values_and_fill_values(path, either_way, mark):
    stored = np.arange(30, dtype="i2").reshape(3, 5, 2)
    stored[1, 4, 0] = -7
    attributes = {mark: -7, "scale_factor": 0.5, "add_offset": 3.0}
    with sweep(path) as file:
        file.create_dataset("states", data=stored).attrs.update(attributes)
    dims = ("mu", "time", "x")
    undecoded = xarray.DataArray(stored, {"mu": PARAMS, "time": 4 * TIMES}, dims, attrs=attributes)
    undecoded["time"].attrs["scale_factor"] = 0.25
    true = stored * 0.5 + 3
    for source in (path, undecoded, undecoded.chunk()):
        data = read(source, faults="drop")
        assert_runs(data, PARAMS, GAPPED[0], [true[0], true[1, :4], true[2]])
        assert "'states' was unpacked" in " ".join(data.notes)


@pytest.mark.parametrize("fill", [None, -1.0])
def test_chunks_that_were_never_written_are_missing(path, either_way, fill):
    with sweep(path) as file:
        states = file.create_dataset("states", (3, 5, 2), float, chunks=(1, 2, 1), fillvalue=fill)
        for run, values in enumerate(GAPPED[1]):
            states[run, : len(values)] = values
    assert_runs(read(path, faults="drop"), PARAMS, *GAPPED)


def test_chunks_that_were_skipped_while_at_rest_are_zeros(path, either_way):
    def write(states):
        # Runs on disk keep their file open.
        path.unlink(missing_ok=True)
        with sweep(path) as file:
            dataset = file.create_dataset("states", states.shape, float, chunks=(1, 1, 1))
            for place in zip(*np.nonzero(states), strict=True):
                dataset[place] = states[place]

    arrived = np.arange(5)[:, None] > [0, 1]
    write(arrived * STATES)
    assert_runs(data := read(path), states=arrived * STATES)
    assert "taken as zeros" in data.notes[0]
    assert_runs(read(path, faults="drop"), times=TIMES[2:], states=STATES[:, 2:])
    lost_run = arrived * STATES * np.reshape([1, 0, 1], (3, 1, 1))
    for states in (arrived * (STATES + 280), arrived[::-1] * STATES, lost_run):
        write(states)
        with pytest.raises(ValueError, match="no value|NaN"):
            jaxdmd.Snapshots(PARAMS, TIMES, list(map(read(path).run_states, range(3))))


@pytest.mark.parametrize("chunks", [None, (1, 1, 2)])
@pytest.mark.parametrize(
    ("fill", "states"),
    [(1, np.where(STATES > 3, 1, STATES)), (300, 300 + np.abs(STATES) * TIMES[:, None])],
    ids=["among the values", "as the start"],
)
def test_a_fill_value_that_is_a_true_value(path, either_way, chunks, fill, states):
    with sweep(path) as file:
        file.create_dataset("states", data=states, fillvalue=fill, chunks=chunks)
    assert_runs(data := read(path), states=states)
    assert f"fill value {fill}, which was taken as a true value" in data.notes[0]
    with h5py.File(path) as file:
        for array in (
            file["states"],
            zarr.create_array({}, data=states, fill_value=fill, chunks=(1, 1, 2)),
        ):
            with pytest.warns(jaxdmd.DataWarning, match="taken as a true value"):
                assert_runs(jaxdmd.Snapshots(PARAMS, TIMES, array), states=states)


@pytest.mark.parametrize(
    ("fill", "states"), [(-1, 100 * np.abs(STATES)), (50, STATES), (-999, 1000 * STATES)]
)
def test_a_fill_value_that_stands_out_is_missing(path, fill, states):
    with sweep(path) as file:
        file.create_dataset("states", data=np.where([True, False], states, fill), fillvalue=fill)
    assert_runs(read(path), states=np.where([True, False], states, np.nan))


def test_a_run_that_ends_in_the_fill_value_broke_off(path):
    with sweep(path) as file:
        states = file.create_dataset("states", STATES.shape, float, fillvalue=1)
        for run, values in enumerate(GAPPED[1]):
            states[run, : len(values)] = values
    assert_runs(read(path, faults="drop"), PARAMS, *GAPPED)


def test_datasets_that_were_never_written(path):
    with sweep(path) as file:
        file.create_dataset("states", STATES.shape, "i4")
        file.create_dataset("scalar", (), float)
        file.create_dataset("step", (5,), "f4").attrs["NAME"] = np.bytes_(
            "This is a netCDF dimension but not a netCDF variable.         5"
        )
    with pytest.raises(ValueError, match="no value"):
        read(path)
    with pytest.raises(ValueError, match="no variable 'step'"):
        read(path, times="step")
    with pytest.raises(ValueError, match="'scalar' holds NaN"):
        read(path, params="scalar")


@pytest.mark.parametrize("size", [512, 1024, 2**16])
def test_a_user_block(path, size):
    with sweep(path, userblock_size=size) as file:
        file["states"] = STATES
    with open(path, "r+b") as stream:
        stream.write(b"time,x\n0,1\n")
    assert_runs(read(path))


def test_a_missing_filter_is_named(path):
    # HDF5 keeps the numbers from 256 to 511 for tests.
    settings = {"chunks": STATES.shape, "compression": 400, "allow_unknown_filter": True}
    with sweep(path) as file:
        states = file.create_dataset("states", STATES.shape, float, **settings)
        states.id.write_direct_chunk((0, 0, 0), b"packed")
        file.create_dataset("skipped", data=STATES, **settings)
    with pytest.raises(ValueError, match="filter 400.*pip install hdf5plugin"):
        read(path)
    assert_runs(read(path, states="skipped"))


def test_cycles_and_deep_groups_do_not_stop_the_rest(path):
    with sweep(path) as file:
        file["a/" * 20 + "states"] = STATES
        file["b/" * (limits.DEEPEST + 1) + "x"] = STATES
        file.update({f"a/back{k}": file["/"] for k in range(10)})
    assert_runs(read(path))
    with pytest.raises(ValueError, match=f"nested more than {limits.DEEPEST} deep"):
        read(path, states="x")


def test_paths_that_double_with_each_level(path):
    with sweep(path) as file:
        groups = [file.create_group("/".join(["g0"] * depth)) for depth in range(1, 50)]
        for group in groups:
            group["g1"] = 1.0
        file["states"] = STATES
    assert_runs(read(path))
    with h5py.File(path, "r+") as file:
        for depth in range(1, 49):
            file["g0/" * depth + "again"] = file["g0/" * depth + "g0"]
    with pytest.raises(ValueError, match="all.h5 holds more than 1,000,000 variables"):
        read(path)
