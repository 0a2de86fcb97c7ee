"""A table with a column for each run, beside the table of their parameters."""

import numpy as np
import pytest
from reading_samples import STATES, TIMES, assert_runs, read
from workbooks import write_workbook

from jaxdmd import DataWarning
from jaxdmd import read as read_aloud

POINTS = [[1, 20], [2.5, 10], [3, 30]]
LEVELS = STATES[..., :1]
COLUMNS = LEVELS[..., 0].T.tolist()
DESIGN = [["a", "b (K)"], *POINTS]
TIMED = [["time", "r1", "r2", "r3"], *np.column_stack([TIMES, COLUMNS]).tolist()]


def write(path, rows):
    if path.suffix == ".xlsx":
        return write_workbook(path, {"one": rows})
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (TIMED, {}),
        ([["r1", "r2", "r3"], *COLUMNS], {"axes": ["time", "run"], "time_step": 0.25}),
        (COLUMNS, {"time_step": 0.25}),
        (TIMED[1:], {}),
        ([["step", *TIMED[0]], *([k, *row] for k, row in enumerate(TIMED[1:]))], {}),
        (list(zip(*TIMED, strict=True)), {"axes": ["run", "time"]}),
        (LEVELS[..., 0].tolist(), {"axes": ["run", "time"], "time_step": 0.25}),
    ],
)
def test_layouts(tmp_path, rows, options, suffix):
    design = write(tmp_path / f"design{suffix}", DESIGN)
    data = read(write(tmp_path / f"level{suffix}", rows), params=design, **options)
    assert_runs(data, POINTS, states=LEVELS)
    assert (data.param_names, data.channel_names) == (("a", "b"), ("level",))


@pytest.mark.parametrize(
    ("heading", "labels"), [("name", ["R3", "r1", "r2"]), ("run", [3, 1, 2]), ("id", [2, 0, 1])]
)
def test_labels_come_before_the_order(tmp_path, heading, labels):
    shuffled = [[label, *POINTS[k]] for label, k in zip(labels, (2, 0, 1), strict=True)]
    write(tmp_path / "design.csv", [[heading, "a", "b"], *shuffled])
    level = write(tmp_path / "level.csv", TIMED)
    if heading == "id":
        with pytest.raises(ValueError, match="'r1', 'r2', 'r3'.*'2', '0', '1'"):
            read(level, params="design.csv")
    else:
        data = read(level, params="design.csv")
        assert_runs(data, np.array(POINTS)[[2, 0, 1]], states=LEVELS[[2, 0, 1]])


def test_a_match_by_order_is_told(tmp_path):
    write(tmp_path / "design.csv", DESIGN)
    with pytest.warns(DataWarning, match="by their order"):
        data = read_aloud(write(tmp_path / "level.csv", TIMED), params="design.csv", keep={"a": 3})
    assert_runs(data, POINTS[2:], states=LEVELS[2:])


@pytest.mark.parametrize(
    ("rows", "design", "options", "message"),
    [
        (TIMED, DESIGN[:3], {}, "has the 3 run.*has 2 row"),
        (TIMED, [*DESIGN, [4, 40]], {}, "has the 3 run.*has 4 row"),
        ([row[:3] for row in TIMED[1:]], DESIGN, {}, "3 runs, and no times.*time_step="),
        (TIMED, DESIGN, {"params": "absent.csv", "axes": ["time", "run"]}, "no file 'absent.csv'"),
        (TIMED, DESIGN, {"params": None, "axes": ["time", "run"]}, "Give its file as params="),
        (TIMED, DESIGN, {"axes": ["time", "channel"]}, r"axes=\['time', 'run'\]"),
        (TIMED, DESIGN, {"states": "r1"}, "states= does not apply"),
    ],
)
def test_tables_that_do_not_fit_together(tmp_path, rows, design, options, message):
    write(tmp_path / "design.csv", design)
    with pytest.raises(ValueError, match=message):
        read(write(tmp_path / "level.csv", rows), **{"params": "design.csv"} | options)


def designed(folder, headings, columns):
    """The design lists the third run first. `columns` come before its parameters."""
    rows = zip(*columns.values(), *np.array(POINTS)[[2, 0, 1]].T, strict=True)
    write(folder / "design.csv", [[*columns, "a", "b"], *rows])
    level = write(folder / "level.csv", [["time", *headings.split(",")], *TIMED[1:]])
    return read(level, params="design.csv")


@pytest.mark.parametrize(
    ("headings", "columns"),
    [
        ("run1,run2,run3", {"No": [1, 2, 3], "run": [3, 1, 2]}),
        ("run1,run2,run3", {"": [0, 1, 2], "run": [3, 1, 2]}),
        ("run1,run2,run3", {"run": [1, 2, 3], "name": ["run3", "run1", "run2"]}),
        ("run1,run2,run3", {"file": ["out_03.txt", "out_01.txt", "out_02.txt"]}),
        ("Run A,Run B,Run C", {"run": "CAB"}),
        ("runA (m),runB (m),runC (m)", {"variant": "CAB"}),
        ("V(in),V(mid),V(out)", {"run": ["out", "in", "mid"]}),
        ("CO2_run1,CO2_run10,CO2_run2", {"run": [2, 1, 10]}),
        ("a=1 b=20,a=2.5 b=10,a=3 b=30", {}),
        ("b20,b10,b30", {"No": [1, 2, 3]}),
        *(
            ("run1,run2,run3", {name: [3, 1, 2]})
            for name in ("Run No.", "experiment", "test", "sample", "sim", "Case_ID", "No")
        ),
    ],
)
def test_runs_are_matched_by_what_varies_between_the_headings(tmp_path, headings, columns):
    data = designed(tmp_path, headings, columns)
    assert_runs(data, np.array(POINTS)[[2, 0, 1]], states=LEVELS[[2, 0, 1]])
    assert data.param_names == ("a", "b")


@pytest.mark.parametrize(
    ("headings", "columns", "message"),
    [
        ("run1,run2,run4", {"run": [1, 2, 3]}, "'run4'.*'3' as 'run'. Name them alike"),
        ("run1,run2,run3", {"No": [1, 2, 3], "run": [1, 2, 4]}, "as 'run'. Name them alike"),
        ("Run A,Run B,Run C", {"run": "DEF"}, "Name them alike"),
        ("Run A,Run B,Run C", {"variant": "DAB"}, "Name them alike"),
        ("left,mid,right", {"run": [3, 1, 2]}, "Name them alike"),
        ("run1,run2,run3", {"run": [3, 1, 2], "test": [1, 2, 3]}, "'test' has another order"),
        ("run1,run2,run3", {"shot": [3, 1, 2]}, "as 'shot'.*in a column 'run'"),
        ("run1 (m),run2 (cm),run3 (m)", {"run": [3, 1, 2]}, "in cm, but .* in m"),
        ("h (m),h (cm),h (mm)", {}, "in cm, but .* in m"),
    ],
)
def test_labels_and_units_that_disagree(tmp_path, headings, columns, message):
    with pytest.raises(ValueError, match=message):
        designed(tmp_path, headings, columns)


@pytest.mark.parametrize(
    ("headings", "columns"), [("left,mid,right", {"run": [1, 2, 3]}), ("r1,r2,r3", {"": [0, 1, 2]})]
)
def test_a_column_that_only_counts_the_rows_leaves_their_order(tmp_path, headings, columns):
    data = designed(tmp_path, headings, columns)
    assert_runs(data, np.array(POINTS)[[2, 0, 1]], states=LEVELS)
    assert "by their order" in " ".join(data.notes)
