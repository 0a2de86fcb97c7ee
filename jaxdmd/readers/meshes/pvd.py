"""ParaView's collections: a `.pvd` file lists the pieces of each step with their time."""

import collections
import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..options import Key, listing
from .layout import COORDINATES, is_same
from .series import BrokenStep, Series, Step
from .vtk_files import beside, parsed_xml, step_reader, xml_type


def recognises(path: Path, head: bytes) -> bool:
    return xml_type(head) == "Collection"


def series(path: Path, wanted: Sequence[Key] | None = None) -> Series:
    entries: list[tuple[tuple, Path]] = []
    for entry in parsed_xml(path).iter("DataSet"):
        try:
            time, name = float(entry.attrib["timestep"]), entry.attrib["file"]
        except (KeyError, ValueError):
            raise ValueError(
                f"{path} has the entry {entry.attrib}. Give each a file, and a number as timestep."
            ) from None
        # Another part at the same time is a piece of the step.
        entries.append(((time, *map(entry.get, ("part", "group", "name"))), beside(path, name)))
    counts = collections.Counter(piece for piece, _ in entries)
    # For each time and pass over it, the pieces of each function.
    steps: dict[tuple[float, int], dict[int, list[Path]]] = {}
    passes: collections.Counter[tuple] = collections.Counter()
    written: dict[tuple, list[set[str] | None]] = {}
    for piece, file in entries:
        # The same part again is a restart, unless it holds other arrays: FEniCS writes an entry
        # for each function, and one for the mesh.
        names, earlier = _quantities(file) if counts[piece] > 1 else None, written.get(piece)
        if earlier is None or names is None or any(x is None or x & names for x in earlier):
            passes[piece] += 1
            earlier = written[piece] = []
        steps.setdefault((piece[0], passes[piece]), {}).setdefault(len(earlier), []).append(file)
        earlier.append(names)
    times = np.array([time for time, _ in steps])
    if 2 * np.sum(np.diff(times) == 0) >= len(times) > 2:
        raise ValueError(
            f"{path} lists the same arrays twice at each time. Give each function a name of its "
            "own, and each piece of the mesh its own part."
        )
    functions = [list(step.values()) for step in steps.values()]
    return Series(str(path), times, partial(_open, path, functions, wanted))


def _quantities(file: Path) -> set[str] | None:
    """None for a broken file. It is refused when its step is read, unless that is left out."""
    try:
        return step_reader([[file]])(0).quantities
    except BrokenStep:
        return None


def _open(
    path: Path, functions: list[list[list[Path]]], wanted: Sequence[Key] | None
) -> Callable[[int], Step]:
    def read(index: int) -> Step:
        steps = list(map(step_reader(functions[index]), range(len(functions[index]))))
        # The bare mesh may number its nodes otherwise than the functions do.
        steps = [step for step in steps if step.quantities] or steps[-1:]
        named = [step for step in steps if any(x in (wanted or ()) for x in step.quantities)]
        first = (named or steps)[0]
        for step in named or steps:
            if not _share_a_mesh(step, first):
                raise ValueError(
                    f"{path} has {listing(sorted(first.quantities))} and "
                    f"{listing(sorted(step.quantities))} on different meshes, as for two function "
                    "spaces. Choose the arrays of one with states=, or interpolate all into one "
                    "space before writing them."
                )
        merged, *others = (step for step in steps if _share_a_mesh(step, first))
        for step in others:
            merged = dataclasses.replace(
                merged,
                arrays=merged.arrays | step.arrays,
                partial=merged.partial | step.partial,
                unread=merged.unread | step.unread,
                roles=merged.roles | step.roles,
            )
        return merged

    return read


def _share_a_mesh(step: Step, other: Step) -> bool:
    return step is other or (
        step.cells == other.cells and is_same(COORDINATES, step.nodes, other.nodes)
    )
