"""From the columns of a table to runs: which is the time, and what each other one holds."""

import dataclasses
import itertools
import re
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from ..options import (
    COUNTERS,
    OR_DRIVEN,
    Options,
    is_counter,
    is_time,
    listing,
    pick,
    pick_all,
    plain,
    split_unit,
    without_units,
)
from ..raw import Raw, Run, fields_of
from .table import Table

# Beyond this many columns, numbered ones are taken as the points of a mesh.
_FEW = 16
_ROW_COUNTERS = {"id", "index", "#"}
_Rows = list[Int[np.ndarray, " _"]]


def single_run(table: Table, options: Options) -> Raw:
    """A table that is one run, whose parameters come from elsewhere."""
    return _all_rows(table, options, *time_column(table, options), [])


def long_table(table: Table, options: Options) -> Raw:
    """A table that holds all runs, with any parameters in every row."""
    given = [] if options.params is None else pick_all(options.params, table.names, table.where)
    time, times = time_column(table, options, given)
    # Driven runs may share their parameters, so that only a counter tells them apart.
    counters = _run_counters(table, options) if options.driven else []
    labels = [tuple(row) for row in table.cells[:, counters].tolist()]
    columns = given
    if options.params is None:
        columns = _constant_in_each_run(table, options, time, _runs(labels, times, _passes))
    raw = _all_rows(table, options, time, times, columns)
    raw.param_names = without_units([table.names[column] for column in columns])
    whole, params = raw.runs.pop(), table.parameters(columns)
    dated = time is not None and table.is_text(time)
    keys = [(*point, *label) for point, label in zip(params.tolist(), labels, strict=True)]
    for rows in _runs(keys, times, _driven_passes if options.driven else _passes):
        t = times[rows] - times[rows].min() if dated else times[rows]
        t = t if time is not None else times[: len(rows)]
        raw.runs.append(dataclasses.replace(whole.take(rows), params=params[rows[0]], times=t))
    if options.driven and len(raw.runs) > len(np.unique(params, axis=0)):
        names = listing([table.names[column] for column in counters])
        sign = f"{names} changes or " * bool(counters) + "the time starts again"
        raw.notes.append(f"{table.where} was split into {len(raw.runs)} runs, where {sign}.")
    return raw


def _runs(
    keys: list[tuple], times: Float[np.ndarray, " row"], passes: Callable[[np.ndarray], _Rows]
) -> _Rows:
    """The rows of each run: those with one key, until the time starts again."""
    groups: dict[tuple, list[int]] = {}
    for row, key in enumerate(keys):
        groups.setdefault(key, []).append(row)
    return [rows[part] for rows in map(np.array, groups.values()) for part in passes(times[rows])]


def _run_counters(table: Table, options: Options) -> list[int]:
    """The columns that number the runs, and not the rows."""
    named, found = _named(table, options), []
    for column, name in enumerate(table.names):
        if is_counter(name) and column not in named and is_label(table, column):
            cells = table.cells[:, column]
            # Rows that are counted anew in each run repeat their numbers too, but never in a row.
            cells = cells if plain(name) in _ROW_COUNTERS else np.sort(cells)
            if all(cells) and (cells[1:] == cells[:-1]).any():
                found.append(column)
    return [column for column in found if plain(table.names[column]) not in _ROW_COUNTERS] or found


def _named(table: Table, options: Options) -> list[int]:
    keys = [*(options.states or ()), *(options.controls or ())]
    return [pick(key, table.names, table.where) for key in keys]


def time_column(
    table: Table, options: Options, taken: list[int] | None = None
) -> tuple[int | None, Float[np.ndarray, " row"]]:
    named = [column for column, name in enumerate(table.names) if is_time(name)]
    if options.time_step is not None:
        return None, options.time_step * np.arange(len(table.lines))
    if options.times is not None:
        column = pick(options.times, table.names, table.where)
    elif len(named) > 1:
        raise ValueError(
            f"{table.where} has the time columns {listing([table.names[c] for c in named])}. "
            "Choose one with times=."
        )
    else:
        column = named[0] if named else _first_column(table, taken or [])
    seconds = table.seconds(column)
    if seconds is not None:
        table.notes.append(f"{table.names[column]!r} was turned into seconds from a run's start.")
    return column, table.reals(column) if seconds is None else seconds


def _first_column(table: Table, taken: list[int]) -> int:
    """Where no name tells, the first column is the time if it behaves like one."""

    def values(column: int) -> np.ndarray:
        seconds = table.seconds(column)
        if seconds is None:
            return np.zeros(2) if table.is_text(column) else table.numbers(column).real
        return seconds

    def rises(column: int) -> bool:
        steps = np.diff(values(column))
        return bool(np.sum(steps > 0) > 0.6 * len(steps))

    free = [k for k in range(len(table.names)) if k not in taken and any(table.cells[:, k])]
    if len(free) > 1 and rises(free[0]):
        counts = np.median(np.diff(values(free[0]))) == 1 and values(free[0])[0] in (0, 1)
        # A row number in front of the true time would pass for it.
        if not (counts and len(free) > 2 and np.mean(np.diff(values(free[1])) > 0) > 0.9):
            table.notes.append(f"{table.names[free[0]]!r} was taken as the time.")
            return free[0]
    raise ValueError(
        f"{table.where}: it is not clear which of {listing(table.names)} is the time. Give its "
        "name or position with times=, or give time_step= if there is none."
    )


def _passes(times: Float[np.ndarray, " row"]) -> _Rows:
    """The rows, split wherever the time starts again from its beginning."""
    rows, steps = np.arange(len(times)), np.diff(times)
    if np.sum(steps < 0) > np.sum(steps > 0):
        times, steps = -times, -steps
    starts = [0]
    for row in np.flatnonzero(steps < 0) + 1:
        if times[row] < times[starts[-1] + 1]:
            starts.append(int(row))
    parts = np.split(rows, starts[1:])
    # Rows in no order are one pass; they are sorted or refused later.
    orderly = min(map(len, parts)) > 1 and np.sum(steps < 0) < len(parts) + len(times) / 8
    return parts if orderly else [rows]


def _driven_passes(times: Float[np.ndarray, " row"]) -> _Rows:
    """No repeated parameter will betray a wrong split, so times that fill one grid are one run."""
    spacing = np.diff(np.sort(times))
    one_grid = len(spacing) and spacing[0] and np.allclose(spacing, spacing[0], rtol=0.1, atol=0)
    return [np.arange(len(times))] if one_grid else _passes(times)


def _constant_in_each_run(
    table: Table, options: Options, time: int | None, passes: _Rows
) -> list[int]:
    chosen, found, doubtful = _named(table, options), [], False
    for column in range(len(table.names) if len(passes) > 1 else 0):
        label = table.is_text(column) or is_counter(table.names[column])
        if column != time and column not in chosen and not label:
            values = table.numbers(column)
            levels = [np.unique(values[rows][np.isfinite(values[rows])]) for rows in passes]
            if all(len(level) == 1 for level in levels) and np.ptp(np.real(levels)) > 0:
                found.append(column)
            elif 0 < np.count_nonzero(np.diff(values)) <= len(passes) + 1 < len(values) / 2:
                # Nearly constant: a parameter with a typing error, or a stepped input.
                doubtful = True
                break
    if doubtful or not (found or options.driven):
        other = (
            "If there are none, give params=[]."
            if options.driven
            else "If the file is one run, read its folder with a runs.csv, or a pattern such as "
            f"'run_{{rate}}.csv'. {OR_DRIVEN}"
        )
        raise ValueError(
            f"{table.where}: it is not clear which of {listing(table.names)} are parameters. Name "
            f"them with params=. {other}"
        )
    if found:
        names = listing([table.names[column] for column in found])
        table.notes.append(f"{names}, constant in each run, gave the parameters.")
    return found


def _all_rows(
    table: Table,
    options: Options,
    time: int | None,
    times: Float[np.ndarray, " row"],
    params: list[int],
) -> Raw:
    """The states and the controls of the whole table, as one run."""
    controls = pick_all(options.controls or [], table.names, table.where)
    taken = [*params, *controls, *([] if time is None else [time])]
    columns = pick_all(options.states, table.names, table.where)
    if options.states is None:
        free = [column for column in columns if column not in taken]
        columns = [column for column in free if not is_label(table, column)]
        if unused := [table.names[column] for column in sorted(set(free) - set(columns))]:
            table.notes.append(f"Left out as labels or empty: {listing(unused)}.")
    if not columns or len({*columns, *taken}) < len(columns) + len(taken):
        role, option = (", the controls", " controls=,") if controls else ("", "")
        raise ValueError(
            f"{table.where} has the columns {listing(table.names)}. The time, the parameters{role} "
            f"and the states each need their own: check times=, params=,{option} states= and "
            "delimiter=."
        )
    names, units = ([labels[column] for column in columns] for labels in (table.names, table.units))
    states = np.column_stack([table.numbers(column) for column in columns])
    signals = np.column_stack([table.reals(column) for column in controls]) if controls else None
    return Raw(
        [Run(np.empty(0), times, states, table.where, table.lines, "line", signals)],
        _fields(names, units),
        channel_names=names,
        control_names=[table.names[column] for column in controls] or None,
        units=["" if time is None else table.units[time], *units]
        + [table.units[column] for column in controls],
        notes=table.notes,
    )


def is_label(table: Table, column: int) -> bool:
    if table.is_text(column) or plain(table.names[column]) in COUNTERS - {"no"}:
        return True
    # pandas writes its index as a first column without a name.
    unnamed = column == 0 and table.names[0] == "column 0" and table.names[1:2] != ["column 1"]
    return unnamed and all(cell.isdigit() for cell in table.cells[:, 0])


def _fields(names: list[str], units: list[str]) -> dict[str, slice]:
    """A field a column, but one for adjacent numbered columns of the same quantity."""

    def quantity(column: int) -> tuple[str, str | int]:
        name = split_unit(names[column])[0]
        stem = re.sub(r"[\W_]*\d[\d\W_e]*$", "", name)
        shared = stem != name and (units[column] or len(names) > _FEW)
        return (
            ("states" if stem in ("", "column") else stem, units[column])
            if shared
            else (name, column)
        )

    groups = [(key[0], list(run)) for key, run in itertools.groupby(range(len(names)), quantity)]
    labels = without_units([stem if len(run) > 1 else names[run[0]] for stem, run in groups])
    return fields_of(labels, [len(run) for _, run in groups])
