"""The solved interpolation system: the weight of each data point at a query."""

from jaxtyping import Float

from ..utils.backend import EPS, Array, frozen, namespace
from ..utils.pytree import pytree, static
from . import kernels
from .scaling import Scaling, monomials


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

    def leave_one_out(self) -> tuple[Float[Array, "point point"], Float[Array, " point"]]:
        """The map from data to leave-one-out errors (Rippa, 1999), and their power functions.

        Error `k` is `c_k / (A^-1)_kk` for coefficients `c`. Where the tail cannot spare a
        point, its variance is infinite.
        """
        xp = namespace(self)
        precision = self.precision()
        spare = 1 - (self.tail * self.tail_inverse.T).sum(axis=1) > 1e-9
        diagonal = xp.where(spare, xp.diagonal(precision), 1.0)
        return precision / diagonal[:, None], xp.where(spare, 1 / xp.abs(diagonal), xp.inf)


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
