"""The map from parameters to the unit box, and the polynomial tail on it."""

import itertools
from functools import cache
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ..numerics.backend import EPS, Array, namespace
from ..utils.pytree import pytree, static

SCALES = ("linear", "log", "none")
# For each parameter: one of those names, or a Box-Cox power.
Scales = tuple[str | float, ...]
# This many times below the data, a logarithm goes on as its tangent, so that any query is finite.
_FAR_BELOW = 16
# For a power, a parameter that reaches zero is shifted to begin this share of its range above it.
_SHIFT = 0.25
# A smaller bend would lose digits.
_LEAST_BEND = 1e-9


@pytree
class Scaling:
    """`low` and `inverse_span` are those of `signs * point + shifts`, or of its logarithm."""

    scales: Scales = static()
    low: Float[Array, " param"]
    # Zero for a parameter that never varies, which then has no effect.
    inverse_span: Float[Array, " param"]
    signs: Float[Array, " param"] | None = None
    shifts: Float[Array, " param"] | None = None

    def __call__(self, points: Float[Array, "point param"]) -> Float[Array, "point param"]:
        warped = points if self.signs is None else points * self.signs[None]
        warped = warped if self.shifts is None else warped + self.shifts[None]
        if self.logged.any():
            xp, logged = namespace(self, points), self.logged[None]
            floor = xp.exp(self.low[None] * logged) / _FAR_BELOW
            above = xp.where(warped < floor, floor, warped)
            warped = xp.where(logged, xp.log(above) + (warped - above) / floor, warped)
        unit = (warped - self.low[None]) * self.inverse_span[None]
        return bent(unit, self._bends()) if self.has_powers else unit

    def inverse(self, unit: Float[np.ndarray, "point param"]) -> Float[np.ndarray, "point param"]:
        if self.has_powers:
            unit = _unbent(unit, np.asarray(self._bends()))
        points = np.asarray(self.low) + unit * np.asarray(self.spans())
        points[:, self.logged] = np.exp(points[:, self.logged])
        points = points if self.shifts is None else points - np.asarray(self.shifts)
        return points if self.signs is None else points * np.asarray(self.signs)

    def spans(self) -> Float[Array, " param"]:
        xp = namespace(self)
        inverse = xp.asarray(self.inverse_span)
        return (inverse > 0) / xp.where(inverse > 0, inverse, 1.0)

    @property
    def logged(self) -> Bool[np.ndarray, " param"]:
        return _logged(self.scales)

    @property
    def has_powers(self) -> bool:
        return bool(_powers(self.scales).any())

    def _bends(self) -> Float[Array, " param"]:
        return _powers(self.scales) * self.spans()


def bent(unit: Float[Array, "point param"], bends: Float[Array, " param"]) -> Any:
    """An exponential through 0 and 1, and its tangents beyond. Of a logarithm it is a power."""
    xp = namespace(unit, bends)
    bends = xp.where(xp.abs(bends) < _LEAST_BEND, _LEAST_BEND, bends)[None]
    inside = xp.where(unit < 0, 0.0, xp.where(unit > 1, 1.0, unit))
    beyond = bends * xp.exp(bends * inside) * (unit - inside)
    return (xp.expm1(bends * inside) + beyond) / xp.expm1(bends)


def _unbent(unit: Float[np.ndarray, "point param"], bends: Float[np.ndarray, " param"]) -> Any:
    bends, inside = np.where(np.abs(bends) < _LEAST_BEND, _LEAST_BEND, bends), np.clip(unit, 0, 1)
    grown = inside * np.expm1(bends)
    return (np.log1p(grown) + (unit - inside) * np.expm1(bends) / (1 + grown)) / bends


def _logged(scales: Scales) -> Bool[np.ndarray, " param"]:
    return np.array([scale not in ("linear", "none") for scale in scales], bool)


def _powers(scales: Scales) -> Float[np.ndarray, " param"]:
    return np.array([0.0 if isinstance(scale, str) else scale for scale in scales])


def signs_of(points: Float[Array, "point param"]) -> Float[Array, " param"]:
    """-1 for a parameter that is mostly negative. It is mirrored, so its sign has no effect."""
    return namespace(points).where(points.min(axis=0) + points.max(axis=0) < 0, -1.0, 1.0)


def oriented(points: Float[Array, "point param"]) -> Any:
    return points * signs_of(points)[None]


def wider_than(
    points: Float[np.ndarray, "point param"], ratio: float
) -> Bool[np.ndarray, " param"]:
    """The parameters that keep their sign, and span more than this ratio."""
    low, high = oriented(points).min(axis=0), oriented(points).max(axis=0)
    return (low > 0) & (high > ratio * low)


def natural_scales(points: Float[np.ndarray, "point param"]) -> tuple[str, ...]:
    """Logarithmic for a parameter that spans more than a decade."""
    return tuple("log" if log else "linear" for log in wider_than(points, 10))


def fit_scaling(points: Float[Array, "point param"], scales: Scales) -> Scaling:
    xp, signs, shifts = namespace(points), signs_of(points), None
    points, logged = points * signs[None], _logged(scales)[None]
    if (is_power := np.array([not isinstance(scale, str) for scale in scales], bool)).any():
        least, width = points.min(axis=0), xp.ptp(points, axis=0)
        shifts = (is_power & (least <= 0)) * (xp.where(width > 0, _SHIFT * width, 1.0) - least)
        points = points + shifts[None]
    warped = xp.where(logged, xp.log(xp.where(logged, points, 1.0)), points)
    low, span = warped.min(axis=0), xp.ptp(warped, axis=0)
    varies = span > 8 * EPS * xp.abs(low)
    mirrors = xp is not np or (signs < 0).any()
    return Scaling(
        scales, low, varies / xp.where(varies, span, 1.0), signs if mirrors else None, shifts
    )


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
