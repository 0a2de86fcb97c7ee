"""The runs of a workbook: one long table, or a sheet a run."""

import contextlib
import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ..joining import combined
from ..options import OR_DRIVEN, Options, is_counter, is_time, listing, pick, without_units
from ..raw import Raw
from ..units import time_unit
from .columns import long_table, single_run, states_and_controls
from .index import index_table, parameter_columns
from .layout import find_rows
from .numerals import is_number
from .table import Table, parse_table, read_table
from .workbook import Sheet, is_workbook, read_sheets

_SHEET_COLUMN = re.compile(r"\b(work)?sheet([ _]?name)?\b", re.IGNORECASE)
# A hyphen after a letter or a digit separates; elsewhere it is a sign.
_NUMBER = re.compile(r"((?:(?<![^\W_])-)?\d+(?:[.,p]\d+)?(?:[eE][-+]?\d+)?)")
# A date, or a comma that may group thousands.
_NO_VALUE = re.compile(r"(?<![\d.,])(\d{1,4}([-.])\d\d\2\d{2,4}|[1-9]\d{0,2},\d{3})(?!\d)")
# The number after one of these counts the sheets, and is no parameter.
_NUMBERED = re.compile(
    r"|sheet|tabelle|feuill?e?|hoja|foglio|blad|planilha|plan|arkusz|лист|工作表|シート|table|data"
    r"|test|exp(eriment)?|sample|measurement|messung|versuch|cell|channel",
    re.IGNORECASE,
)
# The first cells of a row tell whether it is data, however wide it is.
_JUDGED_CELLS = 50


def read_workbook(path: Path, options: Options, single: bool) -> Raw:
    notes: list[str] = []
    sheets = read_sheets(path, options, notes)
    index = None if single else next(filter(_is_index, sheets), None)
    if index is not None:
        raw = _listed(index, [sheet for sheet in sheets if sheet != index], options)
    else:
        tables = tables_in(sheets, options, notes)
        if len(tables) == 1:
            raw = (single_run if single else long_table)(next(iter(tables.values())), options)
        elif single:
            raise ValueError(
                f"{path} has tables in the sheets {listing(list(tables))}. Choose that of the run "
                "with sheets=."
            )
        else:
            raw = _sheet_a_run(tables, str(path), options)
    raw.notes[:0] = notes
    return raw


def _table(sheet: Sheet, options: Options) -> Table:
    table = parse_table(sheet.lines, sheet.where, options)
    return dataclasses.replace(table, place_name=table.place_name.replace("line", "row"))


def tables_in(sheets: list[Sheet], options: Options, notes: list[str]) -> dict[str, Table]:
    """A sheet of remarks or settings is passed over. One with a broken table is not."""
    wanted = sheets
    if options.sheets is None:
        wanted = [sheet for sheet in sheets if _holds_series(sheet, options)] or sheets[:1]
    if others := [sheet.name for sheet in sheets if sheet not in wanted]:
        notes.append(
            f"Left out, as they hold no series of numbers: the sheet(s) {listing(others)}."
        )
    return {sheet.name: _table(sheet, options) for sheet in wanted}


def only_table(path: Path, options: Options, notes: list[str]) -> Table:
    """That of a text file, or of a workbook that has one."""
    if not is_workbook(path):
        options.refuse("a text file", "sheets")
        return read_table(path, options)
    tables = tables_in(read_sheets(path, options, notes), options, notes)
    if len(tables) > 1:
        raise ValueError(
            f"{path} has tables in the sheets {listing(list(tables))}. Choose one with sheets=, "
            "or save it by itself."
        )
    return next(iter(tables.values()))


def _holds_series(sheet: Sheet, options: Options) -> bool:
    """Whether several rows hold a time and a value. Under `time_step`, a value is enough."""

    def is_sample(cells: list[str]) -> bool:
        values = sum(bool(re.match(r"[-+]?\.?\d", cell)) for cell in cells[:_JUDGED_CELLS])
        return values > 1 or (values == 1 and options.time_step is not None and is_number(cells[0]))

    rows, _ = find_rows(sheet.lines, None)
    return sum(is_sample(cells) for _, cells in rows) > 1


def _is_index(sheet: Sheet) -> bool:
    top = find_rows(sheet.lines[:10], None)[0]
    return any(any(map(_SHEET_COLUMN.fullmatch, c)) and not any(map(is_time, c)) for _, c in top)


def _listed(index: Sheet, sheets: list[Sheet], options: Options) -> Raw:
    table = index_table(index.lines, index.where, _SHEET_COLUMN, options, None)
    naming = next((k for k, name in enumerate(table.names) if _SHEET_COLUMN.fullmatch(name)), None)
    if naming is None:
        raise ValueError(f"{index.where} has the columns {listing(table.names)}. Call one 'sheet'.")
    columns = parameter_columns(table, naming, options)
    by_name, rows, chosen = {sheet.name.strip().casefold(): sheet for sheet in sheets}, [], []
    for row, name in enumerate(table.cells[:, naming]):
        if (sheet := by_name.pop(name.casefold(), None)) is not None:
            rows.append(row)
            chosen.append(_table(sheet, options))
        elif options.sheets is None:
            table.refuse(
                row, naming, "is listed twice, or is no visible sheet with data. Correct it"
            )
    if not chosen:
        raise ValueError(f"{index.where} lists none of the chosen sheets. Add some to sheets=.")
    if by_name:
        others = listing([sheet.name for sheet in by_name.values()])
        table.notes.append(f"Left out, as {index.name!r} does not list them: {others}.")
    names = without_units([table.names[column] for column in columns])
    raw = _with_parameters(chosen, table.parameters(columns)[rows], names, options)
    raw.notes[:0] = table.notes
    return raw


def _with_parameters(
    tables: Sequence[Table],
    params: Float[np.ndarray, "run param"],
    names: list[str],
    options: Options,
) -> Raw:
    raw = combined([single_run(table, options) for table in tables], [t.where for t in tables])
    raw.runs = [dataclasses.replace(r, params=p) for r, p in zip(raw.runs, params, strict=True)]
    raw.param_names = names
    return raw


def _sheet_a_run(tables: dict[str, Table], where: str, options: Options) -> Raw:
    """The parameters are columns, or else the numbers in the names of the sheets."""
    each, notes = list(tables.values()), []
    in_names = _numbers_in(list(tables))
    params = options.params
    if params is None and (params := _constant_columns(each, options) or None):
        notes.append(f"{listing(params)}, constant in each sheet, gave the parameters.")
    if params and not set(params) <= set(in_names) - set(each[0].names):
        given = dataclasses.replace(options, params=params)
        raw = combined([long_table(table, given) for table in each], [t.where for t in each])
    else:
        names = list(in_names if params is None else map(str, params))
        if not (names or options.driven):
            raise ValueError(
                f"{where}: it is not clear what parameters the sheets {listing(list(tables))} "
                "have. Name them like 'rate=2', add a sheet with a column 'sheet' and a column a "
                f"parameter, or choose with params= or sheets=. {OR_DRIVEN}"
            )
        values = np.reshape([in_names[name] for name in names], (len(names), len(each))).T
        raw = _with_parameters(each, values, names, options)
        notes += [f"The names of the sheets gave {n} = {listing(in_names[n])}." for n in names]
    raw.notes += notes
    return raw


def _constant_columns(tables: list[Table], options: Options) -> list[str]:
    """Those that hold one number in each sheet, and not the same in all."""
    first, found = tables[0], []
    taken = states_and_controls(first, options)
    for column, name in enumerate(first.names):
        if column not in taken and not is_counter(name):
            with contextlib.suppress(ValueError):
                levels = [set(t.cells[:, pick(name, t.names, t.where)]) - {""} for t in tables]
                values = set.union(*levels)
                if {len(level) for level in levels} == {1} and all(map(is_number, values)):
                    found += [name] if len(values) > 1 else []
    return found


def _numbers_in(names: list[str]) -> dict[str, list[float]]:
    """Each number that varies in names that are otherwise alike, under the word beside it."""
    if any(map(_NO_VALUE.search, names)):
        return {}
    pieces = [_NUMBER.split(name) for name in names]
    if len({tuple(text.strip().casefold() for text in each[::2]) for each in pieces}) > 1:
        return {}
    # Letter case tells milli from mega.
    for suffixes in list(zip(*pieces, strict=True))[2::2]:
        if {text.strip()[:1] for text in suffixes} == {"m", "M"} and not time_unit(suffixes[0]):
            return {}
    words = [re.findall(r"[^\W\d_]+", text) for text in pieces[0][::2]]
    found = {}
    for place in range(len(words) - 1):
        values = [float(re.sub("[,p]", ".", each[2 * place + 1])) for each in pieces]
        # "Re 100" has its name in front, and "25degC_2C" only a unit behind.
        starts_with_unit = place > 0 and not words[0]
        in_front = words[place][1:] if starts_with_unit else words[place]
        before, after = in_front[-1:], words[place + 1][:1]
        name = "".join(before or after)
        counting = sorted(values) in ([*range(len(names))], [*range(1, len(names) + 1)])
        if is_counter(name) or (_NUMBERED.fullmatch(name) and (name or counting)):
            name = "".join(after) if before and place == len(words) - 2 else ""
            if not name:
                continue
        if len(set(values)) > 1:
            found[f"{name} {place}" if name in found else name or "parameter"] = values
    return found
