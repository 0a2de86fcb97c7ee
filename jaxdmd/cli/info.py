"""`jaxdmd info`: what a saved model holds."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .arguments import add_command

if TYPE_CHECKING:
    from ..model import Model

_DESCRIPTION = """\
Check a model file, and print its parameters, time range, settings, validation errors and channels.
Errors are relative to the variation of a run in time.
"""
_MOST_NAMES = 12


def add_parser(subparsers: Any) -> None:
    parser = add_command(subparsers, "info", "describe a saved model", _DESCRIPTION, "MODEL")
    parser.add_argument("model", type=Path, metavar="MODEL", help="a file from 'jaxdmd fit'")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from ..model import load

    print(describe(load(arguments.model)))


def describe(model: "Model") -> str:
    """The model's printout, and the names that `jaxdmd predict --select` takes."""
    names = channel_names(model)
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], "...", names[-1]]
    return f"{model}\n  {'channels':<21}{', '.join(names)}"


def parameter_names(model: "Model") -> list[str]:
    dimension = model.params.shape[1]
    return list(model.param_names or (f"mu[{index}]" for index in range(dimension)))


def channel_names(model: "Model") -> list[str]:
    """A name for each channel: its own, or else its place in a field or in the model."""
    if model.channel_names:
        return list(model.channel_names)
    names = [f"channel[{index}]" for index in range(model.channels)]
    # Fields may overlap, and the narrowest says most.
    for field, part in sorted(model.fields.items(), key=lambda item: item[1].start - item[1].stop):
        size = part.stop - part.start
        names[part] = [field] if size == 1 else [f"{field}[{index}]" for index in range(size)]
    return names
