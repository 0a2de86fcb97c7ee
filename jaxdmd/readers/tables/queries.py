"""The tables that a driven model is asked with: its controls, and its first states."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact

from ..options import Options, is_time, listing, plain
from ..raw import Raw, Run
from ..repairs import repair
from ..units import same_unit, split_unit
from .columns import is_label
from .table import Table, read_table
from .time_column import time_column, times_in

# The share of all times that a jump takes: too short to matter, and long enough to tell apart.
_JUMP = 1e-8


class QueryTable(NamedTuple):
    times: Float[np.ndarray, " time"] | None
    values: Inexact[np.ndarray, "time column"]
    notes: list[str]


def read_controls(
    path: Path, names: Sequence[str] | None, count: int, options: Options
) -> QueryTable:
    """A time column and `count` controls, repaired as those of a training run are."""
    table = _table(path, options)
    found = _by_name(table, names)
    try:
        time, times = time_column(table, options)
    except ValueError:
        if sum(map(is_time, table.names)) == 1:
            raise
        time = None
    if time is None or time in (found or ()):
        raise ValueError(
            f"{path} has the columns {listing(table.names)}, and needs one with the times of the "
            "controls. Call that one, and no other, 'time'."
        )
    columns = found or _in_order(table, names, count, time, "control")
    signals = np.column_stack([table.reals(column) for column in columns])
    # A time that is written twice with different controls is a jump, and no restart.
    jumps = np.append(False, (np.diff(times) == 0) & np.diff(signals, axis=0).any(axis=1))
    times = np.where(jumps, times + _JUMP * (np.nanmax(times) - np.nanmin(times)), times)
    run = Run(np.empty(0), times, signals[:, :0], table.where, table.lines, "line", signals)
    raw = Raw([run], control_names=[table.names[column] for column in columns], notes=table.notes)
    [run] = repair(raw, options)
    assert run.controls is not None
    return QueryTable(run.times, run.controls, raw.notes)


def read_initial(
    path: Path,
    names: Sequence[str],
    options: Options,
    required: bool,
    missing: Bool[np.ndarray, " channel"] | bool = False,
) -> QueryTable:
    """A row of all channels for each of the first times, which a column may give. Unless the
    `names` are `required`, the order of the columns can stand in for them. The channels that
    the model is `missing` need no values."""
    table, count = _table(path, options), len(names)
    columns = _by_name(table, names)
    timed = [k for k, name in enumerate(table.names) if is_time(name) and k not in (columns or ())]
    if not table.has_header and len(table.names) == count + 1 and 0 not in (columns or ()):
        timed = [0]
        table.notes.append(f"{path} has no header. Its first column was taken as the time.")
    time = timed[0] if timed else None
    columns = columns or _in_order(table, names if required else None, count, time, "channel")
    values = np.column_stack([table.numbers(column) for column in columns])
    for row, index in np.argwhere(~np.isfinite(values) & np.logical_not(missing)).tolist():
        table.refuse(row, columns[index], "is no state. Give a number in every row")
    if time is None:
        return QueryTable(None, values, table.notes)
    times = times_in(table, time, options)
    rising = np.isfinite(times) & (np.diff(times, prepend=-np.inf) > 0)
    for row in np.flatnonzero(~rising).tolist():
        table.refuse(row, time, "is missing, or not later than the time before. Correct it")
    return QueryTable(times, values, table.notes)


def _table(path: Path, options: Options) -> Table:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Give a table, such as a CSV file.")
    return read_table(path, options)


def _by_name(table: Table, names: Sequence[str] | None) -> list[int] | None:
    """The column of each name, if all are there. The closest spelling wins."""
    spellings: tuple[Callable[[str], str], ...] = (
        str,
        lambda name: split_unit(name)[0],
        # The time t must not pass for a temperature T.
        lambda name: "" if is_time(name) else plain(name),
    )
    indexes: list[dict[str, list[int]]] = [{} for _ in spellings]
    for spelling, index in zip(spellings, indexes, strict=True):
        for column, name in enumerate(table.names):
            index.setdefault(spelling(name), []).append(column)
    columns = []
    for name in names or ():
        matches = (index.get(each(name)) for each, index in zip(spellings, indexes, strict=True))
        if (found := next(filter(None, matches), None)) is None:
            return None
        if len(found) > 1:
            raise ValueError(f"{table.where} has {len(found)} columns called {name!r}. Keep one.")
        unit = split_unit(table.names[found[0]])[1] or table.units[found[0]]
        expected = split_unit(name)[1]
        if not same_unit(unit, expected):
            raise ValueError(
                f"{table.where} gives {table.names[found[0]]!r} in {unit}, but the model takes "
                f"{name!r}. Convert the column."
            )
        columns.append(found[0])
    return columns if columns and len(set(columns)) == len(columns) else None


def _in_order(
    table: Table, names: Sequence[str] | None, count: int, time: int | None, kind: str
) -> list[int]:
    """Where the model or the table has no names, the order alone tells the columns apart."""
    columns = [k for k in range(len(table.names)) if k != time and not is_label(table, k)]
    held = f"{table.where} has the columns {listing(table.names)}"
    if names and table.has_header and not all(name.startswith("column ") for name in names):
        raise ValueError(f"{held}, and the model needs {listing(names)}. Add or rename columns.")
    if len(columns) != count:
        raise ValueError(
            f"{held}. The model has {count} {kind}(s), which no names can be matched with: give "
            "exactly that many columns beside the time, in the model's order."
        )
    if count > 1 and (names or table.has_header):
        order = f": {listing(names)}" if names else ""
        table.notes.append(f"The columns of {table.where} were taken in the model's order{order}.")
    return columns
