"""MATLAB files as people save them."""

import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from reading_samples import PARAMS, STATES, TIMES, assert_runs, read, save_v73

from jaxdmd.readers.arrays import limits

USUAL = {"params": PARAMS, "times": TIMES, "states": STATES}
RAGGED = [TIMES[:3], TIMES, TIMES[:4]], [STATES[0, :3], STATES[1], STATES[2, :4]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.mat"


def grid(*columns):
    cells = np.empty((len(columns[0]), len(columns)), object)
    for row, column in np.ndindex(cells.shape):
        cells[row, column] = columns[column][row]
    return cells


def save_grid_v73(path, variables):
    cells = variables["runs"]
    save_v73(path, {**variables, "runs": cells.ravel("F")})
    with h5py.File(path, "r+") as file:
        references = file.pop("runs")[()].reshape(cells.shape[::-1])
        file.create_dataset("runs", data=references).attrs["MATLAB_class"] = np.bytes_("cell")


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(code, *parts):
    return element(14, element(6, struct.pack("<II", code, 0)) + b"".join(parts))


def cell_of(name, content, count=1):
    return matrix(1, element(5, struct.pack("<ii", count, 1)), element(1, name), content)


def append(path, variable, compressed=False):
    packed = zlib.compress(variable)
    with open(path, "ab") as stream:
        stream.write(struct.pack("<II", 15, len(packed)) + packed if compressed else variable)


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_version_4(path, factor):
    states = factor * STATES[..., :1]
    scipy.io.savemat(path, {"title": "a", **USUAL, "states": states[..., 0]}, format="4")
    assert_runs(read(path), states=states)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(ValueError, match="cut short"):
        read(path)


def test_version_4_in_short_types_beside_other_kinds(path):
    states = np.arange(15, dtype="i2").reshape(3, 5)
    others = {"grid": scipy.sparse.eye_array(3), "text": ["ab", "cd"], "none": np.empty((0, 0))}
    scipy.io.savemat(path, {**others, **USUAL, "states": states}, format="4")
    assert_runs(data := read(path), states=states[..., None])
    assert data.states.dtype == float
    for name, message in {"grid": r"full\(x\)", "text": "MATLAB char", "none": "empty"}.items():
        with pytest.raises(ValueError, match=message):
            read(path, states=name)


@pytest.mark.parametrize(
    "header",
    [(0, 2**30, 2**20, 0, 2), (0, -3, 1, 0, 2), (70, 1, 1, 0, 2), (2000, 1, 1, 0, 2), (0, 1)],
    ids=["huge", "negative", "no type", "VAX", "half"],
)
def test_version_4_with_a_broken_header(path, header):
    scipy.io.savemat(path, {**USUAL, "states": STATES[..., 0]}, format="4")
    append(path, struct.pack(f"<{len(header)}i", *header) + b"x\0" + bytes(8))
    with pytest.raises(ValueError, match="runs.mat cannot be read.*damaged"):
        read(path)


def test_version_4_from_a_big_endian_machine(path):
    with open(path, "wb") as stream:
        for name, values in {**USUAL, "states": STATES[..., 0]}.items():
            shape = np.atleast_2d(values).shape
            stream.write(struct.pack(">5i", 1000, *shape, 0, len(name) + 1) + name.encode() + b"\0")
            stream.write(values.astype(">f8").tobytes("F"))
    assert_runs(read(path), states=STATES[..., :1])


@pytest.mark.parametrize("save", [scipy.io.savemat, save_grid_v73])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_cells_of_times_and_states(path, save, turn):
    times, states = RAGGED
    save(path, {"params": PARAMS, "t": TIMES[:2], "runs": turn(grid(times, states))})
    assert_runs(read(path, states="runs"), PARAMS, *RAGGED)
    save(path, {"runs": turn(grid([x.T for x in states], PARAMS, times))})
    data = read(path, states="runs")
    assert_runs(data, PARAMS, *RAGGED)
    assert "gave the params" in data.notes[0]
    save(path, {"t": TIMES, "runs": turn(grid(PARAMS, STATES))})
    assert_runs(read(path, states="runs"))


def test_cells_in_cells_with_labels(path):
    pairs = [grid(["run"], [t], [x]) for t, x in zip(*RAGGED, strict=True)]
    scipy.io.savemat(path, {"params": PARAMS, "states": grid(pairs)})
    assert_runs(read(path), PARAMS, *RAGGED)


def test_a_cell_of_time_and_states_in_each_file(tmp_path):
    for rate, t, x in zip(PARAMS, *RAGGED, strict=True):
        scipy.io.savemat(tmp_path / f"{rate}.mat", {"out": grid([t], [x])})
    assert_runs(read(tmp_path / "{k}.mat", states="out"), PARAMS, *RAGGED)


def test_cells_that_could_be_read_in_two_ways_are_named_by_the_user(path):
    rising = np.exp(np.outer(PARAMS, TIMES))
    scipy.io.savemat(path, {"c": grid(PARAMS, [TIMES] * 3, rising)})
    with pytest.raises(ValueError, match=r"Name a column of it, as in 'c\{:,2\}'"):
        read(path, states="c")
    data = read(path, params="c{:,1}", times="c{:, 2}", states="c{:,3}")
    assert_runs(data, states=rising[..., None])


@pytest.mark.parametrize(("time", "states"), [("t{}", "S"), ("time_{}", "S{}")])
def test_variables_that_carry_the_number_of_their_run(tmp_path, time, states):
    for run, (rate, t, x) in enumerate(zip(PARAMS, *RAGGED, strict=True), 1):
        variables = {time.format(run): t, states.format(run): x}
        scipy.io.savemat(tmp_path / f"{rate}.mat", variables)
    data = read(tmp_path / "{k}.mat", states="S")
    assert_runs(data, PARAMS, *RAGGED)
    assert "gave the times" in " ".join(data.notes)


@pytest.mark.parametrize("version", ["5", "7", "7.3"])
@pytest.mark.parametrize(
    ("kind", "line"),
    [
        ("string", "double"),
        ("table", "table2struct"),
        ("timetable", "RowTimes"),
        ("datetime", "seconds"),
        ("timeseries", "x.Data"),
    ],
)
def test_objects_are_named_and_do_not_stop_the_rest(path, version, kind, line):
    if version == "7.3":
        save_v73(path, USUAL | {"log": np.ones(6)})
        with h5py.File(path, "r+") as file:
            file["log"].attrs.update(MATLAB_class=np.bytes_(kind), MATLAB_object_decode=3)
    else:
        scipy.io.savemat(path, USUAL)
        # As a variable, and inside a cell.
        for name in (b"log", b""):
            labels = (element(1, text) for text in (name, b"MCOS", kind.encode()))
            value = matrix(17, *labels, element(14, b""))
            append(path, value if name else cell_of(b"boxed", value), version == "7")
    assert_runs(read(path))
    for name in ("log", "absent"):
        with pytest.raises(ValueError, match=f"'log' is a MATLAB {kind},.*{line}") as caught:
            read(path, states=name)
        assert "damaged" not in str(caught.value)


def test_cells_past_the_limits(path):
    nested = element(14, b"")
    for _ in range(2000):
        nested = cell_of(b"", nested)
    scipy.io.savemat(path, USUAL)
    append(path, cell_of(b"deep", nested), compressed=True)
    assert_runs(read(path))
    append(path, cell_of(b"wide", b"", count=2**31 - 1))
    with pytest.raises(ValueError, match=f"more than {limits.MOST_VARIABLES:,} variables"):
        read(path)


def test_a_cell_that_holds_itself(path):
    save_v73(path, USUAL)
    with h5py.File(path, "r+") as file:
        loop = file.create_dataset("loop", (9, 1), h5py.ref_dtype)
        loop[:, 0] = [loop.ref] * 9
    assert_runs(read(path))
    with pytest.raises(ValueError, match="links back"):
        read(path, states="loop")
