"""The solved interpolation system: the weight of each data point at a query."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..utils.backend import EPS, Array, frozen, namespace
from ..utils.pytree import pytree, static
from . import kernels
from .design import Folds
from .scaling import Scaling, monomials

# Points whose leverage on the tail is this close to 1 are needed to determine it.
_NEEDED = 1e-9


class LeftOut(NamedTuple):
    # The map from data to the error of each point, when it is predicted without itself.
    to_errors: Float[Array, "point point"]
    # The squared power function of that prediction; infinite where the tail needs the point.
    variances: Float[Array, " point"]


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
class Cardinal:
    """Cardinal functions: any data at the points is interpolated by `weights(x) @ data`.

    The inverse of the kernel matrix is kept as `left @ right.T`. Applied factor by factor, its
    rounding errors fall in directions that smooth data hardly has.
    """

    features: Features
    gram: Float[Array, "point point"]
    tail: Float[Array, "point term"]
    tail_inverse: Float[Array, "term point"]
    left: Float[Array, "point point"]
    right: Float[Array, "point point"]

    @property
    def scaling(self) -> Scaling:
        return self.features.scaling

    def weights(self, points: Float[Array, "query param"]) -> Float[Array, "query point"]:
        unit = self.features.scaling(points)
        terms = monomials(unit, self.features.degree)
        unexplained = self.features.radial(unit) - terms @ self.tail_inverse @ self.gram
        radial = (unexplained @ self.right) @ self.left.T
        return radial + (terms - radial @ self.tail) @ self.tail_inverse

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

    def precision(self) -> Float[Array, "point point"]:
        """The map from data to kernel coefficients."""
        return self.left @ self.right.T

    def leave_one_out(self) -> LeftOut:
        """Error `k` is `c_k / (A^-1)_kk` for coefficients `c` (Rippa, 1999)."""
        xp = namespace(self)
        precision = self.precision()
        spare = 1 - (self.tail * self.tail_inverse.T).sum(axis=1) > _NEEDED
        diagonal = xp.where(spare, xp.diagonal(precision), 1.0)
        return LeftOut(precision / diagonal[:, None], xp.where(spare, 1 / xp.abs(diagonal), xp.inf))

    def leave_out(self, folds: Folds) -> LeftOut:
        """The same for whole groups `S`, whose errors are `((A^-1)_SS)^-1 c_S`."""
        if [batch.shape[1] for batch in folds.batches] == [1]:
            return self.leave_one_out()
        xp = namespace(self, folds)
        order = xp.argsort(xp.concatenate([batch.ravel() for batch in folds.batches]))
        parts = zip(*(self._without(xp, batch) for batch in folds.batches), strict=True)
        return LeftOut(*(xp.concatenate(part)[order] for part in parts))

    def _without(self, xp: Any, groups: Any) -> LeftOut:
        left, right, tail, dual = (
            xp.asarray(x)[groups] for x in (self.left, self.right, self.tail, self.tail_inverse.T)
        )
        identity = xp.eye(groups.shape[1])[None]
        leverages = xp.linalg.eigvalsh(frozen(tail @ dual.mT))
        spare = (1 - leverages[:, -1] > _NEEDED)[:, None, None]
        # A group's rows are nearly parallel, and the product of two such factors would lose twice
        # the digits. So one is replaced by an orthonormal basis, which cancels in the result.
        basis, triangle = xp.linalg.qr(xp.where(spare, left, xp.eye(*left.shape[1:])[None]).mT)
        block = xp.linalg.inv(xp.where(spare, basis.mT @ right.mT, identity))
        to_errors = block @ basis.mT @ self.right.T[None]
        covariances = block @ xp.linalg.inv(triangle.mT)
        variances = xp.where(spare[:, 0], xp.abs(xp.diagonal(covariances, 0, 1, 2)), xp.inf)
        return LeftOut(to_errors.reshape(groups.size, -1), variances.ravel())

    def test(self, folds: Folds) -> "Test":
        cardinal = self.testable(folds)
        to_errors, variances = map(np.array, cardinal.leave_out(folds))
        # Nothing checks a point that cannot be spared, so its distance from the mean stands in.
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
    """An interpolation that can spare each fold, and its `LeftOut`."""

    cardinal: Cardinal
    to_errors: Float[np.ndarray, "point point"]
    variances: Float[np.ndarray, " point"]

    def predicted(self, values: np.ndarray) -> np.ndarray:
        """Each point's values, from those outside its fold."""
        return values - np.tensordot(self.to_errors, values, axes=1)


def solve(features: Features, smoothing: Float[Array, ""] | float) -> Cardinal:
    xp = namespace(features, smoothing)
    identity = xp.eye(len(features.centres))
    gram = features.radial(features.centres)
    # A ridge at rounding level turns a numerically singular system into a least-squares fit.
    size = xp.sqrt((gram**2).sum() + 1e-300)
    gram = gram + (smoothing + 2 * EPS * size) * identity
    tail = monomials(features.centres, features.degree)
    tail_inverse = xp.linalg.pinv(tail, rtol=1e-10) if features.degree >= 0 else tail.T
    on_tail = tail @ tail_inverse
    off_tail = identity - on_tail
    system = off_tail @ gram @ off_tail + (size + smoothing) * on_tail
    # The eigenvectors only precondition, so no derivative has to pass through them.
    values, vectors = xp.linalg.eigh(frozen(system))
    balanced = vectors / xp.sqrt(xp.maximum(xp.abs(values), EPS * frozen(size)))[None]
    right = off_tail @ balanced
    left = right @ xp.linalg.inv(balanced.T @ system @ balanced)
    return Cardinal(features, gram, tail, tail_inverse, left, right)
