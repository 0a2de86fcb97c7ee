"""`jaxdmd deploy`: a saved model as C, as an FMU, or as a web page."""

import argparse
import itertools
from pathlib import Path
from typing import Any

from .arguments import add_command, check_output
from .flags import messages_with_flags
from .reading import add_reading, data_files, reading_options
from .validate import selected_for_data

_DESCRIPTION = """\
Write the model, with its error estimate, in a form that needs no Python. The end of FILE names it:

  .c      C99, with a header beside it
  .fmu    an FMI 2.0 unit for co-simulation
  .html   one page that works offline, with a slider for each parameter

examples:
  jaxdmd deploy cell.h5 -o cell.fmu
  jaxdmd deploy plate.h5 -o sensors.c --select 12 340 977
  jaxdmd deploy cell.h5 -o cell.html --test 'cells/A_{rate}C.csv' --keep rate=3
"""
_FORMATS = (".c", ".fmu", ".html")


def add_parser(subparsers: Any) -> None:
    summary = "write a saved model as C, an FMU or a web page"
    parser = add_command(subparsers, "deploy", summary, _DESCRIPTION, "MODEL -o FILE [options]")
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a file from 'jaxdmd fit'")
    formats = ", ".join(_FORMATS)
    add("-o", "--output", type=Path, required=True, metavar="FILE", help=f"write to {formats}")
    add(
        "--select",
        nargs="+",
        action="extend",
        metavar="CHANNEL",
        help="keep only these fields or channels, as in 'jaxdmd predict' (default: all)",
    )
    add(
        "--test",
        dest="data",
        metavar="DATA",
        help="runs that the fit did not see, whose errors a page shows; read as by 'jaxdmd fit'",
    )
    add("--force", action="store_true", help="overwrite FILE if it exists")
    add_reading(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    output, is_tested = arguments.output, arguments.data is not None
    inputs = itertools.chain([arguments.model], data_files(arguments) if is_tested else ())
    check_output(output, inputs, arguments.force, _FORMATS)
    options = reading_options(arguments)
    if is_tested and output.suffix.lower() != ".html":
        raise ValueError("Only a page shows the test runs. Leave out --test, or write to .html.")
    if options and not is_tested:
        flag = "--" + next(iter(options)).replace("_", "-")
        raise ValueError(f"{flag} is for reading test runs. Add --test DATA, or leave it out.")

    from ..model import load
    from ..readers.reading import read
    from .query import selected

    model, test = load(arguments.model), None
    if arguments.select:
        model = (selected_for_data if is_tested else selected)(model, arguments.select)
    if is_tested:
        with messages_with_flags():
            test = read(arguments.data, **options)
    model.deploy(output, test=test)
    header = f" and {output.with_suffix('.h')}" * (output.suffix.lower() == ".c")
    print(f"Wrote the model as {output}{header}")
