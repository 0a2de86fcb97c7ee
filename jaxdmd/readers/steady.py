"""Steady runs from tables and from a file each: a row a run, or a row a place."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from .arrays.formats import snapshot_arrays
from .folder import Files
from .options import Options, is_coordinate, is_time, listing, pick_all, plain, without_units
from .raw import Raw, rows_by_key, steady_run
from .snapshot_files import SAME_PLACE, Fields, stacked, table_fields, table_of
from .tables.columns import all_rows, is_label, states_and_controls, without_padding
from .tables.numerals import is_number
from .tables.run_labels import run_labels
from .tables.table import Table
from .tables.time_column import counts_time, names_a_moment
from .units import split_unit

# Without a header, a table of more columns is one field on a grid.
_MOST_FIELDS = 8
# Tables are kept for a second look up to this many cells in all, some 400 MB.
_KEPT_CELLS = 5_000_000
_NUMBERING = re.compile("node|cell")
# What solvers and people write in place of a result.
_FAILED = re.compile(
    r"(fail(ed|ure)?|err(or)?|diverged|(not|non|un)[ _-]?converged|crashed|aborted|timed?[ _]?out)"
    r"[.!]?",
    re.IGNORECASE,
)


def read_steady_files(files: Files, where: str, options: Options) -> Raw:
    options.refuse("one file a steady run", "axes")
    notes, units = list(files.notes), dict[str, str]()

    def table_in(path: Path) -> Table | None:
        table = table_of(path, options)
        return table and _with_failures_missing(table)

    # Judging R takes the first table, or all if it is a radius, and parsing is the slow part.
    kept: dict[Path, Table] = {}

    def first_look(path: Path) -> Table | None:
        table = table_in(path)
        if table and len(kept) * table.cells.size < _KEPT_CELLS:
            kept[path] = table
        return table

    r_is_result = _is_r_a_result(map(first_look, files.paths), options, notes)

    def part(path: Path) -> tuple[Fields, Fields]:
        if (table := kept.pop(path, None) or table_in(path)) is None:
            return snapshot_arrays(path, options, notes) or {}, {}
        return _one_run(table, _coordinates(table, r_is_result), options, notes, units)

    origins = list(map(str, files.paths))
    raw = _joined(files.params, map(part, files.paths), origins, where, options, notes)
    return dataclasses.replace(raw, param_names=files.param_names)


def read_steady_table(table: Table, options: Options) -> Raw:
    """One table that holds all runs, with their parameters in every row."""
    table, columns = without_padding(table), list(table.params)
    if options.params is not None:
        columns = pick_all(options.params, table.names, table.where)
    options.end_guess_if(not columns)
    if not columns:
        raise ValueError(
            f"{table.where}: it is not clear which of {listing(table.names)} are parameters, and "
            "which results. Name the parameters with params=."
        )
    options.end_guess_if(any(is_time(name) or names_a_moment(name) for name in table.names))
    params, taken = table.parameters(columns), [*columns, *states_and_controls(table, options)]
    table, notes = _with_failures_missing(table), list[str]()
    groups = rows_by_key(map(tuple, params.tolist()))
    tables = [table.take(np.array(rows)) for rows in groups]
    mostly_single = 2 * sum(len(rows) == 1 for rows in groups) > len(groups)
    r_is_result = mostly_single or _is_r_a_result(tables, options, notes, columns)
    coordinates = _coordinates(table, r_is_result)
    clocks = [k for k, name in enumerate(table.names) if counts_time(name)]
    # Rows with equal parameters are the places or the iterations of one run, or else repeats.
    if not mostly_single and {*coordinates, *clocks} - set(taken):
        units: dict[str, str] = {}
        origins = [f"{table.where}, {table.place_name} {each.lines[0]}" for each in tables]
        parts = (_one_run(each, coordinates, options, notes, units, columns) for each in tables)
        points = params[[rows[0] for rows in groups]]
        raw = _joined(points, parts, origins, table.where, options, notes)
    else:
        options.end_guess_if(not mostly_single)
        table.notes.extend(notes)
        raw = _row_a_run(table, columns, options)
    raw.param_names = without_units([table.names[column] for column in columns])
    return raw


def _with_failures_missing(table: Table) -> Table:
    """Among numbers, a word such as "failed" becomes NaN. In a column of text it is only noted."""
    cells = table.cells.copy()
    for name, column in zip(table.names, cells.T, strict=True):
        rows = [row for row, cell in enumerate(column) if _FAILED.fullmatch(cell)]
        if rows and any(map(is_number, column)):
            column[rows] = "nan"
        elif rows:
            table.notes.append(
                f"{table.where}: {name!r} reads {column[rows[0]]!r} in {len(rows)} row(s), first "
                f"in {table.place_name} {table.lines[rows[0]]}. Any numbers there are taken as "
                "results: delete the rows of runs that failed."
            )
    return dataclasses.replace(table, cells=cells)


def _is_r(name: str) -> bool:
    return split_unit(name)[0] == "R"


def _is_r_a_result(
    runs: Iterable[Table | None], options: Options, notes: list[str], params: Sequence[int] = ()
) -> bool:
    """A capital R is a resistance or a reflectance as often as a radius, which all runs share."""
    first = None
    for table in runs:
        if table is None:
            return False
        column = next((k for k, name in enumerate(table.names) if _is_r(name)), None)
        if column is None or column in params or table.is_text(column):
            return False
        if column in states_and_controls(table, options):
            return True
        values = table.numbers(column)
        if np.isnan(values).all():
            continue
        first = values if first is None else first
        if len(values) != len(first) or not np.allclose(values, first, rtol=SAME_PLACE, atol=0):
            if len(values) > 1:
                notes.append(f"{table.names[column]!r} differs between runs, so is no coordinate.")
            return True
    return False


def _coordinates(table: Table, r_is_result: bool) -> list[int]:
    named = [k for k, name in enumerate(table.names) if is_coordinate(name)]
    return [k for k in named if not (r_is_result and _is_r(table.names[k]))]


def _row_a_run(table: Table, params: list[int], options: Options) -> Raw:
    labels = [k for k in run_labels(table) if k not in params and not is_label(table, k)]
    labels = labels if options.states is None else []
    if labels:
        table.notes.append(f"Left out as labels: {listing([table.names[k] for k in labels])}.")
    raw = all_rows(table, options, None, np.zeros(len(table.lines)), [*params, *labels])
    [whole] = raw.runs
    runs = [
        dataclasses.replace(whole.take(np.array([row])), params=point)
        for row, point in enumerate(table.parameters(params))
    ]
    return dataclasses.replace(raw, runs=runs, steady=True)


def _one_run(
    table: Table,
    coordinates: list[int],
    options: Options,
    notes: list[str],
    units: dict[str, str],
    params: Sequence[int] = (),
) -> tuple[Fields, Fields]:
    """The fields of one run's rows, and their coordinates."""
    named = states_and_controls(table, options)
    if both := [table.names[k] for k in params if k in named]:
        raise ValueError(f"{listing(both)} is named twice. Check params= and states=.")
    free = [k for k in range(len(table.names)) if k not in (*params, *named)]
    clocks = [k for k in free if counts_time(table.names[k])]
    options.end_guess_if(clocks or any(map(names_a_moment, table.names)))
    # In a single row, a time is a result, such as a delay.
    clocks = clocks if len(table.lines) > 1 else []
    if varying := [k for k in clocks if len(set(table.cells[:, k])) > 1]:
        table = _last_rows(table, varying[0], any(k in free for k in coordinates), notes)
    if options.states is None and (table.has_header or len(table.names) <= _MOST_FIELDS):
        free = [k for k in free if k not in clocks]
        results = [k for k in free if k not in coordinates or len(table.lines) == 1]
        numbering = run_labels(table)
        if labels := [k for k in results if k in numbering or is_label(table, k)]:
            notes.append(f"Left out as labels: {listing([table.names[k] for k in labels])}.")
        chosen = [k for k in results if k not in labels]
        if not chosen:
            raise ValueError(
                f"{table.where} has the columns {listing(table.names)}. Name the results with "
                "states=."
            )
        options = dataclasses.replace(options, states=chosen)
    fields, sites = table_fields(table, coordinates, options, notes, units)
    placing = [k for k, name in enumerate(table.names) if name in sites and k not in params]
    points = table.parameters(placing, "coordinate")
    sites = {table.names[k]: x for k, x in zip(placing, points.T, strict=True)}
    # Rows are surely no times only if each has a place of its own.
    options.end_guess_if(len(set(map(tuple, points.tolist()))) < len(points))
    return fields, sites


def _last_rows(table: Table, clock: int, placed: bool, notes: list[str]) -> Table:
    """A steady solver logs its iterations, and the last is the solution. If the rows are
    `placed` by coordinates, an iteration has several."""
    name, cells = table.names[clock], table.cells[:, clock]
    last = np.flatnonzero(cells == cells[-1])
    falls = not table.is_text(clock) and (np.diff(table.reals(clock)) < 0).any()
    if falls or (placed and len(last) == 1):
        raise ValueError(
            f"{table.where}: it is not clear whether {name!r} counts time or is a result. Name it "
            "in states= if it is one. Otherwise keep only the rows of the steady state."
        )
    notes.append(f"The last {name!r} of each run was taken as its steady state.")
    return table.take(last if placed else last[-1:])


def _joined(
    params: Float[np.ndarray, "run param"],
    parts: Iterable[tuple[Fields, Fields]],
    origins: list[str],
    where: str,
    options: Options,
    notes: list[str],
) -> Raw:
    # Only a second run shows that the coordinates stay the same.
    options.end_guess_if(len(origins) < 2)
    states, fields, sites = stacked(parts, origins, where, options, notes)
    runs = list(map(steady_run, params, states, origins))
    return Raw(runs, fields, steady=True, notes=notes, points=_points(sites))


def _points(sites: Fields) -> Float[np.ndarray, "node dimension"] | None:
    """None where the coordinates do not tell the places apart."""
    axes = sorted((name for name in sites if not _NUMBERING.match(plain(name))), key=plain)
    if not 0 < len(axes) <= 3:
        return None
    points = np.column_stack([sites[name] for name in axes])
    return points if np.ptp(points, axis=0).any() else None
