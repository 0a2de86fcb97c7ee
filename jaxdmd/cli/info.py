"""`jaxdmd info`: what a saved model holds."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..utils.formatting import counted, interval
from .arguments import add_command

if TYPE_CHECKING:
    from ..model import Model

_DESCRIPTION = """\
Check a model file, and print its expected errors, range, warnings, method, mesh and channels.
Errors are relative to the variation of a run in time, or to that between steady runs.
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
    """The model's printout, its mesh, and the names that `jaxdmd predict --select` takes."""
    from ..model.names import channel_identifiers
    from ..model.printout import laid_out

    names = channel_identifiers(model)
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], "...", names[-1]]
    rows = [*_mesh_rows(model), ("channels", ", ".join(names))]
    return f"{model}\n{laid_out(rows)}"


def _mesh_rows(model: "Model") -> list[tuple[str, str]]:
    if (geometry := model._geometry) is None:
        return []
    size = counted(len(geometry.points), "node")
    if geometry.centres is not None:
        size += f", {counted(len(geometry.centres), 'cell')}"
    box = " x ".join(interval(axis.min(), axis.max()) for axis in geometry.points.T)
    rows = [("points" if geometry.mesh is None else "mesh", f"{size}, in {box}")]
    for field in geometry.placements:
        place = f"{counted(field.components, 'value')} a {'cell' if field.on_cells else 'node'}"
        rows.append(("", f"{field.name}: {place}"))
    return rows
