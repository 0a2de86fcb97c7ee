"""Random runs, written in random forms, come back as they were."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_samples import PARAMS, assert_runs, read
from workbooks import write_workbook

START = datetime.datetime(2023, 12, 31, 23, 59, 58)
DATES = [
    None,
    "%Y-%m-%dT%H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d.%m.%Y %H:%M:%S",
    "%d-%b-%Y %H:%M:%S",
]


@st.composite
def runs(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    lengths, channels = rng.integers(3, 40, len(PARAMS)), draw(st.integers(1, 4))
    times = [np.append(0.0, np.cumsum(rng.integers(1, 4, length - 1))) for length in lengths]
    scales = 10.0 ** rng.integers(-9, 4, channels)
    # Nine digits survive every format, and cannot be mistaken for thousands.
    rounded = np.vectorize(lambda value: float(f"{value:.8e}"))
    return times, [rounded(scales * rng.uniform(-9, 9, (n, channels))) for n in lengths]


@st.composite
def tables(draw, times, states, long):
    """The rows of cells of each file or sheet, with the columns of each in an order of its own."""
    names = ["time", *"uvwp"[: states[0].shape[1]], *["rate"] * long]
    dates, case = draw(st.sampled_from(DATES)), draw(st.sampled_from([str, str.upper, str.title]))
    units = draw(st.sampled_from([[], ["s", *"VVKK"[: len(names) - 1 - long], *["-"] * long]]))
    title = draw(st.sampled_from([[], [["Test of 3 March"]], [["Gain", "low"], [], ["µ = 1"]]]))
    bodies = [
        [
            [(START + datetime.timedelta(seconds=t)).strftime(dates) if dates else t, *x, rate]
            for t, x in zip(own.tolist(), run.tolist(), strict=True)
        ]
        for rate, own, run in zip(PARAMS.tolist(), times, states, strict=True)
    ]
    found = []
    for body in [sum(bodies, [])] if long else bodies:
        order = draw(st.permutations(range(len(names)))) if found else range(len(names))
        rows = [[row[k] for k in order] for row in (list(map(case, names)), units, *body) if row]
        rows.insert(draw(st.integers(0, len(rows))), [])
        found.append(title + rows)
    return found


@pytest.mark.slow
@settings(max_examples=150)
@given(st.data(), runs(), st.booleans())
def test_text(tmp_path_factory, data, runs, long):
    times, states = runs
    folder = tmp_path_factory.mktemp("text")
    for rate, rows in zip(PARAMS, data.draw(tables(times, states, long)), strict=False):
        delimiter = data.draw(st.sampled_from(",;\t|"))
        mark = data.draw(st.sampled_from(".,")) if delimiter != "," else "."
        lines = [
            delimiter.join(c if isinstance(c, str) else f"{c:.8e}".replace(".", mark) for c in row)
            for row in rows
        ]
        if data.draw(st.booleans()):
            lines = [f'"{line}"' for line in lines]
        ending = data.draw(st.sampled_from(["\n", "\r\n", "\r"]))
        encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "latin-1"]))
        (folder / f"{rate}.txt").write_bytes(ending.join(lines).encode(encoding))
    found = read(folder / ("0.5.txt" if long else "{rate}.txt"))
    assert_runs(found, PARAMS, times, states)


@settings(max_examples=30)
@given(st.data(), runs(), st.booleans(), st.sampled_from([".xlsx", ".xls", ".ods"]))
def test_workbooks(tmp_path_factory, data, runs, long, suffix):
    times, states = runs
    names = [f"rate {rate}" for rate in PARAMS]
    sheets = dict(zip(names, data.draw(tables(times, states, long)), strict=False))
    path = write_workbook(tmp_path_factory.mktemp("book") / f"runs{suffix}", sheets)
    assert_runs(read(path), PARAMS, times, states)
