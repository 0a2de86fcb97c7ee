"""Columns, rows and names that only look like a time, a counter, a header or a snapshot."""

import numpy as np
import pytest
from reading_samples import STATES, TIMES, assert_runs, read, read_one, rows, write_runs
from workbooks import write_workbook

STEPS = np.arange(12)
RISING = 1 - np.exp(-STEPS / 4)
NOISE = np.sin(STEPS**2)


def table(header, *columns):
    lines = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *lines, ""])


@pytest.mark.parametrize("counter", ["step", "Time Step", "index", "Reading"])
def test_a_signal_after_a_counter_is_not_the_time(tmp_path, counter):
    with pytest.raises(ValueError, match=f"To count time in '{counter}'"):
        read_one(tmp_path, table(f"{counter},u,v", STEPS, RISING, NOISE))
    data = read_one(tmp_path, table(f"{counter},tau,v", STEPS, STEPS / 4, NOISE))
    np.testing.assert_array_equal(data.times, STEPS / 4)


@pytest.mark.parametrize("name", ["runtime", "residence (s)"])
@pytest.mark.parametrize("first", ["tau", "tau (-)", "τ"])
def test_a_scaled_time_comes_before_a_column_named_like_a_time(tmp_path, first, name):
    data = read_one(tmp_path, table(f"{first},u,{name}", STEPS / 4, NOISE, RISING))
    np.testing.assert_array_equal(data.times, STEPS / 4)
    assert any(f"If {name!r} is" in note for note in data.notes)


@pytest.mark.parametrize(
    "first", ["E (V)", "voltage_V", "nstep", "Iteration", "Cycle", "x", "tau (Pa)"]
)
def test_no_other_first_column_does(tmp_path, first):
    data = read_one(tmp_path, table(f"{first},u,flow-time", STEPS**2, NOISE, RISING))
    np.testing.assert_array_equal(data.times, RISING)


@pytest.mark.parametrize("name", ["T_s", "flow_l_min", "speed m/s", "C_h", "min"])
def test_a_name_that_ends_like_a_unit_of_time(tmp_path, name):
    data = read_one(tmp_path, table(f"tau,{name},v", STEPS / 4, RISING, NOISE))
    np.testing.assert_array_equal(data.times, STEPS / 4)
    assert data.channel_names == (name, "v")


@pytest.mark.parametrize("name", ["n", "N", "counts"])
def test_a_population_that_grows_by_one_is_a_state(tmp_path, name):
    data = read_one(tmp_path, table(f"t,{name}", RISING, STEPS + 1))
    np.testing.assert_array_equal(data.run_states(0)[:, 0], STEPS + 1)


@pytest.mark.parametrize("form", ["time{}", "time.{}", "Time..{}.", "t {{{}}}", "t <{}>", "t:{}"])
def test_units_of_time_in_any_punctuation(tmp_path, form):
    units = ["Sec", "Sec", "Min"]
    pattern = write_runs(tmp_path, lambda run: f"{form.format(units[run])},x,y\n{rows(run)}")
    with pytest.raises(ValueError, match="'time' in Min"):
        read(pattern)


def test_units_that_are_spelt_out(tmp_path):
    headers = ["t,x (V),y (°C)", "t,x (Volts),y (degC)", "t,x (volt),y (Deg C)"]
    assert_runs(read(write_runs(tmp_path, lambda run: f"{headers[run]}\n{rows(run)}")))


@pytest.mark.parametrize(
    "header",
    [
        '"TOA5","site","CR1000"\n"TIMESTAMP","x","y"\n"TS","Volts","Deg C"\n"","Min","Avg"',
        "Time,x,y\ns,µε,sccm\n,gauge,gauge",
        "Dauer,x,y\n,degC,OD600",
        "# Probe 1 (thermocouple)\nt,x,y",
    ],
)
def test_the_names_among_other_rows(tmp_path, header):
    data = read(write_runs(tmp_path, lambda run: f"{header}\n{rows(run)}"))
    assert_runs(data)
    assert data.channel_names == ("x", "y")


def test_a_quoted_hash_names_the_counter(tmp_path):
    stamps = [f"03/25/24 {hour:02}:00:00" for hour in STEPS]
    data = read_one(tmp_path, table('"#","Date Time, GMT-05:00","T, °C"', STEPS, stamps, NOISE))
    assert data.channel_names == ("T, °C",)
    np.testing.assert_array_equal(data.times, 3600 * STEPS)


@pytest.mark.parametrize(
    "text, step",
    [
        ("Date,u\n20240130,1\n20240131,3\n20240201,2", 86400),
        ("TIMESTAMP,u\n202401312330,1\n202402010000,3\n202402010030,2", 1800),
        ("time,u\n20240131T235959,1\n20240201T000000,3\n20240201T000001,2", 1),
        ("time (ms),u\n20240101,1\n20240102,3\n20240103,2", 1),
        ("Date,u,Time\n25/3/2024,1,9:00:00\n26/3/2024,3,9:01:00\n27/3/2024,2,9:02:00", 86460),
    ],
)
def test_dates_without_separators_or_apart_from_their_times(tmp_path, text, step):
    np.testing.assert_array_equal(np.diff(read_one(tmp_path, text).times), [step, step])


PROFILES = "\n0,3,1,4\n0.5,5,9,2\n1,6,5,8\n"


@pytest.mark.parametrize(
    "header, options",
    [
        ("x,u(t=0),u(t=2),u(t=4)", {}),
        ("x,u @ t=0,u @ t=2,u @ t=4", {}),
        ("x,t0,t1,t2", {"axes": ["channel", "time"], "time_step": 2}),
    ],
)
def test_a_coordinate_beside_snapshots(tmp_path, header, options):
    data = read_one(tmp_path, header + PROFILES, **options)
    np.testing.assert_array_equal(data.times, [0, 2, 4])
    np.testing.assert_array_equal(data.run_states(0), [[3, 5, 6], [1, 9, 5], [4, 2, 8]])


@pytest.mark.parametrize("header", ["x,t0,t1,t2", "x,t_0,t_0.5,t_1", "x,u(t=0),v(t=0),u(t=1)"])
def test_a_coordinate_is_not_the_time(tmp_path, header):
    with pytest.raises(ValueError, match="along the columns"):
        read_one(tmp_path, header + PROFILES)


def test_oscilloscopes(tmp_path):
    data = read_one(tmp_path, "CH1V,CH2V,t0 =-2.0e-03, tInc = 1.0e-03,\n1,2,,\n3,5,,\n2,4,,\n")
    np.testing.assert_array_equal(data.times, [-0.002, -0.001, 0])
    np.testing.assert_array_equal(data.run_states(0), [[1, 2], [3, 5], [2, 4]])
    data = read_one(tmp_path, "Time,A\n(ms),(V)\n0,1\n1,-∞\n2,3\n3,2\n", faults="drop")
    np.testing.assert_array_equal(data.times, [0, 2, 3])


def test_ltspice_tells_mega_from_milli(tmp_path):
    steps = (f"Step Information: R={r}  (Run: 1/3)\n" + rows(0, "\t") for r in ("5m", "5K", "5M"))
    (tmp_path / "rc.txt").write_text("time\tV(a)\tV(b)\n" + "".join(steps))
    data = read(tmp_path / "rc.txt")
    np.testing.assert_allclose(data.params[:, 0], [5e-3, 5e3, 5e6])
    assert "taken as mega" in data.notes[0]


@pytest.mark.parametrize("names", [("2024-01-05", "2024-01-06"), ("Re=1,000", "Re=2,000")])
def test_sheet_names_without_a_clear_value(tmp_path, names):
    sheets = dict.fromkeys(names, [["t", "u"], [0, 1], [1, 3], [2, 2]])
    with pytest.raises(ValueError, match="not clear what parameters"):
        read(write_workbook(tmp_path / "book.xlsx", sheets))


def snapshots(folder, text, points=((1, 0), (1, 1), (2, 0), (2, 1))):
    for a, time in points:
        (folder / f"{a}_{time}.csv").write_text(text(a))
    return folder / "{a}_{time}.csv"


@pytest.mark.parametrize("name", ["flow-time", "seconds", "tau (s)", "tau"])
def test_time_as_a_parameter_of_files_with_times(tmp_path, name):
    data = read(snapshots(tmp_path, lambda a: f"{name},u,v\n{rows(a)}"))
    assert data.param_names == ("a", "time")
    np.testing.assert_array_equal(data.times, TIMES)


@pytest.mark.parametrize("name", ["tau", "tau (Pa)"])
def test_a_shear_stress_that_rises_along_a_snapshot_is_no_time(tmp_path, name):
    for a, time in np.ndindex(2, 3):
        text = table(f"{name},u", RISING * 0.9**time, a + NOISE)
        (tmp_path / f"{time}_{a}.csv").write_text(text)
    data = read(tmp_path / "{time}_{a}.csv")
    assert (data.param_names, list(data.fields)) == (("a",), ["tau", "u"])
    np.testing.assert_array_equal(data.run_states(1)[2], np.r_[RISING * 0.9**2, 1 + NOISE])


@pytest.mark.parametrize("lengths", [(8, 8, 2), (2, 12, 2)])
def test_an_unnamed_time_of_a_long_table_with_short_runs(tmp_path, lengths):
    times = [0.3 * STEPS[:length] for length in lengths]
    rates, clock = np.repeat([1, 2, 3], lengths), np.hstack(times)
    (tmp_path / "all.csv").write_text(table("s,a,x", clock, rates, rates * np.cos(clock)))
    data = read(tmp_path / "all.csv", params="a")
    for run, expected in enumerate(times):
        np.testing.assert_array_equal(data.run_times(run), expected)


def test_an_even_column_after_a_counter_is_the_time_and_the_note_has_the_remedy(tmp_path):
    text = table("step,x,y", 10 * STEPS, STEPS / 2, NOISE)
    assert "If 'step' is, give that as times=" in read_one(tmp_path, text).notes[0]
    np.testing.assert_array_equal(read_one(tmp_path, text, times="step").times, 10 * STEPS)


def test_time_as_a_parameter_of_files_that_count_their_steps(tmp_path):
    data = read(snapshots(tmp_path, lambda a: table("step,u,v", range(5), *STATES[a].T)))
    assert_runs(data, [[1, 0], [1, 1], [2, 0], [2, 1]], range(5), STATES[[1, 1, 2, 2]])


def test_time_as_a_parameter_of_arrays_with_an_axis_of_time(tmp_path):
    for run in (0, 1):
        np.savez(tmp_path / f"1_{run}.npz", states=STATES[run].T)
    data = read(tmp_path / "{a}_{time}.npz", axes=["channel", "time"], time_step=0.25)
    assert_runs(data, [[1, 0], [1, 1]], states=STATES[:2])


def test_files_of_many_lengths_are_runs(tmp_path):
    def cut(a):
        return "".join(rows(a).splitlines(keepends=True)[: 3 + a])

    data = read(snapshots(tmp_path, cut))
    times, states = [TIMES[:4]] * 2 + [TIMES] * 2, [STATES[1, :4]] * 2 + [STATES[2]] * 2
    np.testing.assert_array_equal(data.params, [[1, 0], [1, 1], [2, 0], [2, 1]])
    for run in range(4):
        np.testing.assert_array_equal(data.run_times(run), times[run])
        np.testing.assert_array_equal(data.run_states(run), states[run])
    assert "each was taken as a run" in data.notes[-1]
    with pytest.raises(ValueError, match="Export all snapshots alike"):
        read(snapshots(tmp_path, lambda a: "x,u,v\n" + cut(a)))
    pattern = snapshots(tmp_path, rows)
    (tmp_path / "2_1.csv").write_text(cut(1))
    with pytest.raises(ValueError, match="2_1.csv holds 12 values"):
        read(pattern)


@pytest.mark.parametrize("pattern", ["{a}_{time}.csv", "{a}_{t}.csv"])
def test_a_broken_row_is_dropped_where_time_is_a_parameter(tmp_path, pattern):
    snapshots(tmp_path, lambda a: f"t,u,v\n{rows(a)}1.25,3\n")
    data = read(tmp_path / pattern, faults="drop")
    assert_runs(data, [[1, 0], [1, 1], [2, 0], [2, 1]], states=STATES[[1, 1, 2, 2]])


@pytest.mark.parametrize("pattern", ["{a}_{time}.xlsx", "{a}_{t}.xlsx"])
def test_a_sheet_of_remarks_is_left_out_where_time_is_a_parameter(tmp_path, pattern):
    for run in (0, 1):
        cells = [["t", "u", "v"], *np.column_stack([TIMES, STATES[run]]).tolist()]
        write_workbook(tmp_path / f"1_{run}.xlsx", {"remarks": [["cloudy"]], "data": cells})
    assert_runs(read(tmp_path / pattern), [[1, 0], [1, 1]], states=STATES[:2])


@pytest.mark.parametrize("keep", [{"a": 2}, {"a": 2, "time": [0, 1]}])
def test_runs_that_keep_leaves_out_are_not_searched_for_times(tmp_path, keep):
    data = read(snapshots(tmp_path, lambda a: "" if a == 1 else f"t,u,v\n{rows(a)}"), keep=keep)
    assert_runs(data, [[2, 0], [2, 1]], states=STATES[[2, 2]])


def test_snapshots_that_keep_leaves_out_are_not_searched_for_times(tmp_path):
    data = read(snapshots(tmp_path, lambda a: "" if a == 1 else "x,u\n0,3\n1,4\n"), keep=[2])
    assert_runs(data, [2], [0, 1], [[[3, 4], [3, 4]]])


def test_time_as_a_parameter_where_no_run_would_have_two_files(tmp_path):
    data = read(snapshots(tmp_path, rows, [(1, 5), (2, 7)]))
    np.testing.assert_array_equal(data.params, [[1, 5], [2, 7]])


@pytest.mark.parametrize(
    "texts, message",
    [
        (["x,u\nm,V\n0,1\n1,2", "x,u\nm,mV\n0,1\n1,2"], "gives 'u' in mV"),
        (["nodenumber,u\n1,1\n2,2", "nodenumber,u\n2,2\n1,1"], "differ in the coordinate"),
        (["x-coordinate,u\n0,1\n1,2", "x-coordinate,u\n1,2\n0,1"], "differ in the coordinate"),
    ],
)
def test_snapshots_that_are_not_alike(tmp_path, texts, message):
    with pytest.raises(ValueError, match=message):
        read(snapshots(tmp_path, lambda a: texts[a - 1]))


@pytest.mark.parametrize(
    ("labels", "axes", "name"),
    [
        (["time,", "a,", "b,"], None, "time"),
        (["time,", "a,", "b,"], ["channel", "time"], "time"),
        (["", "", ""], ["channel", "time"], "exposure"),
    ],
)
def test_time_in_a_name_is_a_parameter_of_runs_whose_time_runs_along_the_columns(
    tmp_path, labels, axes, name
):
    times, points = np.arange(6) / 2, [(1, 10), (1, 20), (2, 10), (2, 20)]
    for rate, exposure in points:
        rows = times, rate * np.cos(times), exposure * np.sin(times)
        lines = [label + ",".join(map(str, row)) for label, row in zip(labels, rows, strict=True)]
        (tmp_path / f"run_{rate}_{exposure}.csv").write_text("\n".join(lines))
    data = read(tmp_path / f"run_{{rate}}_{{{name}}}.csv", axes=axes)
    np.testing.assert_array_equal(data.params, points)
    np.testing.assert_allclose(
        data.run_states(3), np.transpose([2 * np.cos(times), 20 * np.sin(times)])
    )


@pytest.mark.parametrize("axes", [["time", "channel"], ["channel", "time"]])
@pytest.mark.parametrize(
    "text", ["x,u\n0,{0}\n1,5\n2,{0}\n", "x,0,1,2\nu,{0},5,{0}\n", "0,1,2\n1,{0},5\n2,5,{0}\n"]
)
def test_axes_do_not_turn_snapshots_into_runs(tmp_path, axes, text):
    with pytest.raises(ValueError, match="axes= does not apply to one file a snapshot"):
        read(snapshots(tmp_path, text.format), axes=axes)
