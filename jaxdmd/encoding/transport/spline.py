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


def _located(
    along: Float[Array, " site"], size: int, wraps: bool, degree: int
) -> tuple[Int[Array, " site"], list[Float[Array, " site"]]]:
    """Along one axis: the first tap's place in `_extended`, and each tap's weights. Past an edge
    its value holds."""
    xp, shares = namespace(along), []
    along = along % size if wraps else xp.clip(along, 0, size - 1)
    left = xp.minimum(xp.floor(xp.nan_to_num(along)), size - 1)
    for polynomial in _pieces(degree).T:
        share = polynomial[-1]
        for coefficient in polynomial[-2::-1]:
            share = share * (along - left) + coefficient
        shares.append(share)
    return left.astype(np.int32), shares


def _extended(size: int, wraps: bool, degree: int) -> Int[np.ndarray, " size+degree"]:
    """The nodes of an axis, with those that stand in for the taps beyond its ends."""
    nodes, beyond = np.arange(size, dtype=np.int32), (degree // 2, degree // 2 + 1)
    return np.pad(nodes, beyond, "wrap" if wraps else "reflect")


def stencil(
    positions: Float[Array, "site dimension"], shape: tuple[int, ...], periodic: tuple[bool, ...]
) -> tuple[Int[Array, "site tap"], Float[Array, "site tap"]]:
    """Flat indices of coefficients, and their weights."""
    xp, degree = namespace(positions), spline_degree(len(shape))
    indices: Any = xp.zeros((len(positions), 1), np.int32)
    weights: Any = xp.ones((len(positions), 1))
    for along, size, wraps in zip(positions.T, shape, periodic, strict=True):
        first, shares = _located(along, size, wraps, degree)
        places = first[:, None] + np.arange(degree + 1, dtype=np.int32)[None]
        taps = xp.asarray(_extended(size, wraps, degree))[places]
        indices = (size * indices[:, :, None] + taps[:, None]).reshape(len(positions), -1)
        weights = (weights[:, :, None] * xp.stack(shares, 1)[:, None]).reshape(len(positions), -1)
    return indices, weights


def evaluate(
    spline: Float[Array, "*lattice component"],
    positions: Float[Array, "site dimension"],
    periodic: tuple[bool, ...],
) -> Float[Array, "site component"]:
    """On the extended lattice, where the taps lie at fixed distances from a site's first. XLA makes
    that one loop over the sites."""
    xp, degree = namespace(spline, positions), spline_degree(len(periodic))
    first: Any = 0
    weights = []
    for axis, (along, wraps) in enumerate(zip(positions.T, periodic, strict=True)):
        size = spline.shape[axis]
        spline = xp.take(spline, _extended(size, wraps, degree), axis, mode="clip")
        own, shares = _located(along, size, wraps, degree)
        first = (size + degree) * first + own
        weights.append(shares)
    flat: Any = spline.reshape(-1, spline.shape[-1])

    def summed(axis: int, offset: int) -> Any:
        if axis < len(periodic):
            taps = enumerate(weights[axis], spline.shape[axis] * offset)
            return reduce(operator.add, (x[:, None] * summed(axis + 1, tap) for tap, x in taps))
        if xp is np:
            return flat[first + offset]
        return flat.at[first + offset].get(mode="promise_in_bounds", wrap_negative_indices=False)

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
