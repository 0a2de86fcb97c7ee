"""The map from parameters to the unit box, and the polynomial tail on it."""

import itertools
from functools import cache

import numpy as np
from jaxtyping import Float

from ..numerics.backend import EPS, Array, namespace
from ..utils.pytree import pytree, static

SCALES = ("linear", "log", "none")
# This many times below the data, a logarithm goes on as its tangent, so that any query is finite.
_FAR_BELOW = 16


@pytree
class Scaling:
    scales: tuple[str, ...] = static()
    low: Float[Array, " param"]
    # Zero for a parameter that never varies, which then has no effect.
    inverse_span: Float[Array, " param"]

    def __call__(self, points: Float[Array, "point param"]) -> Float[Array, "point param"]:
        warped = points
        if "log" in self.scales:
            xp, logged = namespace(self, points), (np.array(self.scales) == "log")[None]
            floor = xp.exp(self.low[None] * logged) / _FAR_BELOW
            above = xp.where(points < floor, floor, points)
            warped = xp.where(logged, xp.log(above) + (points - above) / floor, points)
        return (warped - self.low[None]) * self.inverse_span[None]

    def inverse(self, unit: Float[np.ndarray, "point param"]) -> Float[np.ndarray, "point param"]:
        points = np.asarray(self.low) + unit * np.asarray(self.spans())
        logged = np.array(self.scales) == "log"
        points[:, logged] = np.exp(points[:, logged])
        return points

    def spans(self) -> Float[Array, " param"]:
        xp = namespace(self)
        inverse = xp.asarray(self.inverse_span)
        return (inverse > 0) / xp.where(inverse > 0, inverse, 1.0)


def natural_scales(points: Float[np.ndarray, "point param"]) -> tuple[str, ...]:
    """Logarithmic for a positive parameter that spans more than a decade."""
    logged = (points.min(axis=0) > 0) & (points.max(axis=0) > 10 * points.min(axis=0))
    return tuple("log" if log else "linear" for log in logged)


def fit_scaling(points: Float[Array, "point param"], scales: tuple[str, ...]) -> Scaling:
    xp = namespace(points)
    logged = (np.array(scales) == "log")[None]
    warped = xp.where(logged, xp.log(xp.where(logged, points, 1.0)), points)
    low, span = warped.min(axis=0), xp.ptp(warped, axis=0)
    varies = span > 8 * EPS * xp.abs(low)
    return Scaling(scales, low, varies / xp.where(varies, span, 1.0))


@cache
def _terms(dimension: int, degree: int) -> np.ndarray:
    """The factors of each monomial, as columns of `[1, x]`."""
    factors = itertools.combinations_with_replacement(range(dimension + 1), max(degree, 1))
    terms = np.array(list(factors))
    # The constant comes first. Degree 0 keeps it alone, and degree -1 nothing.
    return terms if degree > 0 else terms[: degree + 1]


def monomials(unit: Float[Array, "point param"], degree: int) -> Float[Array, "point term"]:
    xp = namespace(unit)
    columns = xp.concatenate([xp.ones((len(unit), 1)), 2 * unit - 1], axis=1)
    first, *others = _terms(unit.shape[1], degree).T
    product = columns[:, first]
    for factor in others:
        product = product * columns[:, factor]
    return product
