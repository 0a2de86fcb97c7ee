"""What every mesh format gives: a run's times, and a way to read each step."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped

# Times are written with few digits, so even steps differ by about this share of one.
EVEN = 0.01
# Where VTK's xx yy zz xy yz xz lie in a symmetric tensor that is listed by rows, as xx xy xz yy.
FROM_ROWS = [0, 3, 5, 1, 4, 2]


class ArrayKey(NamedTuple):
    name: str
    on_cells: bool


class Cells(NamedTuple):
    """Equal for two meshes that join their nodes alike, wherever the nodes lie."""

    nodes: int
    size: int
    digest: bytes


# Functions, so that what is not wanted need not be read. Components are in VTK's order.
Arrays = dict[ArrayKey, Callable[[], Shaped[np.ndarray, "site ..."]]]


@dataclasses.dataclass(frozen=True)
class Step:
    nodes: Float[np.ndarray, "node 3"]
    cells: Cells
    arrays: Arrays
    # Gives a new PyVista dataset without arrays.
    mesh: Callable[[], Any]
    # Arrays that only some blocks of the mesh have. They are NaN on the others.
    partial: Arrays = dataclasses.field(default_factory=dict)
    # Field data, text and bits.
    unread: frozenset[str] = frozenset()
    # The arrays that number, hide or shape the nodes and cells, each with its role from `roles.py`.
    roles: dict[ArrayKey, str] = dataclasses.field(default_factory=dict)
    # The symmetric tensors whose channels go by rows, as the file lists them.
    by_rows: frozenset[ArrayKey] = frozenset()
    # The arrays that VTK misreads, each with the cause and the remedy.
    garbled: dict[ArrayKey, str] = dataclasses.field(default_factory=dict)

    @property
    def quantities(self) -> set[str]:
        """The names of the arrays that may be a solution."""
        return {key.name for key in self.arrays | self.partial if key not in self.roles}


@dataclasses.dataclass(frozen=True)
class Series:
    origin: str
    times: Float[np.ndarray, " time"]
    # Gives a function from an index to its step. What that caches or holds open goes with it.
    open: Callable[[], Callable[[int], Step]]
    # Where the steps are found by listing a folder, the numbers in their names.
    numbers: Float[np.ndarray, " time"] | None = None
    notes: Sequence[str] = ()
    # The steps that the solver itself wrote, where the format tells them from others.
    solved: Bool[np.ndarray, " time"] | None = None
    # Whether only its last step is read.
    steady: bool = False


class BrokenStep(ValueError):
    """A step is missing, cut short or damaged. The message gives the cause alone."""


def usual_gap(numbers: Float[np.ndarray, " time"]) -> float:
    """Not the least one: solvers often write their first or last step off the cadence."""
    return float(np.quantile(np.diff(numbers), 0.5, method="lower"))


def first_gap(numbers: Float[np.ndarray, " time"]) -> int | None:
    """The index after which steps are missing from a series that is evenly spaced around it."""
    steps = np.diff(numbers)
    if len(steps) < 2:
        return None
    multiples = steps / usual_gap(numbers)
    whole = np.abs(multiples - np.round(multiples)) < EVEN * multiples
    usual = np.pad(whole & (np.round(multiples) == 1), 1, constant_values=True)
    gaps = np.flatnonzero(whole & ~usual[1:-1] & usual[:-2] & usual[2:])
    return int(gaps[0]) if len(gaps) else None
