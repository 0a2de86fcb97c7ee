"""B-splines on a regular lattice in one to three dimensions. Positions are counted in cells."""

import math
import operator
from functools import cache, reduce
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ...numerics.backend import Array, namespace


def spline_degree(dimension: int) -> int:
    """A look-up takes `(degree + 1) ** dimension` values, so only a line can afford quintics."""
    return 5 if dimension == 1 else 3


def coefficients(
    images: Float[np.ndarray, "image *lattice component"], periodic: tuple[bool, ...]
) -> Float[np.ndarray, "image *lattice component"]:
    """Of the splines through these values."""
    from scipy.ndimage import spline_filter1d

    for axis, wraps in enumerate(periodic, 1):
        mode = "grid-wrap" if wraps else "mirror"
        images = spline_filter1d(images, spline_degree(len(periodic)), axis, mode=mode)
    return images


def _taps(
    along: Float[Array, " site"], size: int, wraps: bool, degree: int
) -> list[tuple[Any, Any]]:
    """Along one axis, each tap's indices and weights. Past an edge its value holds."""
    xp, found = namespace(along), []
    along = along % size if wraps else xp.clip(along, 0, size - 1)
    left = xp.floor(xp.nan_to_num(along))
    for offset, polynomial in enumerate(_pieces(degree).T, -(degree // 2)):
        tap, share = left.astype(np.int32) + offset, polynomial[-1]
        for coefficient in polynomial[-2::-1]:
            share = share * (along - left) + coefficient
        tap = tap % size if wraps else xp.abs(size - 1 - xp.abs(size - 1 - xp.abs(tap)))
        found.append((xp.minimum(tap, size - 1), share))
    return found


def stencil(
    positions: Float[Array, "site dimension"], shape: tuple[int, ...], periodic: tuple[bool, ...]
) -> tuple[Int[Array, "site tap"], Float[Array, "site tap"]]:
    """Flat indices of coefficients, and their weights."""
    xp, degree = namespace(positions), spline_degree(len(shape))
    indices: Any = xp.zeros((len(positions), 1), np.int32)
    weights: Any = xp.ones((len(positions), 1))
    for along, size, wraps in zip(positions.T, shape, periodic, strict=True):
        taps, shares = (
            xp.stack(x, axis=1) for x in zip(*_taps(along, size, wraps, degree), strict=True)
        )
        indices = (size * indices[:, :, None] + taps[:, None]).reshape(len(positions), -1)
        weights = (weights[:, :, None] * shares[:, None]).reshape(len(positions), -1)
    return indices, weights


def evaluate(
    spline: Float[Array, "*lattice component"],
    positions: Float[Array, "site dimension"],
    periodic: tuple[bool, ...],
) -> Float[Array, "site component"]:
    """Tap by tap, which XLA makes one loop over the sites."""
    xp, shape = namespace(spline, positions), spline.shape[:-1]
    flat, degree = xp.asarray(spline).reshape(-1, spline.shape[-1]), spline_degree(len(shape))
    axes = [_taps(*x, degree) for x in zip(positions.T, shape, periodic, strict=True)]

    def summed(axis: int, first: Any) -> Any:
        if axis == len(shape):
            return (
                flat[first]
                if xp is np
                else flat.at[first].get(mode="promise_in_bounds", wrap_negative_indices=False)
            )
        parts = (x[:, None] * summed(axis + 1, shape[axis] * first + tap) for tap, x in axes[axis])
        return reduce(operator.add, parts)

    return summed(0, 0)


@cache
def _pieces(degree: int) -> Float[np.ndarray, "power tap"]:
    """Each tap's weight, as a polynomial in the distance from the node on the left."""
    return np.array(
        [
            [
                math.comb(degree, power)
                * sum(
                    (-1) ** knot * math.comb(degree + 1, knot) * (last - knot) ** (degree - power)
                    for knot in range(last + 1)
                )
                for last in range(degree, -1, -1)
            ]
            for power in range(degree + 1)
        ]
    ) / math.factorial(degree)
