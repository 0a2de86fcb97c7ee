"""Steady runs from tables and from a file each: a row a run, or a row a place."""

import dataclasses
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from jaxtyping import Float

from .arrays.formats import snapshot_arrays
from .folder import Files
from .options import Options, is_coordinate, is_time, listing, pick_all, plain, without_units
from .raw import Raw, rows_by_key, steady_run
from .snapshot_files import Fields, stacked, table_fields, table_of
from .tables.columns import all_rows, is_label, states_and_controls, without_padding
from .tables.table import Table
from .tables.time_column import counts_time, names_a_moment

# Without a header, a table of more columns is one field on a grid.
_MOST_FIELDS = 8
_NUMBERING = re.compile("node|cell")


def read_steady_files(files: Files, where: str, options: Options) -> Raw:
    options.refuse("one file a steady run", "axes")
    notes, units = list(files.notes), dict[str, str]()

    def part(path: Path) -> tuple[Fields, Fields]:
        if (table := table_of(path, options)) is None:
            return snapshot_arrays(path, options, notes) or {}, {}
        return _one_run(table, options, notes, units)

    origins = list(map(str, files.paths))
    raw = _joined(files.params, map(part, files.paths), origins, where, options, notes)
    return dataclasses.replace(raw, param_names=files.param_names)


def read_steady_table(table: Table, options: Options) -> Raw:
    """One table that holds all runs, with their parameters in every row."""
    table, columns = without_padding(table), list(table.params)
    if options.params is not None:
        columns = pick_all(options.params, table.names, table.where)
    options.doubt(not columns)
    if not columns:
        raise ValueError(
            f"{table.where}: it is not clear which of {listing(table.names)} are parameters, and "
            "which results. Name the parameters with params=."
        )
    options.doubt(any(is_time(name) or names_a_moment(name) for name in table.names))
    params, taken = table.parameters(columns), [*columns, *states_and_controls(table, options)]
    groups = rows_by_key(map(tuple, params.tolist()))
    others = [name for k, name in enumerate(table.names) if k not in taken]
    along = any(is_coordinate(name) or counts_time(name) for name in others)
    mostly_single = 2 * sum(len(rows) == 1 for rows in groups) > len(groups)
    if along and not mostly_single:
        notes, units = list[str](), dict[str, str]()
        tables = [table.take(np.array(rows)) for rows in groups]
        origins = [f"{table.where}, {table.place_name} {each.lines[0]}" for each in tables]
        parts = (_one_run(each, options, notes, units, columns) for each in tables)
        points = params[[rows[0] for rows in groups]]
        raw = _joined(points, parts, origins, table.where, options, notes)
    else:
        options.doubt(not mostly_single)
        raw = all_rows(table, options, None, np.zeros(len(params)), columns)
        whole, raw.steady = raw.runs.pop(), True
        for row, point in enumerate(params):
            raw.runs.append(dataclasses.replace(whole.take(np.array([row])), params=point))
    raw.param_names = without_units([table.names[column] for column in columns])
    return raw


def _one_run(
    table: Table,
    options: Options,
    notes: list[str],
    units: dict[str, str],
    params: Iterable[int] = (),
) -> tuple[Fields, Fields]:
    """The fields of one run's rows, and their coordinates."""
    named = states_and_controls(table, options)
    if both := [table.names[k] for k in params if k in named]:
        raise ValueError(f"{listing(both)} is named twice. Check params= and states=.")
    free = [k for k in range(len(table.names)) if k not in (*params, *named)]
    clocks = [k for k in free if counts_time(table.names[k])]
    options.doubt(clocks or any(map(names_a_moment, table.names)))
    # In a single row, a time is a result, such as a delay.
    clocks = clocks if len(table.lines) > 1 else []
    if varying := [k for k in clocks if len(set(table.cells[:, k])) > 1]:
        table = _last_rows(table, varying[0], free, notes)
    if options.states is None and (table.has_header or len(table.names) <= _MOST_FIELDS):
        free = [k for k in free if k not in clocks]
        sites = [k for k in free if is_coordinate(table.names[k]) and len(table.lines) > 1]
        if labels := [k for k in free if k not in sites and is_label(table, k)]:
            notes.append(f"Left out as labels: {listing([table.names[k] for k in labels])}.")
        chosen = [k for k in free if k not in (*sites, *labels)]
        if not chosen:
            raise ValueError(
                f"{table.where} has the columns {listing(table.names)}. Name the results with "
                "states=."
            )
        options = dataclasses.replace(options, states=chosen)
    fields, coordinates = table_fields(table, options, notes, units)
    placing = [k for k, name in enumerate(table.names) if name in coordinates and k not in params]
    points = table.parameters(placing, "coordinate")
    coordinates = {table.names[k]: x for k, x in zip(placing, points.T, strict=True)}
    # Rows are surely no times only if each has a place of its own.
    options.doubt(len(set(map(tuple, points.tolist()))) < len(points))
    return fields, coordinates


def _last_rows(table: Table, clock: int, free: list[int], notes: list[str]) -> Table:
    """A steady solver logs its iterations, and the last is the solution."""
    name, cells = table.names[clock], table.cells[:, clock]
    last = np.flatnonzero(cells == cells[-1])
    falls = not table.is_text(clock) and (np.diff(table.reals(clock)) < 0).any()
    placed = any(is_coordinate(table.names[k]) for k in free)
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
    options.doubt(len(origins) < 2)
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
