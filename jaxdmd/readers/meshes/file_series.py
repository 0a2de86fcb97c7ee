"""ParaView's `.series` files, which list one file a step in JSON."""

import json
from functools import partial
from pathlib import Path

import numpy as np

from .series import Series
from .vtk_files import beside, step_reader


def recognises(path: Path, head: bytes) -> bool:
    return b'"file-series-version"' in head or path.suffix == ".series"


def series(path: Path) -> Series:
    try:
        entries = json.loads(path.read_bytes())["files"]
        times = np.array([float(entry["time"]) for entry in entries])
        files = [[beside(path, entry["name"])] for entry in entries]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is cut short or damaged ({error!r}). It must be JSON, with a name and a time "
            "for each of its files."
        ) from None
    return Series(str(path), times, partial(step_reader, files))
