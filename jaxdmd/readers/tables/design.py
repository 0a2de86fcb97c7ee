"""A table with a column for each run, whose parameters are the rows of a second table."""

import dataclasses
from pathlib import Path

import numpy as np

from ..options import Options, is_time, listing, without_units
from ..raw import Raw, Run
from ..units import is_unit, same_unit, split_unit
from .index import parameter_columns
from .run_labels import matched, run_labels
from .sheets import only_table
from .table import UPRIGHT, Table
from .time_column import hinted_time, is_row_counter, time_column


def design_file(path: Path, options: Options) -> Path | None:
    """The file that `params` names, in the working folder or else beside the table."""
    if options.params is None or len(options.params) != 1:
        return None
    name = Path(str(options.params[0])).expanduser()
    # A column may share its name with some file, but hardly with a suffix.
    if not (name.suffix or has_run_axis(options)):
        return None
    return next((file for file in (name, path.parent / name) if file.is_file()), None)


def has_run_axis(options: Options) -> bool:
    return "run" in (options.axes or ())


def read_with_design(path: Path, options: Options) -> Raw:
    if (file := design_file(path, options)) is None:
        missing = f"There is no file {options.params[0]!r}. " if options.params else ""
        raise ValueError(
            f"{missing}With axes={list(options.axes or ())}, the parameters of {path} are a second "
            "table, with a row for each run. Give its file as params=."
        )
    options.refuse("a table with a design file", "states", "controls")
    axes = list(options.axes or ("time", "run"))
    if sorted(axes) != ["run", "time"]:
        raise ValueError(
            f"axes={axes} does not apply to a table with a design file. Give axes=['time', 'run'] "
            "for a column a run, or axes=['run', 'time'] for a row a run."
        )
    options = dataclasses.replace(options, params=None)
    notes: list[str] = []
    turned = [axis.replace("run", "channel") for axis in axes]
    table = only_table(path, dataclasses.replace(options, axes=turned), notes)
    design = _design(file, options, notes)
    time, times = _times(table, len(design.lines), dataclasses.replace(options, axes=UPRIGHT))
    others = [k for k in range(len(table.names)) if k != time]
    columns = _runs(table, others, design)
    _require_one_unit(table, columns)
    swept = parameter_columns(design, None, options, run_labels(design))
    runs = [
        Run(
            point,
            times,
            table.numbers(column)[:, None],
            f"{table.where}, {table.names[column]!r}",
            table.lines,
            table.place_name,
        )
        for point, column in zip(design.parameters(swept), columns, strict=True)
    ]
    names = without_units([design.names[column] for column in swept])
    notes += [*table.notes, *design.notes]
    return Raw(runs, {path.stem: slice(0, 1)}, names, [path.stem], notes=notes)


def _design(path: Path, options: Options, notes: list[str]) -> Table:
    """It is typed by hand, so it may not share the decimal mark of the instrument."""
    try:
        return only_table(path, Options(axes=UPRIGHT), notes)
    except ValueError:
        given = Options(axes=UPRIGHT, decimal=options.decimal, encoding=options.encoding)
        return only_table(path, given, notes)


def _times(table: Table, runs: int, options: Options) -> tuple[int | None, np.ndarray]:
    """Where the columns are as many as the runs, a first one that rises is a run too."""
    columns = list(range(len(table.names)))
    given = options.time_step is not None or options.times is not None
    named = any(map(is_time, table.names)) or hinted_time(table, options, columns) is not None
    if len(columns) == runs and not (given or named):
        raise ValueError(
            f"{table.where} holds {runs} runs, and no times. Give time_step=, or add the time."
        )
    return time_column(table, options)


def _runs(table: Table, columns: list[int], design: Table) -> list[int]:
    """The column of each row of the design: by its label if it has one, and else by its place."""
    columns = [k for k in columns if not (table.is_text(k) or is_time(table.names[k]))]
    if len(columns) > len(design.lines):
        columns = [k for k in columns if not is_row_counter(table, k)]
    names = [table.names[k] for k in columns]
    if len(columns) != len(design.lines):
        raise ValueError(
            f"{table.where} has the {len(columns)} run(s) {listing(names)}, but {design.where} "
            f"has {len(design.lines)} row(s). Give a row for each run, and check axes=."
        )
    return [columns[k] for k in matched(without_units(names), table, design)]


def _require_one_unit(table: Table, columns: list[int]) -> None:
    declared = [k for k in columns if table.units[k].strip("-")]
    # In V(in) and V(out), the brackets name the runs.
    stems = {split_unit(table.names[k])[0] for k in columns}
    if len(stems) == 1 and not all(is_unit(table.units[k]) for k in declared):
        return
    for k in declared:
        if not same_unit(table.units[k], table.units[declared[0]]):
            raise ValueError(
                f"{table.where} gives {table.names[k]!r} in {table.units[k]}, but "
                f"{table.names[declared[0]]!r} in {table.units[declared[0]]}. Convert one of them, "
                "or if these are no units, remove their brackets."
            )
