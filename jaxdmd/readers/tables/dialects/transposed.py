"""Tables whose time runs along the columns: a row is a channel."""

import collections
import re

from ...options import Options, is_time
from ...units import declared_unit, split_time_unit, time_unit
from ..dates import is_stamp
from ..layout import Row, as_lines, find_rows
from ..numerals import MISSING, is_number
from ..text import SAMPLE, Line
from .rewritten import Rewritten

# A heading such as "t=0.5", "t = 0.5 s" or "0.5 ms".
_STAMP = re.compile(
    r"(?:([^\d=]{1,20}?) ?= ?)?([-+]?[\d.,]+(?:e[-+]?\d+)?) ?[(\[]?([^\d()\[\]]*)[)\]]?", re.I
)
# A quantity in front of it, as in "u(t=0.5)" or "u @ t=0.5".
_QUANTITY = re.compile(r"(\w.*?)(?: ?[(\[@,] ?| at |[ _])(?=t(?:ime)? ?=)", re.IGNORECASE)
# A row of times is looked for within this many lines.
_PREAMBLE = 100


def rewrite(lines: list[Line], where: str, options: Options) -> Rewritten | None:
    if options.axes is not None and sorted(options.axes) != ["channel", "time"]:
        raise ValueError(
            f"axes={list(options.axes)} does not apply to the table {where}. Give "
            "axes=['channel', 'time'] if its time runs along the columns."
        )
    declared = options.axes is not None and options.axes[0] == "channel"
    if options.axes is not None and not declared:
        return None
    ends = lines if len(lines) < _PREAMBLE + SAMPLE else lines[:_PREAMBLE] + lines[-SAMPLE:]
    if not (declared or _looks_transposed(ends, options.delimiter)):
        return None
    rows, width = _block(lines, options.delimiter)
    if not rows:
        return None
    for line, cells in rows:
        if any(cells[width:]):
            raise ValueError(
                f"{where}, line {line} has more cells than the other rows. Correct it."
            )
    rows = [(line, (cells + [""] * width)[:width]) for line, cells in rows]
    rows = _labelled(rows, where)
    columns = zip(*(cells for _, cells in rows), strict=True)
    shift = width - len(rows[0][1])
    turned = [(column + shift, list(cells)) for column, cells in enumerate(columns, 1)]
    notes = [] if declared else ["The time was taken to run along the columns."]
    return Rewritten(as_lines(turned), notes, place_name="column")


def _block(lines: list[Line], delimiter: str | None) -> tuple[list[Row], int]:
    """The rows between any title and any footer, and their width."""
    rows, _ = find_rows(lines, delimiter)
    filled = [max((k + 1 for k, c in enumerate(cells) if c), default=0) for _, cells in rows]
    counts = collections.Counter(width for width in filled[-SAMPLE:] if width > 1)
    width = max(counts, key=lambda each: (counts[each], each), default=0)
    full = [index for index, each in enumerate(filled) if each >= width > 0]
    last = max(
        (k for k, (_, cells) in enumerate(rows) if any(map(is_number, cells[1:4]))), default=0
    )
    return (rows[full[0] : max(full[-1], last) + 1] if full else []), width


def _looks_transposed(lines: list[Line], delimiter: str | None) -> bool:
    """Whether the top row ends in times, or one row among named ones is called the time."""
    rows, width = _block(lines, delimiter)
    if len(rows) < 2 or width < 3:
        return False
    _, top = rows[0]
    stamps = len(_stamps(top))
    if stamps > 1 and not any(map(is_time, top[:-stamps])):
        return True
    timed = [
        cells for _, cells in rows if is_time(cells[0]) and _is_value(cells[width - 1 : width])
    ]
    return len(timed) == 1 and not any(_is_value(cells[:1]) for _, cells in rows)


def _is_value(cells: list[str]) -> bool:
    return any(is_number(cell) or is_stamp(cell) for cell in cells)


def _stamps(cells: list[str]) -> list[tuple[str, str]]:
    """The number and the unit of each of the last cells that name a time."""
    found: list[tuple[str, str]] = []
    cells = [cell[:100] for cell in cells if cell]
    # Several quantities at each time are no single row of snapshots.
    if len({match[1] for cell in cells if (match := _QUANTITY.match(cell))}) == 1:
        cells = [cell[m.end() :] if (m := _QUANTITY.match(cell)) else cell for cell in cells]
    for cell in reversed(cells):
        match = _STAMP.fullmatch(cell)
        if not match or not is_number(match[2]):
            break
        name, unit = match[1] or "", match[3].strip()
        if not (is_time(name) if name else time_unit(unit)):
            break
        found.append((match[2], unit or declared_unit(name) or split_time_unit(name)[1]))
    return found[::-1]


def _labelled(rows: list[Row], where: str) -> list[Row]:
    """With a row of times at the top, the columns before its first time name the channels."""
    line, top = rows[0]
    stamps = _stamps(top)
    lead = len(top) - len(stamps)
    if not stamps:
        lead = next((k for k, cell in enumerate(top) if _is_value([cell])), len(top))
        named = any(is_time(cells[0]) for _, cells in rows)
        coordinates = lead and _is_value(rows[-1][1][:1])
        if lead == len(top):
            return _without_times(rows)
        if not (coordinates or (lead and top[0] in MISSING and not named)):
            # Names down the first column, or none at all, are what a plain table has on top.
            return rows
        stamps = [(cell, "") for cell in top[lead:]]
    units = {time_unit(unit) or unit for _, unit in stamps} - {""}
    # A suffix that only some times have may be a factor, as in t=500, t=1k.
    if not all(map(time_unit, units)) and any(v.strip("0.,") and not unit for v, unit in stamps):
        units.add("no unit")
    if len(units) > 1:
        raise ValueError(
            f"{where}, line {line} gives times in {' and '.join(sorted(units))}. Use one."
        )
    time = f"time ({units.pop()})" if units else "time"
    return [(line, [time, *(value for value, _ in stamps)]), *_named(rows, lead)]


def _without_times(rows: list[Row]) -> list[Row]:
    """Under headings such as `x, t0, t1`, the columns before the numbered ones are no snapshots."""
    stems = [re.sub(r"\d[\d.]*", "0", cell) for cell in rows[0][1]]
    lead = stems.index(stems[-1]) if stems.count(stems[-1]) > 1 else 0
    return _named(rows, lead) if lead and _is_value(rows[-1][1][:lead]) else rows[1:]


def _named(rows: list[Row], lead: int) -> list[Row]:
    """The rows under the top one, each with its first `lead` cells joined into a name."""
    top, labelled = rows[0][1], []
    for index, (line, cells) in enumerate(rows[1:]):
        places = zip(top[:lead], cells, strict=False)
        words = [f"{axis or 'row'}={cell}" if is_number(cell) else cell for axis, cell in places]
        labelled.append((line, [" ".join(words) or f"column {index + 1}", *cells[lead:]]))
    return labelled
