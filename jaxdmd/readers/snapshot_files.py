"""One file a snapshot, as in `Re_{Re}/w_{time}.csv`."""

import dataclasses
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from jaxtyping import Inexact

from ..utils.memory import require_memory_to_read
from .arrays.formats import array_format, read_array_file, snapshot_arrays, snapshot_time
from .folder import Files, is_snapshot_time
from .meshes.series import usual_gap
from .options import (
    Options,
    is_coordinate,
    is_time,
    listing,
    pick_all,
    refuse_controls,
    without_units,
)
from .origins import from_like_dates, from_one_date, in_one_unit
from .raw import JITTER, Raw, Run, fields_of, known_times, size_of
from .tables.columns import is_label
from .tables.numerals import is_number
from .tables.sheets import tables_in
from .tables.table import UPRIGHT, Table, parse_table, read_table
from .tables.time_column import hinted_time, starts_with_steps
from .tables.workbook import is_workbook, read_sheets
from .units import same_unit

Fields = dict[str, Inexact[np.ndarray, " channel"]]
# Relative. Exports of one point may differ in their last digits.
SAME_PLACE = 1e-6


def with_times_apart(files: Files) -> Files:
    """The files with `{time}` as their time, and no longer a parameter."""
    column = next(k for k, name in enumerate(files.param_names) if is_snapshot_time(name))
    return dataclasses.replace(
        files,
        params=np.delete(files.params, column, axis=1),
        param_names=[name for k, name in enumerate(files.param_names) if k != column],
        times=files.params[:, column],
    )


def has_own_times(path: Path, options: Options, other: Path | None = None) -> bool:
    """Then the file is a run, and the time in its name a parameter, such as an exposure. `other`
    would be another snapshot of the same run."""
    if options.times is not None:
        return True
    if is_workbook(path) or not array_format(path):
        return _has_time_in_a_column_or_row(path, other or path, options)
    try:
        # With a step, any matrix would pass for a run, unless its axes are declared.
        step = options.time_step if options.axes else None
        as_run = dataclasses.replace(options, params=None, time_step=step)
        raw = read_array_file(path, as_run, single=True)
    except ValueError:
        return False
    return raw is not None and len(raw.runs[0].times) > 1


def has_coordinates(path: Path, options: Options) -> bool:
    """Then the rows of a table are places, and no times."""
    try:
        table = table_of(path, options)
    except ValueError:
        return False
    return table is not None and any(map(is_coordinate, table.names))


def _has_time_in_a_column_or_row(path: Path, other: Path, options: Options) -> bool:
    def table(path: Path, options: Options) -> Table:
        if is_workbook(path):
            return next(iter(tables_in(read_sheets(path, options, []), options, []).values()))
        return read_table(path, options)

    def is_timed(options: Options) -> bool:
        return _has_time_column(table(path, options), lambda: table(other, options), options)

    try:
        if is_timed(options):
            return True
    except ValueError:
        # A snapshot may only look as if its time ran along the columns. If it is broken, reading
        # it upright says so.
        pass
    return is_timed(dataclasses.replace(options, axes=UPRIGHT))


def _has_time_column(table: Table, other: Callable[[], Table], options: Options) -> bool:
    timed = [k for k, name in enumerate(table.names) if is_time(name)]
    if any(len(set(table.cells[:, column])) > 1 for column in timed):
        return True
    # Beside coordinates, a column in seconds is a field, such as an age.
    if is_coordinate(table.names[0]):
        return False
    varying = [k for k, cells in enumerate(table.cells.T) if len(set(cells)) > 1]
    hinted = hinted_time(table, options, varying) is not None
    return hinted or starts_with_steps(table, other, options)


def read_snapshot_files(files: Files, where: str, options: Options) -> Raw:
    assert files.times is not None
    refuse_controls(options, "one file a snapshot")
    if options.axes is not None:
        raise ValueError(
            "axes= does not apply to one file a snapshot. Leave it out, or if each file is a run, "
            "give {time} in the pattern another name, such as {exposure}."
        )
    notes = list(files.notes)
    units: dict[str, str] = {}
    parts = (_snapshot(path, options, notes, units) for path in files.paths)
    snapshots, fields, _ = stacked(parts, list(map(str, files.paths)), where, options, notes)
    groups: dict[tuple[float, ...], list[int]] = {}
    for index in np.argsort(files.times, kind="stable").tolist():
        groups.setdefault(tuple(files.params[index].tolist()), []).append(index)
    times = None if options.time_step else _own_times(files, list(groups.values()), options, notes)
    if times is None:
        times = _times(files, list(groups.values()), options, notes)
    runs = []
    for point, rows in sorted(groups.items()):
        rows.sort(key=times.__getitem__)
        states = np.array([snapshots[row] for row in rows])
        paths = [files.paths[row] for row in rows]
        folder = os.path.commonpath(paths) or "."
        places = np.array([os.path.relpath(path, folder) for path in paths])
        runs.append(Run(np.array(point), times[rows], states, folder, places, "file"))
    return Raw(runs, fields, files.param_names, notes=notes)


def stacked(
    parts: Iterable[tuple[Fields, Fields]],
    origins: list[str],
    where: str,
    options: Options,
    notes: list[str],
) -> tuple[list[Inexact[np.ndarray, " channel"]], dict[str, slice], Fields]:
    """From the fields and coordinates of each snapshot: their states, and what all share."""
    parts = iter(parts)
    first, sites = next(parts)
    require_memory_to_read(3 * len(origins) * size_of(list(first.values())), where)
    snapshots = [first]
    for origin, (fields, own_sites) in zip(origins[1:], parts, strict=True):
        snapshots.append(_like(first, fields, origin, origins[0]))
        spelled = {name.casefold(): values for name, values in own_sites.items()}
        for name, ours in sites.items():
            theirs = own_sites.get(name, spelled.get(name.casefold()) if options.steady else None)
            if theirs is not None and not np.allclose(ours, theirs, rtol=SAME_PLACE, atol=0):
                raise ValueError(
                    f"{origin} and {origins[0]} differ in the coordinate {name!r}. Export all "
                    "snapshots at the same points in the same order, or if the points move, name "
                    "the coordinates in states=."
                )
    names = list(first)
    if options.states is None:
        fixed = [n for n in names if all(np.array_equal(s[n], first[n]) for s in snapshots)]
        if 0 < len(fixed) < len(names):
            notes.append(f"Left out, as they never change: {listing(fixed)}.")
            names = [name for name in names if name not in fixed]
    states = [np.concatenate([snapshot[name] for name in names]) for snapshot in snapshots]
    return states, fields_of(without_units(names), [len(first[name]) for name in names]), sites


def _own_times(
    files: Files, runs: list[list[int]], options: Options, notes: list[str]
) -> np.ndarray | None:
    """The times in the files, if all declare one and the numbers in their names belie them."""
    assert files.times is not None
    snapshots, remarks = [], list[str]()
    for path, point in zip(files.paths, files.params, strict=True):
        if (found := snapshot_time(path)) is None:
            return None
        snapshots.append(
            Run(point, np.array(found[:1]), None, str(path), np.zeros(1), scale=found[1])
        )
    snapshots, whole = in_one_unit(snapshots, remarks), []
    for rows in runs:
        dated = from_one_date([snapshots[row] for row in rows])
        whole.append(dataclasses.replace(dated[0], times=np.hstack([x.times for x in dated])))
    if any(len(known_times(run.times)) < len(run.times) for run in whole):
        return None
    steps = np.hstack([np.diff(run.times) for run in whole])
    gaps = np.hstack([np.diff(files.times[rows]) for rows in runs])
    # Names in any one unit serve as well, and the user chose that unit.
    if not gaps.all() or np.allclose(steps / gaps, np.abs(steps / gaps)[:1], rtol=JITTER, atol=0):
        return None
    times = np.empty(len(files.paths))
    dated = from_like_dates(whole, options.time_origin, remarks)
    times[np.hstack(runs)] = np.hstack([run.times for run in dated])
    notes += [
        "Each file was taken as one snapshot, at the time that it holds: the numbers in the names "
        "are out of step with those times.",
        *(remarks or [f"They count {run.scale.text!r}." for run in whole[:1] if run.scale]),
    ]
    return times


def _times(files: Files, runs: list[list[int]], options: Options, notes: list[str]) -> np.ndarray:
    """As for numbered meshes: `time_step` is the time for the usual gap between the numbers."""
    assert files.times is not None
    gaps = set()
    for rows in runs:
        numbers = files.times[rows]
        for row in np.flatnonzero(np.diff(numbers) == 0):
            raise ValueError(
                f"{files.paths[rows[row]]} and {files.paths[rows[row + 1]]} have the same time "
                "and parameters. Narrow the pattern, or add the parameter that tells them apart."
            )
        if len(rows) > 1:
            # Rounded, so that the gaps of 0.1 in two runs compare equal.
            gaps.add(float(f"{usual_gap(numbers):.6g}"))
    note = (
        "Each file was taken as one snapshot, by the time in its name. If each is a run, give "
        "that {parameter} another name."
    )
    if options.time_step is None:
        notes.append(f"{note} If the numbers only count the steps, give time_step=.")
        return files.times
    notes.append(note)
    if len(gaps) > 1:
        raise ValueError(
            f"The files of one run are numbered {min(gaps):g} apart, and those of another "
            f"{max(gaps):g}, so time_step= is ambiguous. Leave it out, or name the files by time."
        )
    return options.time_step * files.times / min(gaps, default=1)


def _snapshot(
    path: Path, options: Options, notes: list[str], units: dict[str, str]
) -> tuple[Fields, Fields]:
    """The fields of one file, and the coordinates that are not among them. `units` gathers those
    that the files have declared."""
    if (table := table_of(path, options)) is None:
        return snapshot_arrays(path, options, notes) or {}, {}
    coordinates = [k for k, name in enumerate(table.names) if is_coordinate(name)]
    return table_fields(table, coordinates, options, notes, units)


def table_fields(
    table: Table, coordinates: list[int], options: Options, notes: list[str], units: dict[str, str]
) -> tuple[Fields, Fields]:
    """Like `_snapshot`, of a table whose rows are places. `coordinates` are columns of it."""
    path = table.where
    notes += table.notes
    columns = pick_all(options.states, table.names, table.where)
    if options.states is None:
        columns = [k for k in columns if not (is_label(table, k) or is_time(table.names[k]))]
        numbered = len(table.names) > 1 and all(map(is_number, table.names[1:]))
        if numbered or not table.has_header:
            # A matrix of values on a grid, or a list of them.
            matrix = np.column_stack([table.numbers(k) for k in columns or [0]])
            return {"states": matrix.ravel()}, {}
    if options.states is None and coordinates and set(columns) - set(coordinates):
        notes.append(f"Left out as coordinates: {listing([table.names[k] for k in coordinates])}.")
        columns = [column for column in columns if column not in coordinates]
    if not columns or len({table.names[column] for column in columns}) < len(columns):
        raise ValueError(f"{path} has the columns {listing(table.names)}. Name them with names=.")
    for name, unit in ((table.names[k], table.units[k]) for k in columns if table.units[k]):
        if not same_unit(unit, earlier := units.setdefault(name.casefold(), unit)):
            raise ValueError(
                f"{path} gives {name!r} in {unit}, but an earlier file in {earlier}. Convert one."
            )
    fields = {table.names[k]: table.numbers(k) for k in columns}
    others = [k for k in coordinates if k not in columns and not table.is_text(k)]
    sites = {table.names[k]: table.numbers(k) for k in others}
    # Points whose coordinates are among the fields may move.
    return fields, {} if set(coordinates) & set(columns) else sites


def table_of(path: Path, options: Options) -> Table | None:
    upright = dataclasses.replace(options, steady=False, axes=UPRIGHT)
    if is_workbook(path):
        sheets = read_sheets(path, options, [])
        if len(sheets) > 1:
            raise ValueError(f"{path} has {len(sheets)} sheets. Choose one with sheets=.")
        return parse_table(sheets[0].lines, sheets[0].where, upright, of_sites=True)
    return None if array_format(path) else read_table(path, upright, of_sites=True)


def _like(first: Fields, fields: Fields, path: str, first_path: str) -> Fields:
    """`fields` under the names of the first file, which may differ in letter case."""
    spelled = {name.casefold(): values for name, values in fields.items()}
    found = {name: fields.get(name, spelled.get(name.casefold())) for name in first}
    alike = {n: v for n, v in found.items() if v is not None and len(v) == len(first[n])}
    if not len(alike) == len(fields) == len(first):
        ours, theirs = (
            ", ".join(
                f"{len(values)} values of {name!r}" for name, values in list(each.items())[:9]
            )
            for each in (fields, first)
        )
        raise ValueError(
            f"{path} holds {ours}, but {first_path} holds {theirs}. Export all snapshots alike, "
            "or choose the shared fields with states=."
        )
    return alike
