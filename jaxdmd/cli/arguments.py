"""What the subcommands share in parsing numbers and checking where they may write."""

import argparse
import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..storage import series
from ..storage.atomic import writable_path

PLOT_FORMATS = (".png", ".pdf", ".svg")


def add_command(
    subparsers: Any, name: str, summary: str, description: str, usage: str
) -> argparse.ArgumentParser:
    """`usage` puts the positional arguments first, where an option's list cannot swallow them."""
    parser = subparsers.add_parser(
        name,
        help=summary,
        description=description,
        usage=f"%(prog)s {usage}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        # An abbreviation in a script would break when a later release adds a similar flag.
        allow_abbrev=False,
    )
    # Before Python 3.14, argparse takes "-1e-3" and "-1,2" for options.
    parser._negative_number_matcher = re.compile(r"-(\.?\d|inf,)")
    return parser


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number such as 2.5 or 1e-3")
    return value


def positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not positive")
    return value


def count(text: str) -> int:
    if (value := number(text)) < 2 or not value.is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 2")
    return int(value)


def is_series(output: Path | None) -> bool:
    return output is not None and output.suffix.lower() == series.SUFFIX


def check_output(
    path: Path, inputs: Iterable[Path | None], force: bool, suffixes: Sequence[str] = ()
) -> None:
    """Raise an error unless `path` may be written, in one of the formats `suffixes` if given."""
    target = writable_path(path)
    if suffixes and path.suffix.lower() not in suffixes:
        raise ValueError(
            f"The format of {path} is unknown. Give a name that ends in {', '.join(suffixes)}."
        )
    if not target.exists():
        return
    for source in map(os.path.expanduser, filter(None, inputs)):
        if os.path.exists(source) and target.samefile(source):
            raise ValueError(
                f"{path} is the input {source}, which would be lost. Give another name."
            )
    if series.SUFFIX in suffixes and is_series(path):
        series.require_replaceable(target, path)
    if not force:
        raise FileExistsError(f"{path} exists. Add --force to overwrite it, or give another name.")
