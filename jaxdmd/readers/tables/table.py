"""A text table: named columns of cells, turned into numbers on request."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np
from jaxtyping import Float, Inexact, Int, Shaped

from ..options import Options, is_time, plain
from ..units import declared_unit, split_time_unit, time_unit
from .dates import (
    UnclearTime,
    expanded,
    is_clock,
    is_compact,
    is_date,
    is_stamp,
    seconds_of,
    spelled_date,
)
from .dialects import as_plain_table
from .layout import TableLayout, find_layout, split
from .numerals import MISSING, decimal_mark, is_number, number
from .text import Line, read_lines

# The `axes` that take a table as it stands, even if its time seems to run along the columns.
UPRIGHT = ("time", "channel")
_NUMBER_LIKE = re.compile(r"[^\w\s]{0,2}\s?\.?\d")
_DATE_LIKE = re.compile(r"\d+([-/.])\w+\1\d+|\d+:\d\d")
_DATED_NAME = re.compile("date|datum|time|zeit", re.IGNORECASE)
# The most cells that one moment falls into, as "25 Mar 2024 1:30:00 PM" does.
_STAMP_CELLS = 5


@dataclasses.dataclass(frozen=True)
class Table:
    where: str
    names: list[str]
    units: list[str]
    cells: Shaped[np.ndarray, "row column"]
    lines: Int[np.ndarray, " row"]
    decimal: str
    # Whether the user gave the decimal mark, so that the other mark can only group digits.
    decimal_given: bool
    notes: list[str]
    # The columns that the file itself declares as parameters.
    params: Sequence[int] = ()
    place_name: str = "line"

    @property
    def has_header(self) -> bool:
        return self.names != [f"column {column}" for column in range(len(self.names))]

    def numbers(self, column: int) -> Inexact[np.ndarray, " row"]:
        """A column's values, with NaN where one is missing."""
        cells = self.cells[:, column]
        text = "\n".join(cells)
        if "_" not in text and (self.decimal == "." or "." not in text):
            try:
                return np.array(text.replace(self.decimal, ".").split("\n"), float)
            except ValueError:
                pass
        values = [
            np.nan if cell.casefold() in MISSING else number(cell, self.decimal, self.decimal_given)
            for cell in cells
        ]
        if None in values:
            row = values.index(None)
            marks = any(number(cells[row], mark, sure=True) is not None for mark in ".,")
            self.refuse(
                row,
                column,
                f"is no number with the decimal mark {self.decimal!r}. Correct it, or give decimal="
                if marks
                else "is not a number. Correct it, or choose columns with states= and params=",
            )
        return np.array(values)

    def reals(self, column: int) -> Float[np.ndarray, " row"]:
        values = self.numbers(column)
        for row in np.flatnonzero(values.imag).tolist():
            self.refuse(row, column, "is complex, but only states may be. Correct it")
        return values.real

    def parameters(
        self, columns: list[int], kind: str = "parameter value"
    ) -> Float[np.ndarray, "row param"]:
        values = np.empty((len(self.lines), len(columns)))
        for index, column in enumerate(columns):
            values[:, index] = self.reals(column)
            for row in np.flatnonzero(~np.isfinite(values[:, index])).tolist():
                self.refuse(row, column, f"is no {kind}. Give one in every row")
        return values

    def holds_dates(self, column: int) -> bool:
        """Or times of day, or durations."""
        first = next(filter(None, self.cells[:, column]), "")
        if is_compact(first) and _DATED_NAME.search(self.names[column]):
            cells = set(self.cells[:, column]) - {""}
            return not time_unit(self.units[column]) and all(map(is_compact, cells))
        return _looks_dated(first) and not is_number(first)

    def seconds(self, column: int, order: str | None) -> Float[np.ndarray, " row"]:
        """The seconds since the first row. A date and a time of day may be two columns."""
        cells = [expanded(cell) for cell in self.cells[:, column]]
        dates = [k for k, name in enumerate(self.names) if plain(name) in ("date", "datum")]
        neighbours = (column - 1, column), (column, column + 1), (column + 1, column)
        for day, clock in (*neighbours, *((day, column) for day in dates)):
            if min(day, clock) >= 0 and max(day, clock) < len(self.names):
                days, clocks = self.cells[:, day], self.cells[:, clock]
                if day in dates:
                    days = np.array([spelled_date(cell) for cell in days], object)
                if is_date(f"{days[0]} {clocks[0]}") and is_clock(clocks[0]):
                    cells = [d and c and f"{d} {c}" for d, c in zip(days, clocks, strict=True)]
                    break
        try:
            return seconds_of(cells, order, self.units[column])
        except UnclearTime as error:
            self.refuse(error.row, column, str(error))

    def take(self, rows: np.ndarray) -> "Table":
        return dataclasses.replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def is_text(self, column: int) -> bool:
        """Whether a column holds only labels or dates. One with any number in it is data."""
        cells = self.cells[:, column]
        if any(map(is_number, cells)):
            return False
        # Numbers with a unit or a currency are broken data, to be reported.
        spoiled = sum(bool(_NUMBER_LIKE.match(c) and not _looks_dated(c)) for c in cells)
        return 2 * spoiled <= len(cells)

    def refuse(self, row: int, column: int, cause: str) -> NoReturn:
        raise ValueError(
            f"{self.where}, {self.place_name} {self.lines[row]}: "
            f"{self.cells[row, column]!r:.60} in {self.names[column]!r} {cause}."
        )


def _looks_dated(cell: str) -> bool:
    """Also one that is broken, so that it is reported."""
    return bool(_DATE_LIKE.match(cell)) or is_stamp(cell)


def read_table(path: Path, options: Options, of_sites: bool = False) -> Table:
    lines, guess = read_lines(path, options.encoding)
    return parse_table(lines, str(path), options, guess, of_sites)


def parse_table(
    lines: list[Line],
    where: str,
    options: Options,
    guess: str | None = None,
    of_sites: bool = False,
) -> Table:
    """`guess` is the encoding of the lines, if it had to be guessed. Rows `of_sites` cannot be
    dropped as faulty snapshots can."""
    rewritten = as_plain_table(lines, where, options)
    layout = _with_whole_stamps(_unindented(find_layout(rewritten.lines, options.delimiter, where)))
    notes = [*rewritten.notes, *layout.notes]
    cells, numbers = _rectangle(layout, where, None if of_sites else options.faults, notes)
    header = layout.header[1] if layout.header else []
    if layout.header and not layout.least_width <= len(header) <= layout.width:
        if options.names is None:
            raise ValueError(
                f"{where}, line {layout.header[0]} has {len(header)} names, but line {numbers[0]} "
                f"has {layout.width} cells. Correct the header, or give delimiter= or names=."
            )
        header = []
    header, units = (row + [""] * (layout.width - len(row)) for row in (header, layout.units))
    # Only trailing separators go: an empty column further left still counts for positions.
    used = list(range(layout.width))
    while len(used) > 1 and not (header[used[-1]] or any(cells[:, used[-1]])):
        used.pop()
    names = [header[column] or f"column {column}" for column in used]
    units = [units[column] or _unit_in(header[column]) for column in used]
    if options.names is not None:
        if len(options.names) != len(used):
            raise ValueError(
                f"{where} has {len(used)} columns, but names has {len(options.names)}. Name all."
            )
        names = list(options.names)
        units = [unit or _unit_in(name) for unit, name in zip(units, names, strict=True)]
    elif guess and not "".join(names).isascii():
        notes.append(f"{where} was read as {guess}. If its names look wrong, give encoding=.")
    cells = cells[:, : len(used)]
    decimal = options.decimal or decimal_mark(cells.flat)
    table = Table(
        where,
        names,
        units,
        cells,
        numbers,
        decimal or ".",
        bool(options.decimal),
        notes,
        rewritten.params,
        rewritten.place_name,
    )
    if decimal is None:
        row, column = next(
            at for at, cell in np.ndenumerate(cells) if re.match(r"[+-]?\d+,\d", cell)
        )
        table.refuse(row, column, "may have a decimal comma or thousands. Give decimal=',' or '.'")
    return table


def _unit_in(name: str) -> str:
    return (split_time_unit(name)[1] if is_time(name) else "") or declared_unit(name)


def _unindented(layout: TableLayout) -> TableLayout:
    """Rows may start with a delimiter that their header lacks."""
    fits = layout.header and len(layout.header[1]) == layout.least_width - 1
    if not fits or any(cells[0] for _, cells in layout.rows):
        return layout
    rows = [(line, cells[1:]) for line, cells in layout.rows]
    return dataclasses.replace(
        layout, rows=rows, width=layout.width - 1, least_width=layout.least_width - 1
    )


def _with_whole_stamps(layout: TableLayout) -> TableLayout:
    """Between spaces, a date and its time of day fall into several cells under one name."""
    if not layout.header:
        return layout
    _, names = layout.header
    extra = layout.width - len(names)
    if not 0 < extra < _STAMP_CELLS or len(names) >= layout.least_width:
        return layout
    _, first = layout.rows[0]
    for start in range(len(first) - extra):
        part = slice(start, start + extra + 1)
        if is_stamp(" ".join(first[part])):
            rows = [(n, [*c[:start], " ".join(c[part]), *c[part.stop :]]) for n, c in layout.rows]
            least = layout.least_width - extra * (layout.least_width > start)
            return dataclasses.replace(
                layout, rows=rows, width=layout.width - extra, least_width=least
            )
    return layout


def table_of_text(lines: list[Line], where: str, heading: re.Pattern[str]) -> Table | None:
    """A table without a number, which `parse_table` cannot find. `heading` names one column."""
    lines = [line for line in lines if not line[1].lstrip().startswith("#")]
    for start, (_, text) in enumerate(lines):
        delimiter = max(",;\t|", key=text.count)
        names = split(text, delimiter)
        if any(map(heading.fullmatch, names)):
            body = [(n, split(row, delimiter)) for n, row in lines[start + 1 :]]
            if not body or any(is_number(cell) for _, cells in body for cell in cells):
                return None
            layout = TableLayout(body, len(names), 1, None, [], [])
            cells, numbers = _rectangle(layout, where, None, [])
            return Table(where, names, [""] * len(names), cells, numbers, ".", False, [])
    return None


def _rectangle(
    layout: TableLayout, where: str, faults: str | None, notes: list[str]
) -> tuple[Shaped[np.ndarray, "row column"], Int[np.ndarray, " row"]]:
    """`faults` is None where no row can be spared."""
    rows, numbers, broken, width = [], [], [], layout.width
    for line, cells in layout.rows:
        if len(cells) >= layout.least_width and not any(cells[width:]):
            rows.append(cells if len(cells) == width else (cells + [""] * width)[:width])
            numbers.append(line)
        elif faults == "drop":
            broken.append(line)
        else:
            remedy = "" if faults is None else " To leave such rows out, give faults='drop'."
            raise ValueError(
                f"{where}, line {line} has {len(cells)} cell(s) where other rows have {width}. "
                f"Correct it, or check delimiter=.{remedy}"
            )
    if broken:
        notes.append(f"{where}: {len(broken)} broken row(s) dropped, from line {broken[0]} on.")
    return np.array(rows, object).reshape(-1, width), np.array(numbers)
