"""A text table: named columns of cells, turned into numbers on request."""

import dataclasses
import re
from typing import NoReturn

import numpy as np
from jaxtyping import Float, Inexact, Int, Shaped

from ..options import Options, split_unit
from .layout import Layout, find_layout, split
from .numerals import MISSING, decimal_mark, instant, is_number, number
from .text import Line

_PROBE = re.compile(r"#\s*Probe\s+(\d+)\s+\(")
_NUMBER_LIKE = re.compile(r"[^\w\s]{0,2}\s?\.?\d")
_DATE_LIKE = re.compile(r"\d+([-/.])\w+\1\d+|\d+:\d\d")


@dataclasses.dataclass(frozen=True)
class Table:
    where: str
    names: list[str]
    units: list[str]
    cells: Shaped[np.ndarray, "row column"]
    lines: Int[np.ndarray, " row"]
    decimal: str
    # Whether the user gave the decimal mark, so that the other mark can only group digits.
    sure: bool
    notes: list[str]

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
            np.nan if cell.casefold() in MISSING else number(cell, self.decimal, self.sure)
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

    def parameters(self, columns: list[int]) -> Float[np.ndarray, "row param"]:
        values = np.empty((len(self.lines), len(columns)))
        for index, column in enumerate(columns):
            values[:, index] = self.reals(column)
            for row in np.flatnonzero(~np.isfinite(values[:, index])).tolist():
                self.refuse(row, column, "is no parameter value. Give one in every row")
        return values

    def seconds(self, column: int) -> Float[np.ndarray, " row"] | None:
        """The seconds since the first row, if the column holds dates or times of day."""
        cells = self.cells[:, column]
        if not _DATE_LIKE.match(cells[0]) or is_number(cells[0]):
            return None
        moments = []
        for row, cell in enumerate(cells):
            if (moment := instant(cell)) is None:
                self.refuse(row, column, "is no time. Write 2024-01-31 12:00:00, or seconds")
            moments.append(moment)
        return np.array([(moment - moments[0]).total_seconds() for moment in moments])

    def is_text(self, column: int) -> bool:
        """Whether a column holds only labels or dates. One with any number in it is data."""
        cells = self.cells[:, column]
        if any(map(is_number, cells)):
            return False
        # Numbers with a unit or a currency are broken data, to be reported.
        spoiled = sum(bool(_NUMBER_LIKE.match(c) and not _DATE_LIKE.match(c)) for c in cells)
        return 2 * spoiled <= len(cells)

    def refuse(self, row: int, column: int, cause: str) -> NoReturn:
        raise ValueError(
            f"{self.where}, line {self.lines[row]}: {self.cells[row, column]!r:.60} in "
            f"{self.names[column]!r} {cause}."
        )


def parse_table(lines: list[Line], where: str, options: Options, guess: str | None = None) -> Table:
    layout = find_layout(_probes_as_table(lines) or lines, options.delimiter, where)
    notes = list(layout.notes)
    cells, numbers = _rectangle(layout, where, options.faults == "drop", notes)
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
    units = [units[column] or split_unit(header[column])[1] for column in used]
    if options.names is not None:
        if len(options.names) != len(used):
            raise ValueError(
                f"{where} has {len(used)} columns, but names has {len(options.names)}. Name all."
            )
        names = list(options.names)
        units = [unit or split_unit(name)[1] for unit, name in zip(units, names, strict=True)]
    elif guess and not "".join(names).isascii():
        notes.append(f"{where} was read as {guess}. If its names look wrong, give encoding=.")
    cells = cells[:, : len(used)]
    decimal = options.decimal or decimal_mark(cells.flat)
    table = Table(where, names, units, cells, numbers, decimal or ".", bool(options.decimal), notes)
    if decimal is None:
        row, column = next(
            at for at, cell in np.ndenumerate(cells) if re.match(r"[+-]?\d+,\d", cell)
        )
        table.refuse(row, column, "may have a decimal comma or thousands. Give decimal=',' or '.'")
    return table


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
            layout = Layout(body, len(names), 1, None, [], [])
            cells, numbers = _rectangle(layout, where, False, [])
            return Table(where, names, [""] * len(names), cells, numbers, ".", False, [])
    return None


def _rectangle(
    layout: Layout, where: str, drop: bool, notes: list[str]
) -> tuple[Shaped[np.ndarray, "row column"], Int[np.ndarray, " row"]]:
    rows, numbers, broken, width = [], [], [], layout.width
    for line, cells in layout.rows:
        if len(cells) >= layout.least_width and not any(cells[width:]):
            rows.append(cells if len(cells) == width else (cells + [""] * width)[:width])
            numbers.append(line)
        elif drop:
            broken.append(line)
        else:
            raise ValueError(
                f"{where}, line {line} has {len(cells)} cell(s) where other rows have {width}. "
                "Correct it, check delimiter=, or leave such rows out with faults='drop'."
            )
    if broken:
        notes.append(f"{where}: {len(broken)} broken row(s) dropped, from line {broken[0]} on.")
    return np.array(rows, object).reshape(-1, width), np.array(numbers)


def _probes_as_table(lines: list[Line]) -> list[Line] | None:
    """An OpenFOAM probe file, given a header and with its vectors' brackets removed."""
    if not _PROBE.match(lines[0][1]):
        return None
    probes = [match[1] for _, text in lines if (match := _PROBE.match(text))]
    body = [(n, re.sub("[()]", " ", text)) for n, text in lines if not text.startswith("#")]
    if not body:
        return None
    probes = list(dict.fromkeys(probes))
    size = (len(body[0][1].split()) - 1) // len(probes)
    parts = [""] if size == 1 else [f"_{component}" for component in range(size)]
    names = [f"probe{probe}{part}" for probe in probes for part in parts]
    # All probes measure one quantity; a shared unit makes them one field.
    header = [" ".join(["time", *names]), " ".join(["[s]", *["[SI]"] * len(names)])]
    return [(lines[0][0], text) for text in header] + body
