"""`jaxdmd predict`: a saved model's runs at new parameters, as a table, a file or a plot."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .arguments import PLOT_FORMATS, add_command, check_output, count, is_series, number, positive
from .flags import add_table_flags

if TYPE_CHECKING:
    from .query import Query

_DESCRIPTION = """\
Predict the run at each POINT. Without --output, the result is CSV on standard output: a row for
each point and time, with the parameters, the time and the channels as columns. A steady model has
no time, and gives a row for each point.

A POINT is one value for each parameter, joined by commas: 0.5,300 in the order that 'jaxdmd info'
prints, or by name as in speed=0.5,T=300. A model without parameters takes none.

examples:
  jaxdmd predict cell.h5 rate=3 --until 1000 --step 1 > 3C.csv
  jaxdmd predict cell.h5 1.5 2.5 3.5 --select voltage -o runs.mat --plot runs.png
  jaxdmd predict wake.h5 Re=115 -o wake.pvd    (on the model's mesh, for ParaView)
  jaxdmd predict plate.h5 k=100,h=2000 -o plate.vtu    (a steady model's, likewise)
  jaxdmd predict driven.h5 --controls cycle.csv --initial start.csv
"""
_FORMATS = (".csv", ".npz", ".mat", ".pvd", ".vtu")


def add_parser(subparsers: Any) -> None:
    summary = "predict runs at new parameters from a saved model"
    usage = "MODEL [POINT ...] [options]"
    parser = add_command(subparsers, "predict", summary, _DESCRIPTION, usage)
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a file from 'jaxdmd fit'")
    # Optional for argparse, so that the error for none can name the model's parameters.
    add("points", nargs="*", metavar="POINT", help="the parameter values of one run")

    driven = parser.add_argument_group("driven models", "Columns are matched by name.")
    table: dict[str, Any] = {"type": Path, "metavar": "FILE"}
    driven.add_argument("--controls", **table, help="a table of the time and the controls")
    driven.add_argument(
        "--initial",
        **table,
        help="a table of all channels at the first times (default: the training runs' start)",
    )
    add_table_flags(driven)

    add = parser.add_argument_group(
        "times",
        "By default, those of --controls, or else the model's whole range at each point, spaced\n"
        "as the training runs.",
    ).add_argument
    add("--start", type=number, metavar="T", help="the first time")
    add("--until", type=number, metavar="T", help="the last time")
    add("--step", type=positive, metavar="DT", help="the spacing of the times")
    add("--count", type=count, metavar="N", help="the number of times, in place of --step")
    add("--times", type=number, nargs="+", metavar="T", help="exactly these, in place of the above")

    add = parser.add_argument_group("output").add_argument
    add(
        "--select",
        nargs="+",
        action="extend",
        metavar="CHANNEL",
        help="fields or channels by name, by position from 0, or as a slice such as 10:20 "
        "(default: all)",
    )
    add(
        "--error-estimate",
        action="store_true",
        help="add one standard deviation of the error of each value",
    )
    add("-o", "--output", type=Path, metavar="FILE", help=f"write to {', '.join(_FORMATS)}")
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="also draw each field in space at the last time, or else each channel over time, "
        f"as {', '.join(PLOT_FORMATS)}",
    )
    add("--force", action="store_true", help="overwrite files that exist")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    asked = _query(arguments)
    if _is_mesh(arguments.output):
        _write_mesh(asked, arguments)
    else:
        _write_values(asked, arguments)


def _query(arguments: argparse.Namespace) -> "Query":
    from ..model import load
    from . import history, query

    whole = load(arguments.model)
    points = query.parse_points(whole, arguments.points)
    whole, own_times = history.with_history(whole, points[0], arguments)
    model = query.selected(whole, arguments.select)
    in_space = query.with_nodes(whole, model, arguments.select)
    if _is_mesh(arguments.output):
        _check_mesh_holds(arguments.output, model.steady, len(points))
    grid = query.time_grid(model, points, arguments, own_times)
    draws_curves = arguments.plot is not None and model._geometry is None
    # Curves get their bands also without --error-estimate.
    estimated = arguments.error_estimate or (draws_curves and model.validation is not None)
    query.check_size(model, len(points), grid.count, estimated, arguments.output)
    return query.Query(model, in_space, points, grid.times(), estimated)


def _write_mesh(asked: "Query", arguments: argparse.Namespace) -> None:
    model, points, times = asked.in_space, asked.points, asked.times
    if arguments.plot:
        # Matplotlib takes long to import.
        from . import figures

        # Before the long work, since a field may be one that cannot be drawn.
        figure = figures.fields(model, points, times[:, -1])
    t = None if model.steady else times[0]
    model.export(arguments.output, points[0], t, error_estimate=arguments.error_estimate)
    if arguments.plot:
        figures.save(figure, arguments.plot)


def _write_values(asked: "Query", arguments: argparse.Namespace) -> None:
    from . import query, results

    if arguments.plot:
        from . import figures

        draw = figures.planned(asked.in_space, asked.points, asked.times)
    result = query.evaluate(asked.model, asked.points, asked.times, asked.estimated)
    # Again, as a file may have appeared in the meantime.
    _check_outputs(arguments)
    if arguments.plot:
        figures.save(draw(result), arguments.plot)
    if not arguments.error_estimate:
        result = result._replace(error_estimate=None)
    if arguments.output:
        results.save(result, arguments.output)
    else:
        results.write_csv(result, sys.stdout)


def _is_mesh(output: Path | None) -> bool:
    return output is not None and (is_series(output) or output.suffix.lower() == ".vtu")


def _check_mesh_holds(output: Path, steady: bool, points: int) -> None:
    if not (steady or is_series(output)):
        raise ValueError(f"{output} holds no times. Write a series: give a name that ends in .pvd.")
    if points > 1:
        holder = "A series" if is_series(output) else output
        raise ValueError(
            f"{holder} holds one run, and there are {points} points. Write a file for each."
        )


def _check_outputs(arguments: argparse.Namespace) -> None:
    inputs = arguments.model, arguments.controls, arguments.initial
    for path, formats in ((arguments.output, _FORMATS), (arguments.plot, PLOT_FORMATS)):
        if path is not None:
            check_output(path, inputs, arguments.force, formats)
