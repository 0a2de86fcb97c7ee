"""Which column of a table is the time, and where that time starts again."""

import re
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from ..options import OR_STEADY, Options, is_coordinate, is_counter, is_time, listing, pick, plain
from ..raw import JITTER, is_even_when_sorted
from ..units import declared_unit, split_time_unit, split_unit, time_unit, trailing_time_unit
from .numerals import is_number, number
from .table import Table

Rows = list[Int[np.ndarray, " _"]]
# Names that stand for the time only where the column rises, and no other is plainly called so.
_LIKELY_TIME = re.compile(
    r"(flow|physical|simulation|sim|solution|total|run|rel(ative)?|abs(olute)?|date|program)"
    r"[ ./-]?time|time ?(stamp|elapsed)|elapsed(time)?|testtime|date|datum|messzeit|x value|x-axis"
)
# Names of a column that numbers the rows, where it does.
_ROW_NUMBER = re.compile(
    r"((time|data|sample|record|row|scan|line) ?)?"
    r"(step|point|pt|iter(ation)?|sample|record|rec|reading|row|scan|frame|sequence"
    r"|count(er)?|index|n[or]?)"
    r"s?\.? ?(#|no\.?|number|id|index)?"
)
# Symbols of a scaled time. As a first column, they come before one that is only named like a time.
_SCALED_TIME = re.compile(r"tau|τ")
# Counters of time, where others may count the nodes of a snapshot.
_STEPS = re.compile(r"(time ?)?steps?|iter(ation)?s?|frames?")
# These are as often a population, so they number the rows only in the first column.
_POPULATIONS = {"n", "count", "counts"}
_NUMBERED_TIME = re.compile(r"(?<![a-z])t(ime)?( ?= ?|[ _])?\d", re.IGNORECASE)
# Restarts are rare. A column that falls more often than this is a signal.
_RESTARTS = 0.02
# Fewer rising cells in a row may be chance.
_LEAST_STEPS = 3
# Shares of a column's steps. In a time, with its repeats and resets, more than this many rise.
_MOSTLY_RISING = 0.6
# After a row number, a column in which more rise may be the true time.
_NEARLY_ALWAYS_RISING = 0.9
# In a clock, at least this many are even.
_MOSTLY_EVEN = 0.8
# In runs that follow one another, fewer than this many fall, apart from the resets.
_STRAY_FALLS = 1 / 8
# The digits that fit into a 64-bit integer.
_INT64_DIGITS = 18


def time_column(
    table: Table, options: Options, taken: list[int] | None = None
) -> tuple[int | None, Float[np.ndarray, " row"]]:
    """The column, or None under `time_step`, and the times. Columns in `taken` are not guessed."""
    named = [column for column, name in enumerate(table.names) if is_time(name)]
    if options.time_step is not None:
        if not table.has_header and options.axes is None and len(table.names) > len(table.lines):
            table.notes.append(
                "Each row was taken as a snapshot. If the time runs along the columns, give "
                "axes=['channel', 'time']."
            )
        return None, options.time_step * np.arange(len(table.lines))
    if options.times is not None:
        column = pick(options.times, table.names, table.where)
    elif len(named) > 1:
        raise ValueError(
            f"{table.where} has the time columns {listing([table.names[c] for c in named])}. "
            "Choose one with times=."
        )
    else:
        column = named[0] if named else _unnamed_time(table, options, taken or [])
    if table.holds_dates(column):
        table.notes.append(f"{table.names[column]!r} was turned into seconds from a run's start.")
    return column, times_in(table, column, options)


def times_in(table: Table, column: int, options: Options) -> Float[np.ndarray, " row"]:
    return (
        table.seconds(column, options.dates) if table.holds_dates(column) else table.reals(column)
    )


def unit_of_time(table: Table, column: int) -> str:
    if table.holds_dates(column):
        return "s"
    name = table.names[column]
    # A column may be called by its unit, as "Second" is, but h and d are lengths as often.
    bare = name if len(name) > 1 and time_unit(name) else ""
    return table.units[column] or split_time_unit(name)[1] or trailing_time_unit(name) or bare


def is_row_counter(table: Table, column: int) -> bool:
    """Whether a column is called like a counter, or has no name in a header, and counts."""
    name = table.names[column]
    unnamed = name == "column 0" and table.has_header
    if not (unnamed or is_counter(name) or _ROW_NUMBER.fullmatch(plain(name))):
        return False
    if column and plain(name) in _POPULATIONS:
        return False
    cells = table.cells[:, column]
    if time_unit(table.units[column]) or not all(re.fullmatch(r"\d+([.,]0+)?", c) for c in cells):
        return False
    steps = np.diff([int(re.split("[.,]", cell)[0][:_INT64_DIGITS]) for cell in cells])
    # A solver may report every tenth step; a single letter may be any quantity.
    stride = 1 if unnamed or len(name) < 3 or not len(steps) else np.median(steps)
    return bool(len(steps) and stride > 0 and np.mean(steps == stride) > 0.5)


def _unnamed_time(table: Table, options: Options, taken: list[int]) -> int:
    """A column that behaves like a time, and is called so, has its unit, or comes first."""
    filled = [k for k in range(len(table.names)) if k not in taken and any(table.cells[:, k])]
    free = [column for column in filled if not is_row_counter(table, column)]
    counters = [table.names[k] for k in filled if k not in free and table.names[k] != "column 0"]
    found, rival = hinted_time(table, options, free), ""
    if found is not None and found != filled[0] and _first_is_time(table, options, filled):
        other = filled[0]
        if _SCALED_TIME.fullmatch(plain(table.names[other])) and not table.units[other].strip("-1"):
            found, other = other, found
        rival = f" If {table.names[other]!r} is, give that as times=."
    if found is None and len(free) > 1 and _first_is_time(table, options, free):
        # Where steps are counted, what follows is as often a signal that happens to rise.
        counted = bool(counters) and table.names[filled[0]] == counters[0]
        if not counted or _is_clock_like(_values(table, free[0], options)):
            found = free[0]
            rival = f" If {counters[0]!r} is, give that as times=." if counted else ""
    if found is None and free and free[0] != filled[0] and _first_is_time(table, options, filled):
        found = filled[0]
        rival = " It only counts the rows: for a physical time, give time_step= or times=."
    if found is None:
        count = f" To count time in {counters[0]!r}, give that as times=." if counters else ""
        raise ValueError(
            f"{table.where}: it is not clear which of {listing(table.names)} is the time. Give its "
            f"name or position with times=, or give time_step= if there is none.{count} If the "
            f"time runs along the columns, give axes=['channel', 'time']. {OR_STEADY}"
        )
    if is_coordinate(table.names[found]) and not options.driven:
        rival += f" {OR_STEADY}"
    table.notes.append(f"{table.names[found]!r} was taken as the time.{rival}")
    return found


def hinted_time(table: Table, options: Options, free: list[int]) -> int | None:
    """Among `free`, a column that rises and has the name or the unit of a time."""
    hinted = [column for column in free if _is_hinted(table, column, first=column == free[0])]
    # Elapsed time is exact where dates are rounded, or ambiguous.
    hinted.sort(key=lambda column: table.holds_dates(column) and column != free[0])
    return next((k for k in hinted if _rises(_values(table, k, options), restarts=True)), None)


def counts_time(name: str) -> bool:
    """Whether a column is called like a time, or like a solver's iterations."""
    stem = plain(split_time_unit(name)[0])
    # An "X Value" is a place as often.
    likely = _LIKELY_TIME.fullmatch(stem) and not stem.startswith("x")
    return bool(is_time(name) or _STEPS.fullmatch(stem) or likely)


def names_a_moment(name: str) -> bool:
    """As `t0` and `u(t=0.5)` do."""
    return _NUMBERED_TIME.search(name) is not None and not re.search(r"(?<![A-Za-z])T[ _]?\d", name)


def starts_with_steps(table: Table, other: Callable[[], Table], options: Options) -> bool:
    """Whether the first column counts steps, or is a scaled time."""
    name = plain(table.names[0])
    if not (_STEPS.fullmatch(name) or _SCALED_TIME.fullmatch(name)):
        return False
    if not _rises(ours := _values(table, 0, options), restarts=True):
        return False
    # A shear stress is called tau too, but changes from one file to the other.
    theirs = ours if _STEPS.fullmatch(name) else _values(other(), 0, options)
    return np.array_equal(ours[: len(theirs)], theirs[: len(ours)], equal_nan=True)


def _is_hinted(table: Table, column: int, first: bool) -> bool:
    name, unit = table.names[column], table.units[column]
    stem = plain(split_time_unit(name)[0])
    if table.holds_dates(column) or _LIKELY_TIME.fullmatch(stem):
        return True
    # Without brackets, the end of T_s, flow_l_min or "speed m/s" only looks like a unit of time.
    if split_unit(name)[1] or unit != declared_unit(name):
        return bool(time_unit(unit))
    if stem == plain(name):
        return len(name) > 1 and bool(time_unit(name)) and (first or stem != "min")
    return "time" in stem or column == 0 or (stem == "t" and "/" in name)


def _first_is_time(table: Table, options: Options, free: list[int]) -> bool:
    if _may_be_transposed(table, options):
        return False
    first = _values(table, free[0], options)
    if not _rises(first, restarts=not table.units[free[0]]):
        return False
    counts = np.median(np.diff(first)) == 1 and first[0] in (0, 1)
    if not (counts and len(free) > 2):
        return True
    # A row number in front of the true time would pass for it.
    return bool(np.mean(np.diff(_values(table, free[1], options)) > 0) <= _NEARLY_ALWAYS_RISING)


def _values(table: Table, column: int, options: Options) -> Float[np.ndarray, " row"]:
    if table.holds_dates(column):
        return times_in(table, column, options)
    return np.zeros(2) if table.is_text(column) else table.numbers(column).real


def _rises(values: Float[np.ndarray, " row"], restarts: bool) -> bool:
    """Apart from new runs and, if `restarts`, a few single steps back."""
    values = values[np.isfinite(values)]
    if len(values) < 2 or np.sum(np.diff(values) > 0) <= _MOSTLY_RISING * (len(values) - 1):
        return False
    runs = split_at_resets(values)
    # Noise falls into short pieces too, but each starts somewhere else.
    short = np.median([len(rows) for rows in runs]) < _LEAST_STEPS
    if short and len({values[rows[0]] for rows in runs}) > 1:
        return False
    for rows in runs:
        falls = np.diff(values[rows]) < 0
        allowed = max(1, _RESTARTS * len(rows)) if restarts else 0
        if falls.sum() > allowed or (falls[1:] & falls[:-1]).any():
            return False
    return True


def _may_be_transposed(table: Table, options: Options) -> bool:
    """Whether the top row looks more like times than the first column does."""
    top = table.names if table.has_header else table.cells[0].tolist()
    numbered = len(top) > 2 and all(map(_NUMBERED_TIME.search, top[-2:]))
    if options.axes is None and numbered and is_coordinate(top[0]):
        return True
    along = np.diff(np.array([number(cell, table.decimal) for cell in top[1:]], complex))
    if options.axes is not None or len(along) < _LEAST_STEPS or not (along.real > 0).all():
        return False
    if table.has_header:
        # pandas leaves the name of its index out.
        return top[0] != "column 0"
    if not is_number(top[0]):
        return is_number(table.cells[-1, 0])
    down = np.diff(table.numbers(0))
    return _is_even(along) and not _is_even(down) and not _starts_the_states(table)


def _starts_the_states(table: Table) -> bool:
    """Whether the top row is close to the next, as a linear profile is, and a row of times not."""
    first, second = (
        np.array([number(cell, table.decimal) for cell in row], complex)
        for row in table.cells[:2, 1:]
    )
    return bool(np.linalg.norm(second - first) < np.linalg.norm(first - first.mean()))


def _is_clock_like(values: Float[np.ndarray, " row"]) -> bool:
    """Whether nearly all steps are alike, as those of a clock with some jitter are."""
    steps = np.diff(values[np.isfinite(values)])
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) <= JITTER * usual) >= _MOSTLY_EVEN)


def _is_even(steps: np.ndarray) -> bool:
    return bool(np.allclose(steps, steps[:1], rtol=0.01, atol=0))


def split_at_resets(times: Float[np.ndarray, " row"]) -> Rows:
    """The rows, split wherever the time starts again from its beginning."""
    rows, steps = np.arange(len(times)), np.diff(times)
    if np.sum(steps < 0) > np.sum(steps > 0):
        times, steps = -times, -steps
    starts = [0]
    for row in np.flatnonzero(steps < 0) + 1:
        if times[row] < times[starts[-1] + 1]:
            starts.append(int(row))
    parts = np.split(rows, starts[1:])
    # Rows in no order are one run; they are sorted or refused later.
    most_falls = len(parts) + _STRAY_FALLS * len(times)
    orderly = min(map(len, parts)) > 1 and np.sum(steps < 0) < most_falls
    return parts if orderly else [rows]


def split_driven(times: Float[np.ndarray, " row"]) -> Rows:
    """No repeated parameter will betray a wrong split, so times that fill one grid are one run."""
    return [np.arange(len(times))] if is_even_when_sorted(times) else split_at_resets(times)
