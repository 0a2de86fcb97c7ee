"""A table that lists the runs, by file or by sheet, with their parameters."""

import re
from collections.abc import Sequence

from ..options import OR_DRIVEN, Options, is_counter, listing, pick_all
from .table import UPRIGHT, Table, parse_table, table_of_text
from .text import Line


def index_table(
    lines: list[Line], where: str, heading: re.Pattern[str], options: Options, guess: str | None
) -> Table:
    """`heading` is the name of the column that names the runs."""
    if table := table_of_text(lines, where, heading):
        return table
    # An index has a row a run, however its cells may look. It is typed by hand, so it may not
    # share the decimal mark of the instrument.
    try:
        return parse_table(lines, where, Options(axes=UPRIGHT), guess)
    except ValueError:
        return parse_table(lines, where, Options(axes=UPRIGHT, decimal=options.decimal), guess)


def is_unnamed_index(table: Table, column: int) -> bool:
    """pandas writes its index as a first column without a name."""
    unnamed = column == 0 and table.names[0] == "column 0" and table.names[1:2] != ["column 1"]
    return unnamed and all(cell.isdigit() for cell in table.cells[:, 0])


def parameter_columns(
    table: Table, naming: int | None, options: Options, labels: Sequence[int] = ()
) -> list[int]:
    """`naming` is the column that gives each run's file or sheet."""
    columns = pick_all(options.params, table.names, table.where)
    if options.params is None:
        others = [k for k in columns if k != naming]
        columns = [
            k for k in others if not (k in labels or table.is_text(k) or is_counter(table.names[k]))
        ]
        if len(columns) > 1 or options.driven:
            columns = [k for k in columns if not is_unnamed_index(table, k)]
        if unused := [table.names[k] for k in others if k not in columns]:
            table.notes.append(f"{table.where}: left out as labels: {listing(unused)}.")
    if not (columns or options.driven):
        raise ValueError(
            f"{table.where} has no parameter. Add a column of numbers, or give params=. {OR_DRIVEN}"
        )
    return columns
