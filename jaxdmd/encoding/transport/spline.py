"""B-splines on a regular lattice in one to three dimensions. Positions are counted in cells."""

import math
from functools import cache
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


def stencil(
    positions: Float[Array, "site dimension"], shape: tuple[int, ...], periodic: tuple[bool, ...]
) -> tuple[Int[Array, "site tap"], Float[Array, "site tap"]]:
    """Flat indices of coefficients, and their weights. Past an edge its value holds."""
    xp, degree = namespace(positions), spline_degree(len(shape))
    offsets, polynomials = np.arange(degree + 1, dtype=np.int32) - degree // 2, _pieces(degree)
    indices: Any = xp.zeros((len(positions), 1), np.int32)
    weights: Any = xp.ones((len(positions), 1))
    for along, size, wraps in zip(positions.T, shape, periodic, strict=True):
        along = along % size if wraps else xp.clip(along, 0, size - 1)
        left = xp.floor(xp.nan_to_num(along))
        taps, shares = left.astype(np.int32)[:, None] + offsets[None], polynomials[-1:]
        for row in polynomials[-2::-1]:
            shares = shares * (along - left)[:, None] + row[None]
        taps = taps % size if wraps else xp.abs(size - 1 - xp.abs(size - 1 - xp.abs(taps)))
        taps = xp.minimum(taps, size - 1)
        indices = (size * indices[:, :, None] + taps[:, None]).reshape(len(positions), -1)
        weights = (weights[:, :, None] * shares[:, None]).reshape(len(positions), -1)
    return indices, weights


def evaluate(
    spline: Float[Array, "*lattice component"],
    positions: Float[Array, "site dimension"],
    periodic: tuple[bool, ...],
) -> Float[Array, "site component"]:
    indices, weights = stencil(positions, spline.shape[:-1], periodic)
    flat = namespace(spline, positions).asarray(spline).reshape(-1, spline.shape[-1])
    return (flat[indices] * weights[..., None]).sum(axis=1)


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
