"""`jaxdmd fit`: from files of runs to a model file."""

import argparse
from pathlib import Path
from typing import Any

from .arguments import add_command, check_output, count, number
from .flags import FIT_OPTIONS, given, messages_with_flags
from .info import describe
from .reading import add_reading, data_files, reading_options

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
