"""VTKHDF files that hold all the steps of a run."""

from functools import partial
from pathlib import Path

import numpy as np

from .datasets import output_of, step_of, time_values
from .series import Series, Step
from .vtk_files import reader_of, vtkhdf_entries


def recognises(path: Path, head: bytes) -> bool:
    return "Steps" in vtkhdf_entries(path, head)


def series(path: Path) -> Series:
    times = time_values(reader_of(path), path)
    # VTK tells no time for a single step.
    return Series(str(path), times if len(times) else np.zeros(1), lambda: partial(_step, path))


def _step(path: Path, index: int) -> Step:
    reader = reader_of(path)
    reader.SetStep(index)
    return step_of([output_of(reader, path)])
