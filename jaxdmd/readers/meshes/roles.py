"""The arrays that describe the mesh, and are no solution on it."""

import re
from typing import Any

import numpy as np
from jaxtyping import Shaped

from ...data.mesh import GHOSTS

# VTK's names for the roles that give higher-order cells their shape.
WEIGHTS, DEGREES = "RationalWeights", "HigherOrderDegrees"
NUMBERS = "numbers"
_DECLARED = {WEIGHTS: WEIGHTS, DEGREES: DEGREES, "GlobalIds": NUMBERS, "PedigreeIds": NUMBERS}
# Not every writer declares the role of its numbers.
_NUMBERS = re.compile(
    r"vtk(Original(Point|Cell)Ids|GhostLevels|ProcessId|CompositeIndex|ValidPointMask)"
    r"|(Global|Pedigree)_?(Node|Point|Element|Cell)?_?Ids?",
    re.IGNORECASE,
)


def role_of(name: str, data: Any) -> str | None:
    """Of an array among a dataset's point or cell data."""
    for attribute, role in _DECLARED.items():
        if (array := getattr(data, f"Get{attribute}")()) is not None and array.GetName() == name:
            return role
    return GHOSTS if name == GHOSTS else NUMBERS if _NUMBERS.fullmatch(name) else None


def declare(role: str | None, name: str, data: Any) -> None:
    if role in (WEIGHTS, DEGREES):
        getattr(data, f"SetActive{role}")(name)


def implied(role: str | None, block: Any, on_cells: bool) -> Shaped[np.ndarray, "site 1_or_3"]:
    """The values on a block that lacks an array which other blocks have."""
    sites = block.GetNumberOfCells() if on_cells else block.GetNumberOfPoints()
    if role == DEGREES:
        return np.array([_degrees(block.GetCell(k)) for k in range(sites)], np.uint8).reshape(-1, 3)
    if role == GHOSTS:
        return np.zeros((sites, 1), np.uint8)
    return np.full((sites, 1), 1 if role == WEIGHTS else np.nan, np.float32)


def _degrees(cell: Any) -> list[int]:
    """VTK asks for them only where they can differ by direction."""
    axes = range(cell.GetCellDimension())
    is_asked = any(cell.IsA(f"vtkHigherOrder{x}") for x in ("Quadrilateral", "Hexahedron", "Wedge"))
    return [cell.GetOrder(axis) if is_asked and axis in axes else 0 for axis in range(3)]
