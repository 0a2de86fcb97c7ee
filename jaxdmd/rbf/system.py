"""The linear system of an interpolation, solved, and its errors on points that are left out.

NumPy may be given a stack of kernel matrices for one tail, and then solves them all at once.
"""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float

from ..numerics.backend import EPS, Array, frozen, namespace
from ..utils.pytree import pytree
from .design import Folds

# Points whose leverage on the tail is this close to 1 are needed to determine it.
_NEEDED = 1e-9


class LeftOut(NamedTuple):
    # The map from data to the error of each point, when it is predicted without itself.
    to_errors: Float[Array, "*stack point point"]
    # The squared power function of that prediction; infinite where the tail needs the point.
    variances: Float[Array, "*stack point"]


@pytree
class System:
    """The inverse of the kernel matrix is kept as `left @ right.T`. Applied factor by factor, its
    rounding errors fall in directions that smooth data hardly has."""

    gram: Float[Array, "*stack point point"]
    tail: Float[Array, "point term"]
    tail_inverse: Float[Array, "term point"]
    left: Float[Array, "*stack point point"]
    right: Float[Array, "*stack point point"]

    def weights_of(
        self, radial: Float[Array, "*stack query point"], terms: Float[Array, "query term"]
    ) -> Float[Array, "*stack query point"]:
        """The weight of each point, at queries where the kernel and the tail have these values."""
        unexplained = radial - terms @ self.tail_inverse @ self.gram
        radial = (unexplained @ self.right) @ self.left.mT
        return radial + (terms - radial @ self.tail) @ self.tail_inverse

    def precision(self) -> Float[Array, "*stack point point"]:
        """The map from data to kernel coefficients."""
        return self.left @ self.right.mT

    def leave_one_out(self) -> LeftOut:
        """Error `k` is `c_k / (A^-1)_kk` for coefficients `c` (Rippa, 1999)."""
        xp = namespace(self)
        spare = 1 - (self.tail * self.tail_inverse.T).sum(axis=1) > _NEEDED
        diagonal = xp.where(spare, (self.left * self.right).sum(axis=-1), 1.0)
        variances = xp.where(spare, 1 / xp.abs(diagonal), xp.inf)
        return LeftOut(self.precision() / diagonal[..., None], variances)

    def leave_out(self, folds: Folds) -> LeftOut:
        """The same for whole groups `S`, whose errors are `((A^-1)_SS)^-1 c_S`."""
        if [batch.shape[1] for batch in folds.batches] == [1]:
            return self.leave_one_out()
        xp = namespace(self, folds)
        order = xp.argsort(xp.concatenate([batch.ravel() for batch in folds.batches]))
        to_errors, variances = zip(*(self._without(xp, x) for x in folds.batches), strict=True)
        return LeftOut(
            xp.concatenate(to_errors, axis=-2)[..., order, :],
            xp.concatenate(variances, axis=-1)[..., order],
        )

    def _without(self, xp: Any, groups: Any) -> LeftOut:
        if groups.shape[1] == 1:
            to_errors, variances = map(xp.asarray, self.leave_one_out())
            return LeftOut(to_errors[..., groups[:, 0], :], variances[..., groups[:, 0]])
        left, right, tail, dual = (
            xp.asarray(x)[..., groups, :]
            for x in (self.left, self.right, self.tail, self.tail_inverse.T)
        )
        identity = xp.eye(groups.shape[1])[None]
        leverages = xp.linalg.eigvalsh(frozen(tail @ dual.mT))
        spare = (1 - leverages[:, -1] > _NEEDED)[:, None, None]
        # A group's rows are nearly parallel, and the product of two such factors would lose twice
        # the digits. So one is replaced by an orthonormal basis, which cancels in the result.
        basis, triangle = xp.linalg.qr(xp.where(spare, left, xp.eye(*left.shape[-2:])[None]).mT)
        block = xp.linalg.inv(xp.where(spare, basis.mT @ right.mT, identity))
        to_errors = block @ basis.mT @ self.right.mT[..., None, :, :]
        covariances = block @ xp.linalg.inv(triangle.mT)
        variances = xp.where(spare[:, 0], xp.abs(xp.diagonal(covariances, 0, -2, -1)), xp.inf)
        rows = (*left.shape[:-3], groups.size)
        return LeftOut(to_errors.reshape(*rows, -1), variances.reshape(rows))


def solve_system(
    gram: Float[Array, "*stack point point"],
    smoothing: Float[Array, "*stack 1 1"] | float,
    tail: Float[Array, "point term"],
    tail_inverse: Float[Array, "term point"],
    padding: Bool[Array, " point"] | None = None,
) -> System:
    """Points that are `padding` have zeros in `gram` and in the tail, and affect no other."""
    xp = namespace(gram, smoothing, tail)
    identity = xp.eye(len(tail))
    # A ridge at rounding level turns a numerically singular system into a least-squares fit.
    size = xp.sqrt((gram**2).sum(axis=(-2, -1), keepdims=True) + 1e-300)
    gram = gram + (smoothing + 2 * EPS * size) * identity
    on_tail = tail @ tail_inverse
    off_tail = identity - on_tail
    unused = on_tail if padding is None else on_tail + identity * padding[None]
    system = off_tail @ gram @ off_tail + (size + smoothing) * unused
    # The eigenvectors only precondition, so no derivative has to pass through them.
    values, vectors = xp.linalg.eigh(frozen(system))
    balanced = vectors / xp.sqrt(xp.maximum(xp.abs(values[..., None, :]), EPS * frozen(size)))
    right = off_tail @ balanced
    left = right @ xp.linalg.inv(balanced.mT @ system @ balanced)
    return System(gram, tail, tail_inverse, left, right)
