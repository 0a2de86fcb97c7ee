"""How well an interpolation does on points that are left out."""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float

from ..numerics.backend import EPS, Array, namespace
from .nodes import Setup
from .system import solve_system
from .targets import Values

# Errors below this are rounding, and no reason to prefer one model to another.
_EXACT = 1e-11
# Rounding in a prediction is penalised well before it shows, as finite differences magnify it.
_ROUNDING_WEIGHT = 100
_ROUNDING_LIMIT = 1e-10
# An error that happens to pass through zero counts as this share of the usual one.
_LEAST_SHARE = 0.2


class ErrorMaps(NamedTuple):
    """All that the loss needs of an interpolation. It holds for any values at the points."""

    # The maps from data to its held-out errors, and to the rounding of each term of a prediction.
    to_errors: Float[Array, "*stack point point"]
    to_rounding: Float[Array, "*stack point point"]
    # Infinite if the polynomial tail needs every point.
    amplification: Float[Array, "*stack"]


def _mean(values: Float[Array, "... point"], is_real: Bool[Array, " point"] | None) -> Any:
    if is_real is None:
        return values.mean(axis=-1)
    mask = is_real.reshape((1,) * (values.ndim - 1) + (-1,))
    return namespace(values).where(mask, values, 0.0).sum(axis=-1) / is_real.sum()


def typical(
    errors: Float[Array, "*stack part point"], is_real: Bool[Array, " point"] | None = None
) -> Any:
    """The logarithm of a mean error, halfway between the arithmetic and the geometric one.

    A point on the edge is extrapolated when it is left out, and would dominate an arithmetic mean.
    """
    xp = namespace(errors)
    usual = xp.exp(_mean(xp.log(errors + _EXACT), is_real))[..., None]
    # Without this floor, each zero crossing is a pole of the logarithm that traps a search.
    floored = xp.sqrt(errors**2 + (_LEAST_SHARE * usual) ** 2) + _EXACT
    both = xp.log(_mean(errors, is_real) + _EXACT) + _mean(xp.log(floored), is_real)
    return both.mean(axis=-1) / 2


def _amplification(
    weights: Float[Array, "*stack probe point"],
    tested: Float[Array, "*stack point"],
    is_real: Bool[Array, " point"],
) -> Any:
    """The logarithm of how much more a query magnifies errors in the data than the test did.

    `tested` holds the squared norms of the test's weights. An interpolant may behave well at the
    points, even at one that is left out, and swing wildly between them.
    """
    xp = namespace(weights, tested)
    queried = xp.log((weights**2).sum(axis=-1)).mean(axis=-1)
    return xp.maximum((queried - _mean(xp.log(tested), is_real)) / 2, 0)


def error_maps(
    radial: Float[Array, "*stack place point"], smoothing: Float[Array, "*stack"], setup: Setup
) -> ErrorMaps:
    """For the kernel that has the values `radial`."""
    xp, is_real = namespace(radial, smoothing), setup.is_real
    radial = radial * is_real[None]
    gram, probed = radial[..., : len(is_real), :] * is_real[:, None], radial[..., len(is_real) :, :]
    system = solve_system(gram, smoothing[..., None, None], setup.tail, setup.tail.T, ~is_real)
    to_errors, variances = system.leave_out(setup.singles)
    weights = system.weights_of(probed, setup.probe_terms)
    penalty = _amplification(weights, (to_errors**2).sum(axis=-1), is_real)
    return ErrorMaps(
        to_errors,
        EPS * xp.abs(system.gram).max(axis=(-2, -1), keepdims=True) * system.precision(),
        xp.where(xp.isfinite(variances).all(axis=-1), penalty, xp.inf),
    )


def loss(
    maps: ErrorMaps, values: Values, is_real: Bool[Array, " point"] | None = None
) -> Float[Array, "*stack"]:
    """The `typical` relative leave-one-out error, with penalties for amplification and rounding."""
    xp, (parts, sizes) = namespace(*maps, *values), values
    squares = ((maps.to_errors[..., None, :, :] @ parts) ** 2).sum(axis=-1)
    error = typical(xp.sqrt(squares + 1e-300) / sizes[None], is_real)
    rounding = xp.sqrt(((maps.to_rounding @ parts[0]) ** 2).sum(axis=(-2, -1)) + 1e-300)
    rounding = rounding / _mean(sizes, is_real)
    penalty = xp.log1p(rounding / _ROUNDING_LIMIT + _ROUNDING_WEIGHT * rounding / xp.exp(error))
    return error + penalty + maps.amplification
