"""Workbooks: one long table, a sheet a run, or a file a run."""

import datetime
import sys

import numpy as np
import openpyxl
import pytest
import xlwt
from reading_samples import PARAMS, STATES, TIMES, assert_runs, read
from workbooks import write_workbook

REMARKS = [["Operator", "night shift"], ["Gain", 5], ["Range", 10]]


def sheet(run, *lead):
    body = [[*lead, *row] for row in np.column_stack([TIMES, STATES[run]]).tolist()]
    names, units = ["rate"] * len(lead), ["1/h"] * len(lead)
    heading = [["Test of 3 March"], [], [*names, "time", "x", "y"], [*units, "s", "V", "K"]]
    return [*heading, *body[:2], [], *body[2:]]


def named(*names):
    return {name: sheet(run) for run, name in enumerate(names)}


def long_sheet(merged=False):
    return [["rate", "time", "x", "y"]] + [
        [None if merged and row[0] else rate, *row]
        for run, rate in enumerate(PARAMS.tolist())
        for row in np.column_stack([TIMES, STATES[run]]).tolist()
    ]


BOOKS = {
    "long": {"Info": REMARKS, "Data": long_sheet(), "Empty": []},
    "merged cells": {"Data": long_sheet(merged=True)},
    "names": {**named("rate=0.5", "Rate=1", "rate=2"), "Info": REMARKS},
    "names with a count": named("Run 1 rate-0,5", "Run 2 rate-1", "Run 3 rate-2"),
    "columns": {f"Sheet{k}": sheet(k, rate) for k, rate in enumerate(PARAMS.tolist())},
    "index": {**named("a", "b", "c"), "runs": [["Sheet", "rate"], ["a", 0.5], ["B", 1], ["c", 2]]},
}


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
@pytest.mark.parametrize("book", BOOKS)
def test_layouts_of_a_workbook(tmp_path, book, suffix):
    data = read(write_workbook(tmp_path / f"runs{suffix}", BOOKS[book]))
    assert_runs(data)
    assert (data.param_names, data.channel_names) == (("rate",), ("x", "y"))


def test_a_workbook_a_run(tmp_path):
    for run, rate in enumerate(PARAMS):
        write_workbook(tmp_path / f"{rate}.xlsx", {"Info": REMARKS, "a": sheet(run), "b": sheet(0)})
    with pytest.raises(ValueError, match="sheets 'a', 'b'.*sheets="):
        read(tmp_path / "{rate}.xlsx")
    assert_runs(read(tmp_path / "{rate}.xlsx", sheets="A"))


@pytest.mark.parametrize(
    "names", [("Sheet1", "Sheet2"), ("Run 3", "Run 7"), ("1", "2"), ("a1", "b2")]
)
def test_sheets_that_are_only_counted_have_no_parameters(tmp_path, names):
    path = write_workbook(tmp_path / "runs.xlsx", named(*names))
    with pytest.raises(ValueError, match="not clear what parameters"):
        read(path)
    assert len(read(path, vary_initial=True)) == 2


def test_signs_and_units_in_the_names_of_sheets(tmp_path):
    data = read(write_workbook(tmp_path / "runs.xlsx", named("-10degC_2C", "25degC_0.5C")))
    assert (data.param_names, data.params.tolist()) == (("degC", "C"), [[-10, 2], [25, 0.5]])


@pytest.mark.parametrize(
    "times",
    [
        [datetime.datetime(2024, 1, 2), datetime.datetime(2024, 1, 2, 0, 0, 1, 500000)],
        [datetime.time(10), datetime.time(10, 0, 1, 500000)],
        [datetime.timedelta(hours=30), datetime.timedelta(hours=30, seconds=1.5)],
        [0, "1,5"],
    ],
)
def test_times_as_a_spreadsheet_stores_them(tmp_path, times):
    write_workbook(tmp_path / "1.xlsx", {"a": [["time", "x"], *zip(times, [0.5, 2], strict=True)]})
    assert_runs(read(tmp_path / "{k}.xlsx"), [1], [0, 1.5], [[[0.5], [2]]])


@pytest.mark.parametrize(
    ("cell", "value", "error", "message"),
    [
        ("B6", "oops", ValueError, "sheet 'k=2', row 6: 'oops' in 'x'"),
        ("B6", "#DIV/0!", ValueError, "sheet 'k=2', row 6: 'x' has no value"),
        ("A4", "min", ValueError, "sheet 'k=2' gives 'time' in min"),
        ("XFD1048576", 1, MemoryError, "1,048,576 rows and 16,384 columns"),
    ],
)
def test_a_bad_cell_is_located(tmp_path, cell, value, error, message):
    path = write_workbook(tmp_path / "runs.xlsx", named("k=1", "k=2"))
    book = openpyxl.load_workbook(path)
    book["k=2"][cell] = value
    book.save(path)
    with pytest.raises(error, match=message):
        read(path)


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_a_workbook_that_is_cut_short(tmp_path, suffix):
    path = write_workbook(tmp_path / f"runs{suffix}", BOOKS["long"])
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(ValueError, match="is damaged"):
        read(path)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match="excel"):
        read(write_workbook(tmp_path / "runs.xlsx", BOOKS["long"]))


def timed_workbook(path, days, number_format):
    if path.suffix == ".xls":
        book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str=number_format)
        cells = book.add_sheet("a")
        cells.write(0, 0, "time"), cells.write(0, 1, "x")
        for row, day in enumerate(days, 1):
            cells.write(row, 0, day, style), cells.write(row, 1, row**2)
    else:
        book = openpyxl.Workbook()
        book.active.append(["time", "x"])
        for row, day in enumerate(days, 2):
            book.active.append([day, row**2])
            book.active.cell(row, 1).number_format = number_format
    book.save(str(path))
    return read(path, vary_initial=True).times


@pytest.mark.parametrize("suffix", [".xlsx", ".xls"])
@pytest.mark.parametrize(
    ("start", "number_format", "step", "tolerance"),
    [
        (0, "mm:ss.000", 0.0025, 0),
        (0, "mm:ss.000", 1 / 48000, 1e-15),
        (0.5, "hh:mm:ss", 0.0004, 1e-12),
        (1.25, "[h]:mm:ss.000", 0.0025, 1e-12),
        # A date has digits for ten microseconds. These times pass midnight.
        (45000 - 0.0011 / 86400, "yyyy-mm-dd hh:mm:ss.000", 0.0004, 1e-5),
        (45000, "yyyy-mm-dd hh:mm:ss", 7, 0),
        (45000, "yyyy-mm-dd", 86400, 0),
    ],
)
def test_times_keep_their_precision(tmp_path, suffix, start, number_format, step, tolerance):
    seconds = np.round(step * np.arange(9), 15)
    days = (start + seconds / 86400).tolist()
    found = timed_workbook(tmp_path / f"a{suffix}", days, number_format)
    np.testing.assert_allclose(found, seconds, rtol=1e-15, atol=tolerance)
