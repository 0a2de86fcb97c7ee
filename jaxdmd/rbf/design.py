"""The geometry of the training points: which must be left out together, and where queries fall.

Leaving out one point says little where another stands in for it: a near repeat, or on a grid the
points that share one of its levels. A query has no such help, so a fair test removes them too.
"""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..utils.pytree import pytree, static
from .scaling import fit_scaling, natural_scales

# Points are near repeats if they are this much closer to each other than to the next.
_NEAR = 0.05
# Of two levels one cannot be left out: the other shows no trend.
_LEAST_LEVELS = 3
_PROBES = 64


@pytree
class Folds:
    """A partition of the points into groups that are left out together."""

    # The groups of each size, so that each size is one batch.
    batches: tuple[Int[np.ndarray, "group member"], ...]
    # If the groups are the levels of a parameter: which, and the highest degree of a polynomial
    # that all levels but one determine.
    parameter: int | None = static(default=None)
    most_degree: int | None = static(default=None)

    @property
    def groups(self) -> list[Int[np.ndarray, " member"]]:
        return [group for batch in self.batches for group in batch]

    def averaging(self) -> Float[np.ndarray, "point point"] | None:
        """The map from values to the mean of their group; None if each is alone."""
        if [batch.shape[1] for batch in self.batches] == [1]:
            return None
        matrix = np.zeros((sum(batch.size for batch in self.batches),) * 2)
        for batch in self.batches:
            matrix[batch[:, :, None], batch[:, None]] = 1 / batch.shape[1]
        return matrix


@pytree
class Design:
    points: Float[np.ndarray, "point param"]
    # Each point with its near repeats.
    singles: Folds
    # For each parameter that lies on a grid.
    levels: tuple[Folds, ...]
    probes: Float[np.ndarray, "probe param"]

    @property
    def tests(self) -> tuple[Folds, ...]:
        return (self.singles, *self.levels)


def unit_points(points: Float[np.ndarray, "point param"]) -> Float[np.ndarray, "point param"]:
    return np.asarray(fit_scaling(points, natural_scales(points))(points))


def design_of(points: Float[np.ndarray, "point param"]) -> Design:
    unit, levels = unit_points(points), []
    for parameter, column in enumerate(unit.T):
        labels = level_labels(column)
        counts = np.bincount(labels)
        on_grid = np.median(counts) >= 2 and np.count_nonzero(np.ptp(unit, axis=0)) > 1
        if on_grid and len(counts) >= _LEAST_LEVELS:
            levels.append(Folds(_batches(labels), parameter, len(counts) - 2))
    probes = likely_queries(points, _PROBES)
    return Design(points, Folds(_batches(_repeat_labels(unit))), tuple(levels), probes)


def likely_queries(
    points: Float[np.ndarray, "point param"], count: int
) -> Float[np.ndarray, "count param"]:
    """Points all over the box, with each parameter spread as its values are."""
    scaling = fit_scaling(points, natural_scales(points))
    unit = latin_hypercube(count, points.shape[1])
    for shares, column in zip(unit.T, np.asarray(scaling(points)).T, strict=True):
        levels = np.unique(column)
        shares[:] = np.interp(shares, np.linspace(0, 1, len(levels)), levels)
    return scaling.inverse(unit)


def latin_hypercube(count: int, dimension: int) -> Float[np.ndarray, "count dimension"]:
    """Always the same points in the unit box."""
    centres = np.tile((np.arange(count) + 0.5) / count, (dimension, 1))
    return np.random.default_rng(0).permuted(centres, axis=1).T


def level_labels(values: Float[np.ndarray, " point"]) -> Int[np.ndarray, " point"]:
    """The level of each value. Measured values scatter about theirs, so near ones share it."""
    order = np.argsort(values, kind="stable")
    gaps = np.diff(values[order])
    # The mean width of the gap in which a random value would fall.
    usual = gaps @ gaps / (gaps.sum() or 1.0)
    apart = gaps > _NEAR * usual
    # A long chain of near values is a dense region, and no level.
    chains = np.append(0, np.cumsum(apart))[:-1]
    widths = np.bincount(chains, gaps * ~apart)
    apart |= (widths[chains] > 2 * _NEAR * usual) & (gaps > 0)
    return np.append(0, np.cumsum(apart))[np.argsort(order)]


def _repeat_labels(unit: Float[np.ndarray, "point param"]) -> Int[np.ndarray, " point"]:
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import pdist

    count = len(unit)
    # A large cluster is a region of its own, which the rest could not predict.
    largest = min(max(2, count // 3), count - 2)
    labels, members, diameters = np.arange(count), [[k] for k in range(count)], [0.0] * count
    for first, second, diameter, _ in linkage(pdist(unit), "complete"):
        children = int(first), int(second)
        for child in children:
            if diameters[child] < _NEAR * diameter and len(members[child]) <= largest:
                labels[members[child]] = min(members[child])
        members.append([k for child in children for k in members[child]])
        diameters.append(diameter)
    return labels


def _batches(labels: Int[np.ndarray, " point"]) -> tuple[Any, ...]:
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    sizes = sorted({len(group) for group in groups})
    return tuple(np.array([x for x in groups if len(x) == size]) for size in sizes)
