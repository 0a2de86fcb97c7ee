"""`jaxdmd fit`: from files of runs to a model file."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .arguments import add_command, check_output, count, number, positive
from .flags import FIT_OPTIONS, READ_OPTIONS, add_table_flags, given, messages_with_flags
from .info import describe

_DESCRIPTION = """\
Read runs, fit a surrogate with settings chosen by validation, save it and print it.

DATA is one of:
  runs.mat               a MATLAB, .npz or HDF5 file with params, times and states
  sweep.txt              a COMSOL export, or one long table with parameter and time columns
  folder                 one table a run, listed with its parameters in folder/runs.csv
  'cells/A_{rate}C.csv'  a pattern of file names: {rate} is a parameter, * is any text
  'Re_{Re}/case.foam'    meshes, by pattern or runs.csv: OpenFOAM cases, or PVD, VTKHDF, XDMF,
                         Exodus, EnSight or numbered VTK files ('Re_{Re}/flow_*.vtu')

With --controls or --vary-initial, a file may be one run, and parameters may repeat or be absent.
Steady runs have no time: a table has a row a run, or a file of a pattern is one field in space.

examples:
  jaxdmd fit runs.mat --until 10 -o model.h5
  jaxdmd fit 'cells/A_{rate}C.csv' --times 0 --states 2 4 --keep rate=1,2,4 -o cell.h5
  jaxdmd fit 'Re_{Re}/case.foam' --states U p --time-range 0.1 6 --until 8 -o wake.h5
  jaxdmd fit 'cycle_*.csv' --controls current --states voltage -o driven.h5
  jaxdmd fit doe.csv --params angle speed --steady --limits drag=0, -o wing.h5
"""
_Range = tuple[float | None, float | None]


def add_parser(subparsers: Any) -> None:
    summary = "fit a model to runs in files, and save it"
    parser = add_command(subparsers, "fit", summary, _DESCRIPTION, "DATA -o MODEL [options]")
    add = parser.add_argument
    add("data", metavar="DATA", help="a file, a folder, or a quoted pattern of file names")
    add("-o", "--output", type=Path, required=True, metavar="MODEL", help="the HDF5 file to write")
    add("--force", action="store_true", help="overwrite MODEL if it exists")
    add_reading(parser)
    _add_fitting(parser.add_argument_group("fitting"))
    parser.set_defaults(run=run)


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


def _add_fitting(group: Any) -> None:
    add = group.add_argument
    add(
        "--until",
        type=lambda text: text if text == "end" else number(text),
        nargs="+",
        metavar="T",
        help="the last time to be predicted, for all runs or for each; 'end' for no forecast "
        "(default: windows doubled)",
    )
    add(
        "--limits",
        type=_limit,
        nargs="+",
        action="extend",
        metavar="[NAME=]LOW,HIGH",
        help="the range that no prediction leaves, by field or for all channels; an empty end is "
        "open, as in Y=0,1 T=0,",
    )
    add(
        "--clock",
        choices=("physical", "window", "estimated", "warped"),
        help="compare runs at equal times, equal shares of their windows, equal estimated "
        "phase, or with their switches and fronts aligned (default: chosen by validation)",
    )
    add(
        "--route",
        choices=("forecast_first", "modal", "pooled", "interpolate_first"),
        help="extend each run once, interpolate the modes, simulate one model of all runs, or run "
        "DMD at each query (default: chosen by validation, or with --clock forecast_first)",
    )
    add(
        "--transport",
        action=argparse.BooleanOptionalAction,
        help="fit fronts and spots in a frame that moves with them (default: chosen by validation)",
    )
    off = {"action": "store_false", "default": None}
    add("--no-scale-fields", **off, dest="scale_fields", help="weigh fields by their magnitudes")
    add("--no-denoise", **off, dest="denoise", help="leave white noise in the runs")
    add(
        "--basis-tolerance",
        type=number,
        metavar="SHARE",
        help="the share of the runs' variation that the basis may miss (default: 1e-9)",
    )
    add("--max-basis", type=count, metavar="N", help="the most basis vectors (default: 256)")


def run(arguments: argparse.Namespace) -> None:
    # Checked first, so that a bad path does not cost the fit.
    _check_output(arguments)

    from ..fitting import fit
    from ..readers.reading import read

    reading, fitting = reading_options(arguments), given(arguments, FIT_OPTIONS)
    if len(fitting.get("until", ())) == 1:
        (fitting["until"],) = fitting["until"]
    if isinstance(fitting.get("until"), list) and "end" in fitting["until"]:
        raise ValueError("--until end holds for all runs. Give it alone, or a time for each run.")
    if "limits" in fitting:
        fitting["limits"] = _limits(fitting["limits"])
    with messages_with_flags():
        model = fit(read(arguments.data, **reading), **fitting)
    # Again, as a file may have appeared in the meantime.
    _check_output(arguments)
    model.save(arguments.output)
    print(f"{describe(model)}\n\nSaved the model as {arguments.output}")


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


def _check_output(arguments: argparse.Namespace) -> None:
    check_output(arguments.output, data_files(arguments), arguments.force)


def _limit(text: str) -> tuple[str, _Range]:
    name, _, pair = text.rpartition("=")
    if len(ends := pair.split(",")) != 2:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no range. Write one without spaces, as 0,1 or Y=0,1; 0, has an open end"
        )
    low, high = (
        None if end in ("", infinite) else number(end)
        for end, infinite in zip(ends, ("-inf", "inf"), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise argparse.ArgumentTypeError(f"{text!r} does not rise. Give the lower limit first")
    return name, (low, high)


def _limits(entries: list[tuple[str, _Range]]) -> dict[str, _Range] | _Range:
    named = dict(entries)
    if len(named) < len(entries) or ("" in named and len(named) > 1):
        raise ValueError("Give --limits one range for all channels, or one for each NAME=.")
    return named.get("", named)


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
