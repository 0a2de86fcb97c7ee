"""VTKHDF files that hold all the steps of a run."""

from functools import partial
from pathlib import Path

from .datasets import output_of, step_of, time_values
from .series import Series, Step
from .vtk_files import reader_of, vtkhdf_entries


def recognises(path: Path, head: bytes) -> bool:
    return "Steps" in vtkhdf_entries(path, head)


def series(path: Path) -> Series:
    return Series(str(path), time_values(reader_of(path), path), lambda: partial(_step, path))


def _step(path: Path, index: int) -> Step:
    reader = reader_of(path)
    reader.SetStep(index)
    return step_of([output_of(reader, path)])
