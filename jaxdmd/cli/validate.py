"""`jaxdmd validate`: a saved model's errors on runs in files."""

import argparse
import dataclasses
import itertools
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .arguments import PLOT_FORMATS, add_command, check_output
from .flags import messages_with_flags
from .reading import add_reading, data_files, reading_options

if TYPE_CHECKING:
    from ..model import Model

_DESCRIPTION = """\
Predict runs that the fit did not see, and print the errors and their estimates by field.

DATA and the reading flags are those of 'jaxdmd fit'. Parameters, controls and channels are matched
by name. Errors are relative to the variation of a run in time, or to that between steady runs.

examples:
  jaxdmd validate model.h5 test_runs.mat --plot parity.png
  jaxdmd validate cell.h5 'cells/A_{rate}C.csv' --times 0 --states 2 4 --keep rate=3
  jaxdmd validate driven.h5 'new_cycle_*.csv' --controls current --states voltage
"""


def add_parser(subparsers: Any) -> None:
    summary = "compare a saved model with test runs"
    parser = add_command(subparsers, "validate", summary, _DESCRIPTION, "MODEL DATA [options]")
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a file from 'jaxdmd fit'")
    add("data", metavar="DATA", help="the test runs: a file, a folder, or a quoted pattern")
    add(
        "--select",
        nargs="+",
        action="extend",
        metavar="CHANNEL",
        help="compare only these fields or channels of the model, as in 'jaxdmd predict'",
    )
    formats = ", ".join(PLOT_FORMATS)
    add("--plot", type=Path, metavar="FILE", help=f"draw prediction against truth, as {formats}")
    add("--force", action="store_true", help="overwrite the plot if it exists")
    add_reading(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    _check_plot(arguments)

    from ..model import load
    from ..readers.reading import read
    from ..studies import validate
    from ..utils.warnings import DataWarning, ExtrapolationWarning

    model = selected_for_data(load(arguments.model), arguments.select)
    with messages_with_flags():
        data = read(arguments.data, **reading_options(arguments))
        # The table's notes say the same.
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ExtrapolationWarning)
        comparison = validate(model, data)
    print(comparison)
    if arguments.plot:
        from .figures import save

        figure = comparison.plot()
        # Again, as a file may have appeared in the meantime.
        _check_plot(arguments)
        save(figure, arguments.plot)


def _check_plot(arguments: argparse.Namespace) -> None:
    if arguments.plot:
        inputs = itertools.chain([arguments.model], data_files(arguments))
        check_output(arguments.plot, inputs, arguments.force, PLOT_FORMATS)


def selected_for_data(model: "Model", texts: list[str] | None) -> "Model":
    from .query import selected

    part = selected(model, texts)
    if model.channel_names:
        return part
    # The names that were made up for the selection would be sought in the data.
    return dataclasses.replace(part, _labels=dataclasses.replace(part._labels, channel_names=None))
