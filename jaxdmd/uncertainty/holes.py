"""Parts of the box that lie much further from the runs than those do from each other.

A held-out run shows how well the model reaches as far as its neighbours. It says nothing about a
corner that a constraint cut off, or the space between two clusters.
"""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from ..numerics.backend import Array, namespace, safe_sqrt
from ..rbf.design import Design, latin_hypercube, level_labels, unit_points
from ..rbf.scaling import Scaling, fit_scaling, natural_scales
from ..utils.pytree import pytree

# A run vouches for this many times the distance to its second neighbour.
_REACH = 1.5
# The effect to expect in a hole, over the spread between the runs, and by which share of the
# reach a point must lie beyond it for that.
_EFFECT, _ONSET = 1.0, 0.2
_BOX_POINTS = 512


@pytree
class Holes:
    # To coordinates in which the runs are about equally far apart in each parameter.
    scaling: Scaling
    centres: Float[Array, "run param"]
    reaches: Float[Array, " run"]

    def excess(self, mus: Float[Array, "query param"]) -> Float[Array, " query"]:
        xp = namespace(self, mus)
        # Extrapolation has a term of its own.
        points = xp.clip(self.scaling(mus), 0, self.centres.max(axis=0, keepdims=True))
        squares = ((points[:, None] - self.centres[None]) ** 2).sum(axis=2)
        return safe_sqrt((squares / self.reaches[None] ** 2).min(axis=1)) - 1

    def factor(self, mus: Float[Array, "query param"]) -> Float[Array, " query"]:
        return (_EFFECT * namespace(self, mus).clip(self.excess(mus) / _ONSET, 0, 1)) ** 2

    def contain(self, mus: Float[Array, "query param"]) -> Any:
        return self.excess(mus) > 0


def holes_of(design: Design) -> Holes | None:
    params = design.points
    box, unit = fit_scaling(params, natural_scales(params)), unit_points(params)
    on_grid = np.array([np.median(np.bincount(level_labels(x))) >= 2 for x in unit.T])
    scaling = dataclasses.replace(box, inverse_span=box.inverse_span / _steps(unit, on_grid))
    centres = np.asarray(scaling(params))
    distances = np.linalg.norm(centres[:, None] - centres[None], axis=2)
    repeats = design.singles.averaging()
    distances[(np.eye(len(params)) if repeats is None else repeats) > 0] = np.inf
    second = np.sort(distances, axis=1)[:, 1]
    # The middle of a grid's widest cell is no hole.
    least = max(np.median(second), np.sqrt((on_grid & unit.any(axis=0)).sum()) / 2)
    found = Holes(scaling, centres, _REACH * np.maximum(second, least))
    probes = latin_hypercube(_BOX_POINTS, params.shape[1])
    return found if found.contain(box.inverse(np.vstack([probes, probes.round()]))).any() else None


def _steps(
    unit: Float[np.ndarray, "run param"], on_grid: np.ndarray
) -> Float[np.ndarray, " param"]:
    """The widest gap between a parameter's levels, or the mean spacing if it is scattered."""
    levels = np.prod([level_labels(column).max() + 1.0 for column in unit.T[on_grid]])
    each = (len(unit) / levels) ** (1 / max((~on_grid).sum(), 1))
    widest = np.diff(np.sort(unit, axis=0), axis=0).max(axis=0)
    return np.where(on_grid, np.where(widest > 0, widest, 1.0), 1 / max(each - 1, 1))
