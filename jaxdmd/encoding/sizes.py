"""Aligning the runs' size: each is `origin + size * shape`, field by field.

A power law in the parameters is then a plane in the size's logarithm, and the shapes are alike.
Every origin moves with the field's offset, so that the offset has no effect.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Inexact, Int

from ..numerics.backend import adjoint, squared
from ..rbf.design import unit_points
from ..rbf.scaling import oriented, wider_than

# Directions that hold less than this share of a coordinate are rounding.
_ROUNDING = 1e-13
# A level is looked for at these distances from the runs, in multiples of their range.
_DISTANCES = np.geomspace(1e-5, 10, 49)
# Sizes that differ by less than this factor are not worth aligning; beyond the second factor one
# run is at its origin, and has no shape.
_LEAST_RATIO, _MOST_RATIO = 1.05, 1e9
# Starts move with the sizes if those leave less than this share of their variance.
_UNEXPLAINED = 0.1


class FieldBasis(NamedTuple):
    """Coordinates of which each belongs to one field, and which keep all distances."""

    embedding: Inexact[np.ndarray, "rank wide"]
    decoder: Inexact[np.ndarray, "wide channel"]
    columns: list[slice]
    # For each field, its coordinates of a state that is the same in all its channels, of norm 1.
    levels: list[Inexact[np.ndarray, " own"]]


def field_basis(
    decoder: Inexact[np.ndarray, "rank channel"],
    scales: Float[np.ndarray, " channel"],
    owners: Int[np.ndarray, " channel"],
) -> FieldBasis:
    """The rows of `decoder / scales` are orthonormal, and so are those of the result. Each field
    gets up to one vector more than `decoder` has, so together they may pass `max_basis`."""
    embeddings, decoders, levels = [], [], []
    for field in np.unique(owners):
        own = (owners == field) & decoder.any(axis=0)
        if not own.any():
            continue
        rows, level = decoder[:, own] / scales[own], np.full(own.sum(), own.sum() ** -0.5)
        basis = adjoint(scipy.linalg.orth(adjoint(np.vstack([rows, level])), _ROUNDING))
        embeddings.append(rows @ adjoint(basis))
        levels.append(level @ adjoint(basis))
        decoders.append(np.zeros((len(basis), len(owners)), decoder.dtype))
        decoders[-1][:, own] = basis * scales[own]
    edges = np.cumsum([0, *map(len, decoders)]).tolist()
    columns = list(map(slice, edges, edges[1:]))
    return FieldBasis(np.hstack(embeddings), np.vstack(decoders), columns, levels)


class Sized(NamedTuple):
    origins: Inexact[np.ndarray, "run own"]
    sizes: Float[np.ndarray, " run"]


def ways_to_size(
    params: Float[np.ndarray, "run param"],
    runs: Inexact[np.ndarray, "run phase own"],
    level: Inexact[np.ndarray, " own"] | None,
) -> Iterator[Sized]:
    """From each run's start, from its mean in time and from one state for all; or for steady runs,
    which have a `level`, from each one's mean in space and from one value for all."""
    if level is None:
        origins = [runs[:, 0], runs.mean(axis=1), *_state_of_no_size(runs)]
    else:
        means = runs[:, 0] @ level.conj()
        rest = squared(runs[:, 0] - np.outer(means, level)).sum(axis=1)
        origins = [np.outer(means, level)] * (len(level) > 1)
        if not np.iscomplexobj(means):
            origins.append(np.outer(np.full(len(runs), _zero_level(params, means, rest)), level))
    for origin in origins:
        sizes = np.sqrt(squared(runs - origin[:, None]).sum(axis=2).mean(axis=1))
        if _LEAST_RATIO * sizes.min() < sizes.max() < _MOST_RATIO * sizes.min():
            yield Sized(origin, sizes)


def _state_of_no_size(runs: Inexact[np.ndarray, "run phase own"]) -> list[np.ndarray]:
    """Where the runs' starts move with their sizes, the start of a run that has none."""
    starts, sizes = runs[:, 0], np.sqrt(runs.var(axis=1).sum(axis=1))
    terms = np.column_stack([np.ones(len(runs)), sizes / (sizes.max() + 1e-300)])
    line = np.linalg.lstsq(terms, starts)[0]
    spread = squared(starts - starts.mean(axis=0)).sum()
    moves = spread > _ROUNDING * sizes @ sizes
    follows = squared(starts - terms @ line).sum() < _UNEXPLAINED * spread
    return [np.broadcast_to(line[0], starts.shape)] * bool(moves and follows)


def _zero_level(
    params: Float[np.ndarray, "run param"],
    means: Float[np.ndarray, " run"],
    rest: Float[np.ndarray, " run"],
) -> float:
    """The level from which the runs' distances come closest to a power law or an exponential."""
    from scipy.optimize import minimize_scalar

    logs = np.log(oriented(params)[:, wider_than(params, 1)])
    terms = np.column_stack(
        [np.ones(len(params)), params / (np.ptp(params, axis=0) + 1e-300), logs]
    )
    if 2 * terms.shape[1] > len(terms):
        terms = np.column_stack([terms[:, 0], unit_points(params)])
    terms[:, 1:] -= terms[:, 1:].mean(axis=0)
    basis, extent = scipy.linalg.orth(terms), np.ptp(means) + np.sqrt(rest.mean()) + 1e-300

    def level(log_distance: float, side: int) -> float:
        return side * ((side * means).max() + extent * np.exp(log_distance))

    def misfit(log_distance: float, side: int) -> float:
        """In the field's own units, so that no level gains by being far away."""
        sizes = np.sqrt(rest + (means - level(log_distance, side)) ** 2) + 1e-300
        left = np.log(sizes) - basis @ (basis.T @ np.log(sizes))
        return np.linalg.norm(left) * np.exp(np.log(sizes).mean()) / (sizes.std() + 1e-300)

    grid = np.log(_DISTANCES)
    start, side = min(((x, side) for side in (-1, 1) for x in grid), key=lambda pair: misfit(*pair))
    bounds, options = start + (grid[1] - grid[0]) * np.array([-1, 1]), {"xatol": 1e-10}
    return level(minimize_scalar(misfit, bounds=bounds, args=(side,), options=options).x, side)
