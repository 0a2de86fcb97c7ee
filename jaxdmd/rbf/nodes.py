"""What all searches on the same points share, whatever values they interpolate."""

import weakref
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..numerics.backend import Array
from .cardinal import TAIL_RANK
from .design import Folds, design_of
from .interpolant import determines, tail_size
from .scaling import Scales, fit_scaling, monomials

_HIGHEST_DEGREE = 6


class Setup(NamedTuple):
    """The points under one scaling and one tail, which leaves only the kernel to choose."""

    # Each point, then each probe, in the units that a shape factor multiplies.
    places: Float[Array, "place param"]
    has_tail: Any
    # A basis of the tail that is orthonormal on the points, there and at the probes.
    tail: Float[Array, "point term"]
    probe_terms: Float[Array, "probe term"]
    singles: Folds
    is_real: Bool[Array, " point"]

    def padded(self, size: int) -> "Setup":
        """With `size` points, and as many terms, so that no shape depends on the tail."""
        count, terms = self.tail.shape
        alone = [batch for batch in self.singles.batches if batch.shape[1] == 1]
        groups = [batch for batch in self.singles.batches if batch.shape[1] > 1]
        return Setup(
            np.insert(self.places, np.full(size - count, count), 0.0, axis=0),
            self.has_tail,
            np.pad(self.tail, ((0, size - count), (0, size - terms))),
            np.pad(self.probe_terms, ((0, 0), (0, size - terms))),
            Folds((np.vstack([*alone, np.arange(count, size)[:, None]]), *groups)),
            np.arange(size) < count,
        )


class Nodes:
    def __init__(self, points: Float[np.ndarray, "point param"]) -> None:
        self.design = design_of(points)
        # The rivals whose systems have been solved, each with its `ErrorMaps`.
        self.solved: dict[Any, Any] = {}
        self._setups: dict[tuple[Scales, int], Setup] = {}
        self._degrees: dict[Scales, list[int]] = {}

    def spare_degrees(self, scales: Scales) -> list[int]:
        """Of the tails that the points determine with one to spare; at least a constant."""
        points = self.design.points
        if scales not in self._degrees:
            self._degrees[scales] = [
                k
                for k in range(_HIGHEST_DEGREE + 1)
                if tail_size(points, k) < len(points) and determines(points, scales, k)
            ] or [0]
        return self._degrees[scales]

    def setup(self, scales: Scales, degree: int) -> Setup:
        if (scales, degree) not in self._setups:
            self._setups[scales, degree] = self._new_setup(scales, degree)
        return self._setups[scales, degree]

    def _new_setup(self, scales: Scales, degree: int) -> Setup:
        points = self.design.points
        scaling = fit_scaling(points, scales)
        unit = scaling(np.vstack([points, self.design.probes]))
        terms, probe_terms = np.split(monomials(unit, degree), [len(points)])
        basis, strengths, directions = np.linalg.svd(terms, full_matrices=False)
        kept = strengths > TAIL_RANK * strengths.max(initial=0)
        return Setup(
            unit * np.where(np.array(scales) == "none", scaling.spans(), 1.0),
            np.float64(degree >= 0),
            basis[:, kept],
            probe_terms @ directions[kept].T / strengths[kept],
            self.design.singles,
            np.ones(len(points), bool),
        )


_in_use: weakref.WeakValueDictionary[Any, Nodes] = weakref.WeakValueDictionary()


def nodes_of(points: Float[np.ndarray, "point param"]) -> Nodes:
    """The same object for equal points, as long as a search holds it. A fit's candidates do."""
    key = points.shape, points.dtype, points.tobytes()
    nodes = _in_use[key] = _in_use.get(key) or Nodes(points.copy())
    return nodes
