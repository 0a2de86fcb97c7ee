"""From the sheets of an Excel or OpenDocument workbook to the lines of tables."""

import contextlib
import datetime
import functools
import inspect
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from ...utils.memory import require_memory_to_read
from ..options import Options, pick_all
from .layout import as_lines
from .numerals import decimal_mark, number
from .serials import TIME_TYPES, exact_time, without_number_formats
from .text import Line, plainly_typed

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# Bytes of memory for each byte of XML, and for each cell of a sheet's rectangle, empty or not.
_XML_OVERHEAD, _CELL_SIZE = 6, 100
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
_BLOCK = 2**24


class Sheet(NamedTuple):
    name: str
    where: str
    lines: list[Line]


def is_workbook(path: Path) -> bool:
    with open(path, "rb") as stream:
        start = stream.read(100)
    if start.startswith(b"PK\x03\x04"):
        with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return not _WORKBOOK_PARTS.isdisjoint(archive.namelist())
        # Cut short, but its first member still tells.
        return bool(re.search(rb"\[Content_Types\]|docProps/|_rels/|xl/|mimetype", start))
    return start.startswith(_COMPOUND_FILE)


def read_sheets(path: Path, options: Options, notes: list[str]) -> list[Sheet]:
    """The chosen sheets, or all that are visible, without those that are empty."""
    options.refuse("a workbook", "delimiter", "encoding")
    try:
        import python_calamine as calamine
    except ImportError as error:
        raise ImportError(
            f"Reading the workbook {path} needs python-calamine. Install the extra 'excel', with "
            "pip install '.[excel]' in a clone, or save each sheet as CSV."
        ) from error
    with _damage_reported(path), open(path, "rb") as stream:
        _require_room(path)
        book = calamine.CalamineWorkbook.from_filelike(stream)
    unformatted = functools.cache(
        lambda: calamine.CalamineWorkbook.from_filelike(without_number_formats(path))
    )
    found = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
    names, sheets = [each.name for each in found], []
    for index in pick_all(options.sheets, names, str(path), "sheet"):
        name = names[index]
        if options.sheets is None and found[index].visible != calamine.SheetVisibleEnum.Visible:
            notes.append(f"The hidden sheet {name!r} was left out.")
            continue
        with _damage_reported(path):
            sheet = _sheet(book, name)
            values, top = sheet.to_python(), (sheet.start or (0, 0))[0] + 1
            if any(isinstance(cell, TIME_TYPES) for row in values for cell in row):
                values = _with_exact_times(values, _sheet(unformatted(), name))
        typed = [cell for row in values for cell in row if isinstance(cell, str)]
        mark = options.decimal or decimal_mark(typed)
        rows = [
            (line, [_text(cell, mark, options.decimal or ".") for cell in row])
            for line, row in enumerate(values, top)
        ]
        if len(lines := as_lines(rows)) > 1:
            sheets.append(Sheet(name, f"{path}, sheet {name!r}", lines))
    if not sheets:
        raise ValueError(f"{path} is empty. Export it again, or leave it out.")
    return sheets


def _sheet(book: Any, name: str) -> Any:
    # From 0.12 on, calamine warns unless it is told whether to list the merged cells.
    asks = "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters
    return book.get_sheet_by_name(name, **({"load_merged_cells": False} if asks else {}))


@contextlib.contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError, PermissionError, Warning):
        raise
    # A panic in calamine is no Exception.
    except BaseException as error:
        raise ValueError(
            f"{path} is damaged, has a password, or is no workbook ({error!s:.200}). Open it in a "
            "spreadsheet, and save it again without a password."
        ) from None


def _require_room(path: Path) -> None:
    """calamine allocates a sheet's whole rectangle, and ends the process if that fails."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".bin"))]
        require_memory_to_read(_XML_OVERHEAD * sum(part.file_size for part in parts), str(path))
        for part in (part for part in parts if "worksheets/" in part.filename):
            with archive.open(part) as stream:
                rows, columns = _extent(stream)
            what = f"{path}, in which a sheet spans {rows:,} rows and {columns:,} columns,"
            require_memory_to_read(_CELL_SIZE * rows * columns, what)


def _extent(stream: IO[bytes]) -> tuple[int, int]:
    rows, letters, rest = 0, {b""}, b""
    while block := stream.read(_BLOCK):
        cells = _FILLED_CELL.findall(rest + block)
        rows = max([rows, *(int(row) for _, row in cells)])
        letters.update(column for column, _ in cells)
        rest = block[-200:]
    last = max(letters, key=lambda column: (len(column), column))
    return rows, sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))


def _with_exact_times(values: list[list[Any]], unformatted: Any) -> list[list[Any]]:
    rows = zip(values, unformatted.to_python(), strict=True)
    return [[exact_time(*pair) for pair in zip(*row, strict=True)] for row in rows]


def _text(value: Any, typed_mark: str | None, decimal: str) -> str:
    """A cell as a table would spell it. Numbers that were stored as text have `typed_mark`."""
    if isinstance(value, str):
        value = plainly_typed(value)
        read = number(value.strip(), typed_mark, sure=True) if typed_mark and "," in value else None
        if read is None:
            return value
        value = read
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, datetime.timedelta):
        seconds, microseconds = divmod(value // datetime.timedelta(microseconds=1), 10**6)
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}.{microseconds:06}"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return repr(value).removesuffix(".0").replace(".", decimal)
