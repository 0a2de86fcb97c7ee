"""The flags by which `fit`, `validate` and `deploy` read runs."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .arguments import number, positive
from .flags import READ_OPTIONS, add_table_flags, given


def add_reading(parser: argparse.ArgumentParser) -> None:
    group: Any = parser.add_argument_group("reading", "A column is a name, or a position from 0.")
    add = group.add_argument
    several = {"nargs": "+", "action": "extend", "metavar": "NAME"}
    add(
        "--params",
        **several | {"nargs": "*"},
        help="the variables or columns that hold the parameters, or the design file of a table "
        "with a column for each run; no NAME if driven runs have none",
    )
    add("--times", metavar="NAME", help="the variable or column that holds the time")
    add("--states", **several, help="the variables, columns or arrays to model (default: all)")
    add("--controls", **several, help="the variables or columns whose signals drive the runs")
    add(
        "--vary-initial",
        action="store_true",
        default=None,
        help="the runs differ in their initial state",
    )
    add(
        "--steady",
        action="store_true",
        default=None,
        help="the runs have no time, whatever a column or an axis looks like; of a solver's "
        "iterations, the last is taken",
    )
    add("--names", **several, help="names for all the columns of a table, in place of its header")
    add(
        "--axes",
        **several | {"metavar": "AXIS"},
        help="the order of the axes of an array of states, such as: channel time run",
    )
    add("--time-step", type=positive, metavar="DT", help="for data that holds no times")
    add(
        "--time-range",
        type=float,
        nargs=2,
        metavar=("FIRST", "LAST"),
        help="use only the snapshots in this span of time, with its ends; LAST may be inf",
    )
    add(
        "--time-origin",
        choices=("file", "start"),
        help="'start' counts each run's times from its first snapshot (default: as in the file)",
    )
    add("--sheets", **several, help="the sheets of a workbook to read (default: all with a table)")
    add(
        "--keep",
        **several | {"metavar": "[NAME=]VALUES"},
        type=_kept,
        help="use only the runs at these parameter values, such as rate=1,2,4",
    )
    add(
        "--repeats",
        choices=("refuse", "mean", "first"),
        help="what to do with runs that have the same parameters (default: refuse)",
    )
    add_table_flags(group)


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = given(arguments, READ_OPTIONS)
    for name in ("params", "states"):
        if len(options.get(name, ())) == 1:
            (options[name],) = options[name]
    if "keep" in options:
        options["keep"] = _merged(options["keep"])
    return options


def data_files(arguments: argparse.Namespace) -> Iterator[Path]:
    # Only an output that exists needs the readers.
    from ..readers.inputs import input_files
    from ..readers.options import Options

    options = Options(**given(arguments, ("encoding", "decimal")))
    yield from input_files(arguments.data, arguments.params or (), options)


def _kept(text: str) -> tuple[str, list[float]]:
    name, _, values = text.rpartition("=")
    return name, [number(value) for value in values.split(",")]


def _merged(entries: list[tuple[str, list[float]]]) -> dict[str, list[float]] | list[float]:
    """Values without a name go with the name before them: `rate=1 2 4` is `rate=1,2,4`."""
    kept: dict[str, list[float]] = {}
    current = ""
    for name, values in entries:
        current = name or current
        kept.setdefault(current, []).extend(values)
    if "" in kept and len(kept) > 1:
        raise ValueError("The first values of --keep name no parameter. Write them as NAME=1,2,4.")
    return kept.get("", kept)
