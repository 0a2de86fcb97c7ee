"""EnSight cases, Gold or 6, ASCII or binary."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from .datasets import output_of, step_of, time_values
from .series import Series, Step

_FORMAT = re.compile(rb"(?im)^\s*FORMAT\s+type:\s*ensight")


def recognises(path: Path, head: bytes) -> bool:
    return bool(_FORMAT.search(re.sub(rb"#.*", b"", head)))


def series(path: Path) -> Series:
    times = time_values(_reader(path), path)
    return Series(str(path), times, lambda: partial(_step, path, times.tolist()))


def _reader(path: Path) -> Any:
    from vtkmodules.vtkIOEnSight import vtkGenericEnSightReader

    reader = vtkGenericEnSightReader()
    reader.SetCaseFileName(str(path))
    return reader


def _step(path: Path, times: list[float], index: int) -> Step:
    # A reader that is used again keeps the arrays of the step before where a file is missing.
    return step_of([output_of(_reader(path), path, times[index])])
