"""ParaView's collections: a `.pvd` file lists the pieces of each step with their time."""

import collections
from functools import partial
from pathlib import Path

import numpy as np

from .series import Series
from .vtk_files import beside, parsed_xml, step_reader, xml_type


def recognises(path: Path, head: bytes) -> bool:
    return xml_type(head) == "Collection"


def series(path: Path) -> Series:
    steps: dict[tuple[float, int], list[Path]] = {}
    passes: collections.Counter[tuple] = collections.Counter()
    for entry in parsed_xml(path).iter("DataSet"):
        try:
            time, name = float(entry.attrib["timestep"]), entry.attrib["file"]
        except (KeyError, ValueError):
            raise ValueError(
                f"{path} has the entry {entry.attrib}. Give each a file, and a number as timestep."
            ) from None
        # Another part at the same time is a piece of the step; the same part again is a restart.
        piece = (time, *map(entry.get, ("part", "group", "name")))
        passes[piece] += 1
        steps.setdefault((time, passes[piece]), []).append(beside(path, name))
    times = np.array([time for time, _ in steps])
    return Series(str(path), times, partial(step_reader, list(steps.values())))
