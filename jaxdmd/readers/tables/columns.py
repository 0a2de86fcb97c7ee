"""From the columns of a table to runs: which is the time, and what each other one holds."""

import dataclasses
import itertools
import re
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from ..options import (
    COUNTERS,
    OR_DRIVEN,
    OR_STEADY,
    Options,
    is_counter,
    listing,
    pick,
    pick_all,
    plain,
    without_units,
)
from ..raw import Raw, Run, fields_of, rows_by_key
from ..units import split_unit
from .angles import wrapping_note
from .index import is_unnamed_index
from .table import Table
from .text import SAMPLE
from .time_column import (
    Rows,
    is_row_counter,
    split_at_resets,
    split_driven,
    time_column,
    unit_of_time,
)

# Beyond this many columns, numbered ones are taken as the points of a mesh.
_MOST_SEPARATE = 16
_ROW_COUNTERS = {"id", "index", "#"}


def single_run(table: Table, options: Options) -> Raw:
    """A table that is one run, whose parameters come from elsewhere."""
    if table.params:
        raise ValueError(f"{table.where} holds a sweep of several runs. Read it by itself.")
    table = without_padding(table)
    return all_rows(table, options, *time_column(table, options), [])


def long_table(table: Table, options: Options) -> Raw:
    """A table that holds all runs, with any parameters in every row."""
    table, given = without_padding(table), list(table.params)
    if options.params is not None:
        given = pick_all(options.params, table.names, table.where)
    time, times = time_column(table, options, given)
    table = _filled_down(table, split_at_resets(times))
    # Driven runs may share their parameters, so that only a counter tells them apart.
    counters = _run_counters(table, options) if options.driven else []
    labels = [tuple(row) for row in table.cells[:, counters].tolist()]
    columns = given
    if options.params is None and not given:
        columns = _constant_in_each_run(table, options, time, _runs(labels, times, split_at_resets))
    raw = all_rows(table, options, time, times, columns)
    raw.param_names = without_units([table.names[column] for column in columns])
    whole, params = raw.runs.pop(), table.parameters(columns)
    dated = time is not None and table.holds_dates(time)
    keys = [(*point, *label) for point, label in zip(params.tolist(), labels, strict=True)]
    for rows in _runs(keys, times, split_driven if options.driven else split_at_resets):
        # Times that come from `time_step` or from dates count from the start of each run.
        t = times[: len(rows)] if time is None else times[rows]
        t = t - t.min() if dated else t
        raw.runs.append(dataclasses.replace(whole.take(rows), params=params[rows[0]], times=t))
    if options.driven and len(raw.runs) > len(np.unique(params, axis=0)):
        names = listing([table.names[column] for column in counters])
        sign = f"{names} changes or " * bool(counters) + "the time starts again"
        raw.notes.append(f"{table.where} was split into {len(raw.runs)} runs, where {sign}.")
    return raw


def without_padding(table: Table) -> Table:
    """A row that holds only its own number is empty."""
    counted = table.take(np.arange(min(len(table.lines), SAMPLE)))
    others = [k for k in range(len(table.names)) if not is_row_counter(counted, k)]
    if len(others) in (0, len(table.names)):
        return table
    others = [k for k in others if counted.holds_dates(k) or not counted.is_text(k)] or others
    return table.take((table.cells[:, others] != "").any(axis=1))


def _filled_down(table: Table, runs: Rows) -> Table:
    """A value that stands only in the first row of each run, as in merged cells, holds for it."""
    if len(runs) < 2:
        return table
    starts, lengths, cells = [rows[0] for rows in runs], list(map(len, runs)), table.cells.copy()
    for column in range(len(table.names)):
        if np.flatnonzero(cells[:, column] != "").tolist() == starts:
            cells[:, column] = np.repeat(cells[starts, column], lengths)
    return dataclasses.replace(table, cells=cells)


def _runs(
    keys: list[tuple], times: Float[np.ndarray, " row"], split: Callable[[np.ndarray], Rows]
) -> Rows:
    """The rows of each run: those with one key, until the time starts again."""
    return [rows[part] for rows in map(np.array, rows_by_key(keys)) for part in split(times[rows])]


def _run_counters(table: Table, options: Options) -> list[int]:
    """The columns that number the runs, and not the rows."""
    named, found = states_and_controls(table, options), []
    for column, name in enumerate(table.names):
        if is_counter(name) and column not in named and is_label(table, column):
            cells = table.cells[:, column]
            # Rows that are counted anew in each run repeat their numbers too, but never in a row.
            cells = cells if plain(name) in _ROW_COUNTERS else np.sort(cells)
            if all(cells) and (cells[1:] == cells[:-1]).any():
                found.append(column)
    return [column for column in found if plain(table.names[column]) not in _ROW_COUNTERS] or found


def states_and_controls(table: Table, options: Options) -> list[int]:
    """The columns that the user named as such."""
    keys = [*(options.states or ()), *(options.controls or ())]
    return [pick(key, table.names, table.where) for key in keys]


def _constant_in_each_run(
    table: Table, options: Options, time: int | None, runs: Rows
) -> list[int]:
    chosen, found, doubtful = states_and_controls(table, options), [], False
    for column in range(len(table.names) if len(runs) > 1 else 0):
        label = table.is_text(column) or is_counter(table.names[column])
        if column != time and column not in chosen and not label:
            values = table.numbers(column)
            levels = [np.unique(values[rows][np.isfinite(values[rows])]) for rows in runs]
            if all(len(level) == 1 for level in levels) and np.ptp(np.real(levels)) > 0:
                found.append(column)
            elif 0 < np.count_nonzero(np.diff(values)) <= len(runs) + 1 < len(values) / 2:
                # Nearly constant: a parameter with a typing error, or a stepped input.
                doubtful = True
                break
    if doubtful or not (found or options.driven):
        other = (
            "If there are none, give params=[]."
            if options.driven
            else "If the file is one run, read its folder with a runs.csv, or a pattern such as "
            f"'run_{{rate}}.csv'. {OR_DRIVEN} {OR_STEADY}"
        )
        raise ValueError(
            f"{table.where}: it is not clear which of {listing(table.names)} are parameters. Name "
            f"them with params=. {other}"
        )
    if found:
        names = listing([table.names[column] for column in found])
        table.notes.append(f"{names}, constant in each run, gave the parameters.")
    return found


def all_rows(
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
        columns = [
            column for column in free if not (is_label(table, column) or _is_setting(table, column))
        ]
        if not columns and (columns := [k for k in free if _may_be_a_state(table, k)]):
            counts = listing([table.names[k] for k in columns])
            table.notes.append(f"{counts} may only count the rows, but there is no other state.")
        indent = [0] if table.names[0] == "column 0" and not any(table.cells[:, 0]) else []
        if unused := [table.names[k] for k in sorted(set(free) - {*columns, *indent})]:
            table.notes.append(f"Left out as labels, settings or empty: {listing(unused)}.")
    if not columns or len({*columns, *taken}) < len(columns) + len(taken):
        role, option = (", the controls", " controls=,") if controls else ("", "")
        raise ValueError(
            f"{table.where} has the columns {listing(table.names)}. The time, the parameters{role} "
            f"and the states each need their own: check times=, params=,{option} states= and "
            "delimiter=."
        )
    names, units = ([labels[column] for column in columns] for labels in (table.names, table.units))
    states = np.column_stack([table.numbers(column) for column in columns])
    table.notes.extend(() if options.steady else wrapping_note(states, names))
    signals = np.column_stack([table.reals(column) for column in controls]) if controls else None
    return Raw(
        [Run(np.empty(0), times, states, table.where, table.lines, table.place_name, signals)],
        _fields(names, units),
        channel_names=names,
        control_names=[table.names[column] for column in controls] or None,
        units=["" if time is None else unit_of_time(table, time), *units]
        + [table.units[column] for column in controls],
        notes=table.notes,
    )


def is_label(table: Table, column: int) -> bool:
    # NO may be nitric oxide, so such a column is a label only if it counts the rows.
    if table.is_text(column) or plain(table.names[column]) in COUNTERS - {"no"}:
        return True
    return is_row_counter(table, column) or is_unnamed_index(table, column)


def _may_be_a_state(table: Table, column: int) -> bool:
    name = table.names[column]
    return is_row_counter(table, column) and plain(name) not in {*COUNTERS, "column 0"} - {"no"}


def _is_setting(table: Table, column: int) -> bool:
    """Instruments write a setting, such as a scan rate, into the first row alone."""
    return len(table.lines) > 2 and not any(table.cells[1:, column])


def _fields(names: list[str], units: list[str]) -> dict[str, slice]:
    """A field a column, but one for adjacent numbered columns of the same quantity."""

    def quantity(column: int) -> tuple[str, str | int]:
        name = split_unit(names[column])[0]
        stem = re.sub(r"[\W_]*\d[\d\W_e]*$", "", name)
        shared = stem != name and (units[column] or len(names) > _MOST_SEPARATE)
        if not shared:
            # The position is a key that no neighbour has.
            return name, column
        return "states" if stem in ("", "column") else stem, units[column]

    labels, widths = [], []
    for (stem, _), group in itertools.groupby(range(len(names)), quantity):
        columns = list(group)
        labels.append(stem if len(columns) > 1 else names[columns[0]])
        widths.append(len(columns))
    return fields_of(without_units(labels), widths)
