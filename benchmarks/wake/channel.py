"""The block mesh of Schäfer and Turek's channel with a cylinder: 1,992 cells, one cell thick.

The channel is cut into three by three blocks. Four curved blocks replace the one in the middle.
"""

import itertools
import math
from typing import Any

import numpy as np

LENGTH, HEIGHT, DEPTH = 2.2, 0.41, 0.01
CENTRE, DIAMETER = 0.2, 0.1
X_CUTS, Y_CUTS = (0, 0.1, 0.3, LENGTH), (0, 0.1, 0.3, HEIGHT)
COLUMNS, ROWS, RINGS = (5, 12, 56), (6, 12, 6), 8
# The last cell over the first: cells grow downstream, and away from the cylinder.
X_GROWTH, RING_GROWTH = (1, 1, 3.5), 2.5

Point = tuple[float, float]


def inlet_heights() -> np.ndarray:
    """The centres of the inlet's faces, from the bottom up."""
    parts = [np.linspace(*Y_CUTS[k : k + 2], n, endpoint=False) for k, n in enumerate(ROWS)]
    edges = np.concatenate([*parts, [HEIGHT]])
    return (edges[:-1] + edges[1:]) / 2


def block_mesh() -> dict[str, Any]:
    """The entries of `blockMeshDict`."""
    vertices: dict[tuple[float, float, float], int] = {}

    def labels(z: float, *points: Point) -> list[int]:
        return [vertices.setdefault((*point, z), len(vertices)) for point in points]

    def block(outline: list[Point], cells: tuple[int, int], growth: float) -> list[Any]:
        corners = labels(0, *outline) + labels(DEPTH, *outline)
        return ["hex", corners, [*cells, 1], "simpleGrading", [growth, 1, 1]]

    def faces(*paths: list[Point]) -> list[list[int]]:
        pairs = (pair for path in paths for pair in itertools.pairwise(path))
        return [labels(0, a, b) + labels(DEPTH, b, a) for a, b in pairs]

    blocks, arcs = [], []
    for row, column in itertools.product(range(3), repeat=2):
        if (row, column) != (1, 1):
            blocks += block(_outline(row, column), (COLUMNS[column], ROWS[row]), X_GROWTH[column])
    square, circle = _outline(1, 1), [_on_cylinder(225 + 90 * side) for side in range(4)]
    for side in range(4):
        start, end = circle[side], circle[side - 3]
        blocks += block([start, square[side], square[side - 3], end], (RINGS, ROWS[1]), RING_GROWTH)
        for z in (0, DEPTH):
            arcs += ["arc", *labels(z, start, end), [*_on_cylinder(270 + 90 * side), z]]

    inlet, outlet = ([(x, y) for y in Y_CUTS] for x in (0, LENGTH))
    floor, ceiling = ([(x, y) for x in X_CUTS] for y in (0, HEIGHT))
    boundary = [
        *("inlet", {"type": "patch", "faces": faces(inlet)}),
        *("outlet", {"type": "patch", "faces": faces(outlet)}),
        *("walls", {"type": "wall", "faces": faces(floor, ceiling, [*circle, circle[0]])}),
    ]
    return {
        "vertices": list(vertices),
        "blocks": blocks,
        "edges": arcs,
        "boundary": boundary,
        "defaultPatch": {"name": "sides", "type": "empty"},
    }


def _outline(row: int, column: int) -> list[Point]:
    """Anticlockwise from the lower left."""
    (left, right), (low, high) = X_CUTS[column : column + 2], Y_CUTS[row : row + 2]
    return [(left, low), (right, low), (right, high), (left, high)]


def _on_cylinder(degrees: float) -> Point:
    angle = math.radians(degrees)
    return CENTRE + DIAMETER / 2 * math.cos(angle), CENTRE + DIAMETER / 2 * math.sin(angle)
