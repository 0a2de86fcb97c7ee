"""A regular lattice over nodes in any order, on which fields become images."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np
from jaxtyping import Float

# Coordinates within this share of the extent are equal: files often hold them in 32 bits.
_SAME = 1e-5
# The lattice is as fine as this quantile of the nodes' spacings, within these limits on its size.
_FINE = 0.1
_MOST_PER_SITE, _MOST_POINTS = 8, 2**20
# By dimension: the neighbours that interpolate a point, about twice the terms of a quadratic.
_NEIGHBOURS = {1: 6, 2: 16, 3: 28}
# Weights whose absolute sum passes this amplify errors, as nodes in clumps make them do. They give
# way to smoother ones, and at last to the nearest value.
_MOST_LEBESGUE, _SMOOTHING = 6.0, (1e-12, 1e-4, 1e-2, 1.0)
_CHUNK = 4096
# Two edges are neighbours if their values correlate this well, and differ by at most so many of
# the steps beside them. Below the last share of such a step they are the same nodes.
_SEAM_CORRELATION, _SEAM_STEPS, _SEAM_TWINS = 0.7, 2.0, 0.2
# An edge shows nothing if it changes by less than this share of the largest change.
_QUIET_EDGE = 0.01


@dataclasses.dataclass(frozen=True)
class Lattice:
    shape: tuple[int, ...]
    periodic: tuple[bool, ...]
    # In cells from the lattice's first point.
    sites: Float[np.ndarray, "site dimension"]
    # A sparse matrix, from the sites to the points of the lattice.
    weights: Any
    # How far each point is from the mesh, in cells: more than 0 in its holes and corners.
    gaps: Float[np.ndarray, "*lattice"]

    def images(
        self, values: Float[np.ndarray, "time site component"]
    ) -> Float[np.ndarray, "time *lattice component"]:
        return np.array([self.weights @ x for x in values]).reshape(len(values), *self.shape, -1)

    def points(self) -> Float[np.ndarray, "point dimension"]:
        return lattice_points(self.shape)

    def outside(
        self, positions: Float[np.ndarray, "point dimension"]
    ) -> Float[np.ndarray, " point"]:
        """The distance from the mesh, in cells."""
        from scipy.ndimage import map_coordinates

        sizes = np.array(self.shape)
        positions = np.where(self.periodic, positions % sizes, positions)
        inside = np.where(self.periodic, positions, np.clip(positions, 0, sizes - 1))
        beyond = np.linalg.norm(positions - inside, axis=1)
        if not self.gaps.any():
            return beyond
        return beyond + map_coordinates(self.gaps, inside.T, order=1, mode="nearest")

    def with_seams(self, values: Float[np.ndarray, "time site component"]) -> "Lattice":
        """Periodic along each axis where what leaves at one edge is seen to enter at the other."""
        images = self.images(values)
        periods = [_period(np.moveaxis(images, axis + 1, 0)) for axis in range(len(self.shape))]
        kept = tuple(map(slice, periods))
        rows = np.arange(math.prod(self.shape)).reshape(self.shape)[kept]
        periodic = tuple(period is not None for period in periods)
        return Lattice(
            rows.shape, periodic, self.sites, self.weights[rows.ravel()], self.gaps[kept]
        )


def lattice_points(shape: tuple[int, ...]) -> Float[np.ndarray, "point dimension"]:
    return np.indices(shape, float).reshape(len(shape), -1).T


def lattice_over(sites: Float[np.ndarray, "site dimension"]) -> Lattice:
    """Nodes that already form a lattice keep their values exactly. They must not all coincide."""
    from scipy.sparse import csr_array

    sites = _flattened(sites)
    extents, count = sites.max(axis=0), len(sites)
    gaps = [_distinct_gaps(along) for along in sites.T]
    levels = np.array([len(x) + 1 for x in gaps])
    cells = sites * (levels - 1) / extents
    nearest = np.rint(cells).astype(int)
    if math.prod(levels.tolist()) == count and np.all(np.abs(cells - nearest) < _SAME * levels):
        shape = tuple(levels.tolist())
        rows = np.ravel_multi_index(tuple(nearest.T), shape)
        if len(np.unique(rows)) == count:
            weights = csr_array((np.ones(count), (rows, np.arange(count))))
            return Lattice(shape, (False,) * len(shape), 1.0 * nearest, weights, np.zeros(shape))
    # Nodes in rows and columns tell the spacing along each axis, however flat their cells are.
    in_rows = len(levels) > 1 and math.prod(levels.tolist()) <= _MOST_PER_SITE * count
    spacing = np.array([np.quantile(x, _FINE) for x in gaps]) if in_rows else _spacing(sites)
    sizes = np.rint(extents / spacing) + 1
    while sizes.prod() > min(_MOST_PER_SITE * count, _MOST_POINTS):
        sizes = np.floor(0.95 * sizes).clip(2)
    shape = tuple(int(max(size, 2)) for size in sizes)
    return _interpolating(sites * (np.array(shape) - 1) / extents, shape)


def _flattened(sites: Float[np.ndarray, "site dimension"]) -> Float[np.ndarray, "site fewer"]:
    """From 0 upwards, and without the directions in which the nodes have no extent."""
    extents = np.ptp(sites, axis=0)
    sites = sites[:, extents > _SAME * extents.max()]
    centred = sites - sites.mean(axis=0)
    _, values, axes = np.linalg.svd(centred, full_matrices=False)
    if values[-1] < _SAME * values[0]:
        sites = centred @ axes[values >= _SAME * values[0]].T
    return sites - sites.min(axis=0)


def _distinct_gaps(along: Float[np.ndarray, " site"]) -> Float[np.ndarray, " gap"]:
    gaps = np.diff(np.sort(along))
    return gaps[gaps > min(_SAME * along.max(), gaps.max() / 10)]


def _spacing(sites: Float[np.ndarray, "site dimension"]) -> float:
    from scipy.spatial import KDTree

    sites, dimension = np.unique(sites, axis=0), sites.shape[1]
    count = min(_NEIGHBOURS[dimension], len(sites) - 1)
    radii = KDTree(sites).query(sites, [count + 1])[0]
    ball = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    return float(np.quantile(radii, _FINE)) * (ball / count) ** (1 / dimension)


def _interpolating(sites: Float[np.ndarray, "site dimension"], shape: tuple[int, ...]) -> Lattice:
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    distinct, first = np.unique(np.round(sites, 6), axis=0, return_index=True)
    tree, points = KDTree(distinct), lattice_points(shape)
    count = min(_NEIGHBOURS[len(shape)], len(distinct))
    distances, near = tree.query(points, count)
    # A point is on the mesh if it is no further from a node than that node's neighbours are.
    reach = tree.query(distinct, [min(max(2 * len(shape), 4), len(distinct) - 1) + 1])[0][:, 0]
    gaps = np.maximum((distances - reach[near]).min(axis=1), 0)
    weights = np.tile(np.eye(1, count), (len(points), 1))
    covered = np.flatnonzero(gaps == 0)
    for rows in np.array_split(covered, len(covered) // _CHUNK + 1):
        for smoothing in _SMOOTHING:
            offsets = sites[first[near[rows]]] - points[rows, None]
            found = _polyharmonic_weights(offsets / distances[rows, -1, None, None], smoothing)
            sound = np.abs(found).sum(axis=1) < _MOST_LEBESGUE
            weights[rows[sound]], rows = found[sound], rows[~sound]
    starts = count * np.arange(len(points) + 1)
    matrix = csr_array((weights.ravel(), first[near].ravel(), starts), (len(points), len(sites)))
    return Lattice(shape, (False,) * len(shape), sites, matrix, gaps.reshape(shape))


def _polyharmonic_weights(
    offsets: Float[np.ndarray, "point near dimension"], smoothing: float
) -> Float[np.ndarray, "point near"]:
    """For the value at offset 0, by the kernel `r ** 5` and a quadratic (Flyer et al., 2016)."""
    factors = [np.ones(offsets.shape[:2]), *np.moveaxis(offsets, 2, 0)]
    tail = np.stack([x * y for x, y in itertools.combinations_with_replacement(factors, 2)], 2)
    count, terms = tail.shape[1:]
    system = np.zeros((len(offsets), count + terms, count + terms))
    system[:, :count, :count] = -(sum((x[:, None] - x[..., None]) ** 2 for x in factors[1:]) ** 2.5)
    system[:, :count, count:], system[:, count:, :count] = tail, tail.swapaxes(1, 2)
    # Neighbours in two layers, or on a surface, do not determine every term.
    system += np.diag([smoothing] * count + [-_SMOOTHING[0]] * terms)
    right = np.zeros(system.shape[:2])
    right[:, :count], right[:, count] = -(np.linalg.norm(offsets, axis=2) ** 5), 1
    return np.linalg.solve(system, right[..., None])[:, :count, 0]


def _period(layers: Float[np.ndarray, "layer time ... component"]) -> int | None:
    """In layers, without a last one that repeats the first; None if the axis is not periodic."""
    if len(layers) < 2 * _NEIGHBOURS[1]:
        return None
    changes = layers - layers.mean(axis=1, keepdims=True)
    # A level that rises everywhere at once makes any two edges alike.
    local = changes - np.median(changes, (0, *range(2, layers.ndim - 1)), keepdims=True)
    if not all(_jump(x) < _SEAM_STEPS for x in (layers, changes, local)):
        return None
    if not (_edges_agree(changes) and _edges_agree(local)):
        return None
    # The walls of a symmetric channel agree as well, but so do the layers behind them.
    across, inwards = (np.linalg.norm(changes[2] - changes[layer]) for layer in (-3, 0))
    if across < _SEAM_TWINS * inwards:
        return None
    return len(layers) - int(_jump(changes) < _SEAM_TWINS)


def _jump(layers: Float[np.ndarray, "layer ..."]) -> float:
    """From the last layer to the first, over the steps beside them."""
    norm = np.linalg.norm
    step = (norm(layers[0] - layers[1]) + norm(layers[-1] - layers[-2])) / 2
    return float(norm(layers[0] - layers[-1]) / step) if step else math.inf


def _edges_agree(layers: Float[np.ndarray, "layer ..."]) -> bool:
    first, last = layers[0].ravel(), layers[-1].ravel()
    if min(np.abs(first).max(), np.abs(last).max()) <= _QUIET_EDGE * np.abs(layers).max():
        return False
    return bool(first @ last >= _SEAM_CORRELATION * np.linalg.norm(first) * np.linalg.norm(last))
