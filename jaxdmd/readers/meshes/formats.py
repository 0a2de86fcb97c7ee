"""Choosing the reader for a run on a mesh."""

import glob
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from ...data.mesh import import_pyvista
from ..options import Options, listing
from . import ensight, exodus, file_series, numbered, openfoam, pvd, vtkhdf, xdmf
from .datasets import PURPOSE
from .series import BrokenStep, Series
from .vtk_files import head_of, is_snapshot

# Each has `recognises(path, head)` and `series(path)`, for a file or folder that is a whole run.
_FORMATS = (openfoam, pvd, file_series, vtkhdf, xdmf, exodus, ensight)


def is_mesh(path: Path) -> bool:
    return _format_of(path) is not None or _is_step(path)


def is_run(path: Path) -> bool:
    """Whether one path holds all steps of a run."""
    return _format_of(path) is not None


def steps_matching(pattern: Path) -> list[Path]:
    """The files of a numbered series, from a name with a *."""
    names = glob.glob("*".join(map(glob.escape, str(pattern).split("*"))))
    return sorted(map(Path, names))


def series_of(paths: Sequence[Path], options: Options) -> Series:
    """`paths` is one whole run, or its steps."""
    import_pyvista(PURPOSE)
    if len(paths) > 1 and any(map(is_run, paths)):
        raise ValueError(
            f"One run is given as {listing([str(path) for path in paths])}, but only VTK files of "
            "one step each make up a run. Name one file; join pieces of Exodus with epu."
        )
    if (found := _format_of(paths[0])) is None:
        if options.steady and len(paths) == 1:
            return numbered.lone_step(paths[0])
        return numbered.series(paths, options.time_step)
    options.refuse(f"{paths[0]}, which holds its times", "time_step")
    try:
        # Only a collection can hold a mesh for each array, among which `states` then chooses.
        return pvd.series(paths[0], options.states) if found is pvd else found.series(paths[0])
    except BrokenStep as cause:
        raise ValueError(f"The run {paths[0]} cannot be read: {cause}. Write it again.") from None


def _format_of(path: Path) -> ModuleType | None:
    head = head_of(path) if path.is_file() else b""
    return next((each for each in _FORMATS if each.recognises(path, head)), None)


def _is_step(path: Path) -> bool:
    return path.is_file() and is_snapshot(path)
