"""The values that an RBF is chosen for."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..numerics.backend import Array, adjoint, triangular_factor
from ..utils.caching import cached_property
from .nodes import Nodes, nodes_of

_MOST_POINTS = 200
# A table has two parts, so a single one is padded to that by a repeat, which changes no mean.
_USUAL_PARTS = 2


class Values(NamedTuple):
    parts: Float[Array, "part point _"]
    sizes: Float[Array, " point"]

    def padded(self, size: int) -> "Values":
        parts = self.parts if len(self.parts) > 1 else np.repeat(self.parts, _USUAL_PARTS, axis=0)
        sizes = np.append(self.sizes, np.ones(size - len(self.sizes)))
        return Values(np.pad(parts, [(0, 0), *((0, size - n) for n in parts.shape[1:])]), sizes)


@dataclasses.dataclass(frozen=True, eq=False)
class Targets:
    """Values at the points, compressed to what a leave-one-out error needs.

    Each part counts equally in the logarithm, so that a noisy one cannot drown a clean one.
    """

    nodes: Nodes
    parts: Float[np.ndarray, "part point _"]
    sizes: Float[np.ndarray, " point"]
    # Of the rivals that have been tried, since a closer search meets many of them again.
    known_scores: dict[Any, float] = dataclasses.field(default_factory=dict)

    @property
    def points(self) -> Float[np.ndarray, "point param"]:
        return self.nodes.design.points

    def values(self, degree: int) -> Values:
        """For a tail of this degree. Any tail absorbs the mean, which would only cost digits."""
        return Values(self._centred if degree >= 0 else self.parts, self.sizes)

    @cached_property
    def _centred(self) -> Float[np.ndarray, "part point _"]:
        return self.parts - self.parts.mean(axis=1, keepdims=True)


def compress(points: np.ndarray, parts: list[np.ndarray], sizes: np.ndarray) -> Targets:
    """Each part is `(point, value)`; errors are the norms of its rows over `sizes`."""
    factors = []
    for part in parts:
        rows = np.hstack([part.real, part.imag]) if np.iscomplexobj(part) else part
        factors.append(adjoint(triangular_factor(rows.T)))
    width = max(factor.shape[1] for factor in factors)
    padded = [np.pad(factor, ((0, 0), (0, width - factor.shape[1]))) for factor in factors]
    return Targets(nodes_of(points), np.array(padded), sizes)


def thinned(targets: Targets) -> Targets:
    """At most `_MOST_POINTS` points, as a search costs their number cubed."""
    if len(targets.points) <= _MOST_POINTS:
        return targets
    rows = np.random.default_rng(0).permutation(len(targets.points))[:_MOST_POINTS]
    return compress(targets.points[rows], list(targets.parts[:, rows]), targets.sizes[rows])
