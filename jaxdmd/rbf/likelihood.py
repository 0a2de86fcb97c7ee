"""A length and a Box-Cox power for each parameter, by the likelihood of a Gaussian process.

A few dozen leave-one-out errors cannot choose so many numbers without fitting their own luck. The
restricted likelihood can, and those errors then only decide whether its choice is kept.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Bool, Float

from ..numerics.backend import Array
from ..numerics.compiling import quick_jit
from ..selection import margins
from ..selection.race import race_of
from . import kernels
from .design import level_labels
from .interpolant import RBF
from .scaling import bent, fit_scaling, oriented
from .scoring import Rival, padded_size, score
from .search import choose_near, choose_rbf, largest_shapes
from .targets import Targets

_KERNEL = "inverse_multiquadric"
_STEPS, _RATE = 120, 0.3
# The logarithms of the shape factors and of the smoothing: the least, the first and the largest.
_SHAPES, _SMOOTHINGS = (-5.0, -0.7, 2.5), (-28.0, -14.0, 0.0)
# The smoothing spans more decades than a shape, and takes steps that are this much longer.
_SMOOTHING_PACE = 2.0
_MOST_BEND = 6.0


class _Process(NamedTuple):
    """Padded, so that one compilation serves neighbouring numbers of points."""

    # On logarithmic scales, from 0 to 1; and the bend that makes each of those linear again.
    places: Float[Array, "point param"]
    spans: Float[Array, " param"]
    parts: Float[Array, "part point _"]
    is_real: Bool[Array, " point"]
    # Whether each parameter has a linear term, and has enough levels to show a power.
    has_slope: Bool[Array, " param"]
    may_bend: Bool[Array, " param"]
    largest_shapes: Float[Array, " param"]


class _Settings(NamedTuple):
    log_shapes: Float[Array, " param"]
    # In standard deviations of a prior that lies between the logarithm and the straight line.
    bends: Float[Array, " param"]
    smoothing: Float[Array, ""]


def with_likely_scales(rbf: RBF, targets: Targets, may_smooth: bool = True) -> RBF:
    """`rbf`, unless one with a length and a power for each parameter is clearly better."""
    points, before = targets.points, score(rbf, targets)
    if not _has_room(points) or before < np.log(margins.EXACT):
        return rbf
    best = choose_near(_likeliest(targets, rbf), targets, may_smooth)
    return race_of([rbf, best.rbf], [before, best.score], margins.by_chance(len(points)))


def tuned_rbf(targets: Targets, may_smooth: bool = True) -> RBF:
    """The whole search. Where the likelihood follows, the first part may be quick."""
    start = choose_rbf(targets, thorough=may_smooth and not _has_room(targets.points)).rbf
    return with_likely_scales(start, targets, may_smooth)


def _has_room(points: Float[np.ndarray, "point param"]) -> bool:
    """On one parameter, the grid of the search is already finer than validation can resolve."""
    varying = int((np.ptp(points, axis=0) > 0).sum())
    return varying > 1 and len(points) >= 2 * (varying + 1)


def _likeliest(targets: Targets, plain: RBF) -> Rival:
    points, size = targets.points, padded_size(targets)
    scaling = fit_scaling(points, (0.0,) * points.shape[1])
    places, spans = np.asarray(scaling(points)), np.asarray(scaling.spans())
    parts = targets.values(0).padded(size).parts
    process = _Process(
        np.pad(places, ((0, size - len(points)), (0, 0))),
        spans,
        parts / (np.linalg.norm(parts, axis=(1, 2), keepdims=True) + 1e-300),
        np.arange(size) < len(points),
        spans > 0,
        np.array([level_labels(column).max() > 1 for column in places.T]),
        largest_shapes(points),
    )
    start = np.full(len(spans), _SHAPES[1]), 0 * spans, np.array(_SMOOTHINGS[1] / _SMOOTHING_PACE)
    with jax.core.eval_context():
        best = jax.device_get(_descended(process, _Settings(*start)))
    shapes, bends, smoothing = _values(process, best, np)
    powers = np.round(bends / np.where(spans > 0, spans, 1.0), 2).tolist()
    given, keeps_sign = Rival.of(plain, points).scales, oriented(points).min(axis=0) > 0
    rows = zip(powers, keeps_sign, process.may_bend, given, strict=True)
    scales = tuple(_named(power, sign) if free else own for power, sign, free, own in rows)
    return Rival(_KERNEL, tuple(shapes), scales, 1, float(smoothing))


def _named(power: float, keeps_sign: bool) -> str | float:
    return "linear" if power == 1 else "log" if power == 0 and keeps_sign else power + 0.0


def _values(process: _Process, settings: _Settings, xp: Any) -> tuple[Any, Any, Any]:
    """The shape factors, the bends and the smoothing."""
    shapes = xp.minimum(xp.exp(settings.log_shapes), process.largest_shapes)
    bends = process.spans / 2 + settings.bends * (1 + process.spans**2 / 4) ** 0.5
    return shapes, bends, xp.exp(_SMOOTHING_PACE * settings.smoothing)


def _cost(settings: _Settings, process: _Process) -> Float[Array, ""]:
    """Minus the logarithm of the posterior, with the tail and each part's variance taken out."""
    shapes, bends, smoothing = _values(process, settings, jnp)
    unit, real = bent(process.places, bends), jnp.asarray(process.is_real)
    squares = (((unit[:, None] - unit[None]) * shapes[None, None]) ** 2).sum(axis=2)
    gram = kernels.evaluate(_KERNEL, 2, False, squares) * jnp.outer(real, real)
    factor = jnp.linalg.cholesky(gram + jnp.diag(jnp.where(real, smoothing, 1.0)))
    tail = jnp.column_stack([real, (unit - 0.5) * real[:, None] * process.has_slope[None]])
    white = solve_triangular(factor, jnp.hstack([tail, *process.parts]), lower=True)
    terms, values = jnp.split(white, [tail.shape[1]], axis=1)
    # The ridge stands in for a term that the points do not determine.
    small, plain = (
        jnp.linalg.cholesky(x.T @ x + 1e-9 * jnp.eye(x.shape[1])) for x in (terms, tail)
    )
    basis = solve_triangular(small, terms.T, lower=True)
    left = (values - basis.T @ (basis @ values)).reshape(len(real), len(process.parts), -1)
    freedom = real.sum() - 1 - process.has_slope.sum()
    misfit = jnp.log((left**2).sum(axis=(0, 2)) + 1e-24).mean()
    volume = jnp.log(jnp.diag(factor)).sum() + jnp.log(jnp.diag(small) / jnp.diag(plain)).sum()
    return freedom * misfit / 2 + volume + settings.bends @ settings.bends / 2


@quick_jit
def _descended(process: _Process, start: _Settings) -> _Settings:
    import optax

    optimizer = optax.adam(optax.cosine_decay_schedule(_RATE, _STEPS), b1=0.7, b2=0.9)
    bounds = _SHAPES[::2], (-_MOST_BEND, _MOST_BEND), np.array(_SMOOTHINGS[::2]) / _SMOOTHING_PACE
    lows, highs = map(_Settings._make, np.transpose(bounds))

    def step(carry: Any, _: None) -> Any:
        settings, state = carry
        cost, gradient = jax.value_and_grad(_cost)(settings, process)
        # Where the kernel's matrix cannot be factorised, more smoothing mends that.
        gradient = jax.tree.map(jnp.nan_to_num, gradient)
        gradient = gradient._replace(smoothing=gradient.smoothing - jnp.isnan(cost))
        updates, state = optimizer.update(gradient, state)
        moved = jax.tree.map(jnp.clip, optax.apply_updates(settings, updates), lows, highs)
        return (moved, state), (settings, cost)

    path, costs = jax.lax.scan(step, (start, optimizer.init(start)), length=_STEPS)[1]
    best = jnp.argmin(jnp.where(jnp.isfinite(costs), costs, jnp.inf))
    return jax.tree.map(lambda values: values[best], path)
