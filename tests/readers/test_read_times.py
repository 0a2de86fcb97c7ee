"""Which column is the time, in what unit, from what origin, and along which axis."""

import numpy as np
import pytest
from reading_samples import PARAMS, STATES, TIMES, assert_runs, read, read_one, rows, write_runs

import jaxdmd


def table(header, *columns):
    return (
        header
        + "\n"
        + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
    )


@pytest.mark.parametrize("first", ["time/s", "t [s]", "Time (sec)", "time_s", "time in s"])
@pytest.mark.parametrize("other", ["time/min", "t [min]", "time_ms", "TIME (H)", '"t, µs"'])
def test_units_of_time_that_differ_are_refused(tmp_path, first, other):
    headers = ["time", first, other]
    pattern = write_runs(tmp_path, lambda run: f"{headers[run]},x,y\n{rows(run)}")
    for options in ({}, {"times": 0}, {"names": ["t", "x", "y"]}):
        with pytest.raises(ValueError, match="run_2.csv gives 'time' in .*run_1.csv in"):
            read(pattern, **options)


def test_one_unit_in_several_spellings(tmp_path):
    headers = ["time/s,x (V),y", "TIME (SECONDS),X (v),Y", "t,x,y"]
    data = read(write_runs(tmp_path, lambda run: f"{headers[run]}\n{rows(run)}"))
    assert_runs(data)
    assert "run_2.csv gives no unit of time" in data.notes[0]


@pytest.mark.parametrize("units", ["[ss.xxx],[V],[V]", "s,V,V", "ms,1,1", "-,kg/m^3,µm/s", ",K,K"])
def test_columns_are_matched_by_their_names_and_not_their_units(tmp_path, units):
    def content(run):
        order = [1, 0] if run == 1 else [0, 1]
        names, labels = np.array(["Anode", "Cathode"]), np.array(units.split(",")[1:])
        header = (
            f"Elapsed,{','.join(names[order])}\n{units.split(',')[0]},{','.join(labels[order])}"
        )
        return table(header, TIMES, *STATES[run].T[order])

    data = read(write_runs(tmp_path, content))
    assert_runs(data)
    assert data.channel_names == ("Anode", "Cathode")


SWEEP = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.8, 0.7, 0.6]


NOISE = np.sin(np.arange(12) ** 2)
COUNTERS = [
    *((name, range(1, 13)) for name in ("step", "Index", "Pt", "Time Step", "Sample #", "")),
    ("Iteration", range(0, 120, 10)),
]
SIGNALS = [("Potential", SWEEP), ("E (V)", [*SWEEP[:9], 0.85, 0.95, 1.0]), ("t (°C)", SWEEP)]


@pytest.mark.parametrize(("name", "values"), COUNTERS + SIGNALS)
def test_a_counter_or_a_signal_gives_way_to_a_time(tmp_path, name, values):
    data = read_one(tmp_path, table(f"{name},x,T (s)", values, NOISE, 0.5 * np.arange(12)))
    np.testing.assert_array_equal(data.times, 0.5 * np.arange(12))


@pytest.mark.parametrize(("name", "values"), SIGNALS)
def test_a_signal_is_never_the_time(tmp_path, name, values):
    with pytest.raises(ValueError, match="time_step="):
        read_one(tmp_path, table(f"{name},x", values, NOISE))


@pytest.mark.parametrize(("name", "values"), COUNTERS)
@pytest.mark.parametrize("states", [[NOISE], [NOISE, -NOISE], [np.arange(12.0) ** 2]])
def test_a_counter_is_the_time_where_there_is_no_other(tmp_path, name, values, states):
    header = ",".join([name, *"xy"[: len(states)]])
    pattern = write_runs(tmp_path, lambda run: table(header, values, *states))
    with pytest.warns(jaxdmd.DataWarning, match="taken as the time. It only counts the rows"):
        data = jaxdmd.read(pattern)
    assert_runs(data, times=values, states=[np.transpose(states)] * 3)


def test_a_counter_is_the_time_of_a_long_table(tmp_path):
    steps = np.tile(np.arange(5), 3)
    text = table("step,rate,x,y", steps, np.repeat(PARAMS, 5), *STATES.reshape(-1, 2).T)
    (tmp_path / "all.csv").write_text(text)
    assert_runs(read(tmp_path / "all.csv"), times=np.arange(5))


def test_a_count_is_the_state_where_there_is_no_other(tmp_path):
    data = read_one(tmp_path, table("time,sample", TIMES**2, range(5)))
    assert_runs(data, [1], TIMES**2, [np.arange(5)[:, None]])
    assert "may only count the rows" in data.notes[0]


def test_a_linear_profile_in_the_first_row_is_no_row_of_times(tmp_path):
    times = np.append(0, np.geomspace(0.01, 1, 7))
    states = np.outer(np.exp(-times), np.linspace(0, 1, 6))
    text = "".join(",".join(map(str, row)) + "\n" for row in np.column_stack([times, states]))
    assert_runs(read_one(tmp_path, text), [1], times, [states])


@pytest.mark.parametrize("top", ["x,t=0,t=500,t=1k", "x,t=1m,t=2m,t=1"])
def test_a_suffix_that_only_some_times_have_is_refused(tmp_path, top):
    with pytest.raises(ValueError, match="gives times in .* and no unit"):
        read_one(tmp_path, top + "\n0,3,1,4\n1,5,9,2\n")


def test_a_signal_that_is_given_as_the_time_is_not_sorted(tmp_path):
    with pytest.raises(ValueError, match="up and down"):
        read_one(tmp_path, table("E,x", [*SWEEP[:9], 0.85, 0.75, 0.65, 0.55], range(13)), times="E")


@pytest.mark.parametrize("starts", [(500, 900, 1400), (1.7e9, 1.7e9 + 60, 1.7e9 + 120), (0, 2, 4)])
def test_runs_on_a_running_clock(tmp_path, starts):
    pattern = write_runs(tmp_path, lambda k: table("t,x,y", TIMES + starts[k], *STATES[k].T))
    with pytest.warns(jaxdmd.DataWarning, match="time_origin='start'"):
        jaxdmd.read(pattern)
    assert_runs(read(pattern, time_origin="start"))
    assert read(pattern, time_origin="file").notes == ()
    late = read(pattern, time_origin="start", time_range=(0.5, None))
    assert_runs(late, times=TIMES[2:], states=STATES[:, 2:])


@pytest.mark.parametrize(
    "times", [lambda rate: 7 + rate / 10 + TIMES, lambda rate: (0.1 + TIMES) / rate]
)
def test_runs_that_start_together_or_in_proportion_are_not_doubted(tmp_path, times):
    pattern = write_runs(tmp_path, lambda k: table("t,x,y", times(PARAMS[k]), *STATES[k].T))
    assert read(pattern).notes == ()


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-02-28T23:59:59", "2024-02-29 00:00:00.5"),
        ("2024-02-28T23:59:59Z", "2024-02-29T01:30:00.5+01:30"),
        ("02/28/2024 11:59:59 PM", "02/29/2024 12:00:00.5 AM"),
        ("28/02/2024 23:59:59", "29/02/2024 00:00:00.500"),
        ("31.01.2024 23:59:59", "01.02.2024 00:00:00,5"),
        ("2024/2/28 23:59:59", "2024/2/29 0:00:00.5"),
        ("28-Feb-24 23:59:59", "29-FEB-24 00:00:00.5"),
        ("Feb 28, 2024 23:59:59", "February 29, 2024 00:00:00.5"),
        ("01/02/2024 10:00:00", "01/02/2024 10:00:01.5"),
        ("9:59:59", "10:00:00.5"),
        ("23:59:59", "00:00:00.5"),
        ("0 days 23:59:59", "1 days 00:00:00.5"),
        ("59:58.0", "59:59.5"),
    ],
)
def test_dates_become_seconds(tmp_path, stamps):
    data = read_one(tmp_path, "Timestamp;x\n{};1\n{};2\n".format(*stamps))
    assert data.times.tolist() == [0, 1.5]


@pytest.mark.parametrize(
    ("header", "mark"), [("Date,Time,x", ","), ("Date Time x", " "), ("time x", " ")]
)
def test_a_date_and_a_time_of_day_in_two_cells(tmp_path, header, mark):
    body = "03/25/2001,10:00:00,1\n03/27/2001,10:00:01,2\n".replace(",", mark)
    assert_runs(read_one(tmp_path, f"{header}\n{body}"), [1], [0, 172801], [[[1], [2]]])


@pytest.mark.parametrize(
    "days", [("2024-03-10", "2024-03-11"), (45361, 45362), (20240310, 20240311)]
)
def test_a_column_of_days_beside_the_time_of_day(tmp_path, days):
    text = "Date;Time;x;\n{};10:00:00;1 210,5;\n{};10:00:01;1 211,5;\n".format(*days)
    assert_runs(read_one(tmp_path, text, states="x"), [1], [0, 86401], [[[1210.5], [1211.5]]])


@pytest.mark.parametrize(("order", "days"), [("dmy", 1), ("mdy", 31)])
def test_an_ambiguous_date_is_settled_by_an_option(tmp_path, order, days):
    data = read_one(tmp_path, "t,x\n01/02/2024,1\n02/02/2024,2\n", dates=order)
    assert data.times.tolist() == [0, 86400 * days]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (("10:00", "10:01"), "hours and minutes, or"),
        (("13/01/2024", "01/13/2024"), "line 3.*no date"),
    ],
)
def test_unclear_times_are_refused(tmp_path, stamps, message):
    with pytest.raises(ValueError, match=message):
        read_one(tmp_path, table("time,x", stamps, [1, 2]))


def turned(run, top, labels):
    body = [[*label, *channel] for label, channel in zip(labels, STATES[run].T, strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in [top, *body] if len(row))


@pytest.mark.parametrize(
    ("top", "labels", "shows_itself"),
    [
        (["time (s)", *TIMES], [["a"], ["b"]], True),
        (["Time", "s", *TIMES], [["a", "V"], ["b", "K"]], True),
        (["x", "y", *(f"t={t}" for t in TIMES)], [[0.1, 0], [0.2, 0]], True),
        (["sensor", *(f"{t} ms" for t in TIMES)], [["a"], ["b"]], True),
        (["x", *TIMES], [[0.1], [0.2]], False),
        (["", *TIMES], [[0], [1]], False),
        (["", *TIMES], [["a"], ["b"]], False),
    ],
)
def test_time_along_the_columns(tmp_path, top, labels, shows_itself):
    pattern = write_runs(tmp_path, lambda run: "Test 7\n" + turned(run, top, labels))
    assert_runs(read(pattern, axes=["channel", "time"]))
    if shows_itself:
        assert_runs(read(pattern))
    else:
        with pytest.raises(ValueError, match="axes="):
            read(pattern)


def test_a_bare_matrix_with_time_along_the_columns(tmp_path):
    pattern = write_runs(tmp_path, lambda run: turned(run, [], [[], []]))
    assert_runs(read(pattern, axes=["channel", "time"], time_step=0.25))
    assert "axes=" in read(pattern, time_step=0.25).notes[0]
    text = "0,1,2,3,4,5\n0.5,7,8,9,9,9\n2,3,3,4,4,5\n"
    with pytest.raises(ValueError, match="axes="):
        read_one(tmp_path, text)
    assert read_one(tmp_path, text, axes=["channel", "time"]).times.tolist() == [*range(6)]
