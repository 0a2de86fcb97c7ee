"""A solved interpolation: the weight of each data point at a query."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..numerics.backend import EPS, Array, namespace
from ..utils.pytree import pytree, static
from . import kernels
from .design import Folds
from .scaling import Scaling, monomials
from .system import System, solve_system

# Directions of the tail that are this much weaker than its strongest are dropped.
TAIL_RANK = 1e-10


@pytree
class Features:
    """The kernel around each data point, and the polynomial tail."""

    kernel: str = static()
    order: int = static()
    degree: int = static()
    scaling: Scaling
    centres: Float[Array, "point param"]
    shape: Float[Array, " param"]

    def radial(self, unit: Float[Array, "query param"]) -> Float[Array, "query point"]:
        offsets = unit[:, None] - self.centres[None]
        if self.kernel == "linear":
            # Compiled code may miss a centre by rounding, and would pick one side of its kink.
            offsets = offsets * ((offsets**2).sum(axis=-1, keepdims=True) > (64 * EPS) ** 2)
        return self.profile(((offsets * self.shape[None, None]) ** 2).sum(axis=-1))

    def profile(self, squares: Float[Array, "..."]) -> Float[Array, "..."]:
        return kernels.evaluate(self.kernel, self.order, self.degree >= 0, squares)


@pytree
class Cardinal(System):
    """Cardinal functions: any data at the points is interpolated by `weights(x) @ data`."""

    features: Features

    @property
    def scaling(self) -> Scaling:
        return self.features.scaling

    def weights(self, points: Float[Array, "query param"]) -> Float[Array, "query point"]:
        unit = self.features.scaling(points)
        return self.weights_of(self.features.radial(unit), monomials(unit, self.features.degree))

    def variance(self, points: Float[Array, "query param"]) -> Float[Array, " query"]:
        """The squared power function: the error variance if the kernel were a covariance."""
        xp = namespace(self, points)
        weights = self.weights(points)
        radial = self.features.radial(self.features.scaling(points))
        power = self.features.profile(xp.zeros(())) + (
            weights * (weights @ self.gram - 2 * radial)
        ).sum(axis=1)
        # The subtraction cancels, so nothing below its rounding error is resolved.
        return xp.maximum(power, EPS * xp.abs(self.gram).max() * (weights**2).sum(axis=1))

    def test(self, folds: Folds) -> "Test":
        cardinal = self.testable(folds)
        to_errors, variances = map(np.array, cardinal.leave_out(folds))
        # Nothing checks a point that the tail needs, so its distance from the mean stands in.
        unchecked = ~np.isfinite(variances)
        to_errors[unchecked] = (np.eye(len(variances)) - 1 / len(variances))[unchecked]
        return Test(cardinal, to_errors, variances)

    def testable(self, folds: Folds) -> "Cardinal":
        """This interpolation, or if its tail needs every level, the same with a lower one."""
        features, degree = self.features, folds.most_degree
        if degree is None or features.degree <= degree:
            return self
        order, smoothing = (
            min(features.order, 2 * degree),
            self.gram[0, 0] - features.profile(np.zeros(())),
        )
        return solve(dataclasses.replace(features, degree=degree, order=order), smoothing)


class Test(NamedTuple):
    """An interpolation from which each fold can be left out, and its `LeftOut`."""

    cardinal: Cardinal
    to_errors: Float[np.ndarray, "point point"]
    variances: Float[np.ndarray, " point"]

    def predicted(self, values: np.ndarray) -> np.ndarray:
        """Each point's values, from those outside its fold."""
        return values - np.tensordot(self.to_errors, values, axes=1)


def solve(features: Features, smoothing: Float[Array, ""] | float) -> Cardinal:
    xp = namespace(features, smoothing)
    tail = monomials(features.centres, features.degree)
    tail_inverse = xp.linalg.pinv(tail, rtol=TAIL_RANK) if features.degree >= 0 else tail.T
    system = solve_system(features.radial(features.centres), smoothing, tail, tail_inverse)
    return Cardinal(**vars(system), features=features)
