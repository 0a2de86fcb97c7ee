"""The few directions in which a twin's state can be wrong: those in which the model's runs vary."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..model.stepping import SteppedModel
from ..numerics.backend import Array, as_reals
from ..predictor import AbstractPredictor

# The model rehearses so many runs, of so many steps.
_RUNS, _STEPS = 16, 32
_MOST_DIRECTIONS = 48
# Every direction is taken to vary by at least this share of the widest.
_NARROWEST = 1e-3
# A rehearsal has diverged at this many times the rms of the runs.
_DIVERGED = 10.0


class Directions(NamedTuple):
    """In units of `spans`, the runs' states have unit variance."""

    # They move the predictor's dynamic state; or if it has none, the coordinates.
    spans: Float[Array, "direction entry"]
    inverse: Float[Array, "entry direction"]
    # How the model's own error may be spread over the coordinates. It is rougher than the runs are.
    patterns: Float[Array, "pattern coordinate"]


def directions_of(stepper: SteppedModel, params: Float[Array, "run param"]) -> Directions:
    rows = np.linspace(0, len(params) - 1, _RUNS).round().astype(int)
    random = np.random.default_rng(0)
    noise = random.standard_normal((_RUNS, _STEPS, stepper.control_count))
    shares = random.permutation(np.linspace(0, 1, _RUNS))
    found = jax.vmap(_rehearsed, (None, 0, 0, 0))(stepper, params[rows], shares, noise)
    dynamic, coordinates = (x.reshape(_RUNS * _STEPS, x.shape[-1]) for x in found)
    largest = _DIVERGED**2 * stepper.predictor.mean_squares().sum()
    sound = ((coordinates**2).sum(axis=1) <= largest) & jnp.isfinite(dynamic).all(axis=1)
    dynamic, coordinates = (_centred(x, sound) for x in (dynamic, coordinates))
    sizes, axes = _principal(coordinates)
    patterns = jnp.sqrt(sizes)[:, None] * axes
    if not dynamic.size:
        return Directions(sizes[:, None] * axes, axes.T / sizes[None], patterns)
    # The entries of a state have any units.
    scales = jnp.linalg.norm(dynamic, axis=0, keepdims=True)
    scales = jnp.maximum(scales, _NARROWEST**3 * scales.max()) + 1e-150
    sizes, axes = _principal(dynamic / scales)
    return Directions(sizes[:, None] * axes * scales, (axes / scales).T / sizes[None], patterns)


def _rehearsed(stepper: SteppedModel, mu: Any, share: Any, noise: Any) -> tuple[Any, Any]:
    """The dynamic states and the coordinates of one run."""
    if stepper.scenario is not None:
        times = jnp.linspace(*stepper.time_range(mu), _STEPS)
        run = stepper.predictor.rollout(mu, times, stepper.scenario)
        return jnp.zeros((_STEPS, 0)), as_reals(run.coordinates)
    predictor: AbstractPredictor = stepper.predictor
    time, dt, controls, initial = predictor.rehearsal(mu, share, noise)
    state = predictor.start(mu, time, controls[0], initial)
    if not len(predictor.dynamic(state)):
        run = predictor.rollout(mu, time + dt * jnp.arange(_STEPS))
        return jnp.zeros((_STEPS, 0)), as_reals(run.coordinates)

    def advance(state: Any, control: Any) -> Any:
        found = predictor.dynamic(state), as_reals(predictor.observe(state))
        return predictor.step(state, dt, control), found

    return jax.lax.scan(advance, state, controls)[1]


def _centred(samples: Float[Array, "sample entry"], sound: Any) -> Float[Array, "sample entry"]:
    """Its Gram matrix is the covariance of the sound samples."""
    count, sound = jnp.maximum(sound.sum(), 1), sound[:, None]
    samples = jnp.where(sound, samples, 0)
    return sound * (samples - samples.sum(axis=0, keepdims=True) / count) / jnp.sqrt(count)


def _principal(centred: Float[Array, "sample entry"]) -> tuple[Any, Any]:
    _, sizes, axes = jnp.linalg.svd(jax.lax.stop_gradient(centred), full_matrices=False)
    sizes = jnp.maximum(sizes, _NARROWEST * sizes[0]) + 1e-150
    return sizes[:_MOST_DIRECTIONS], axes[:_MOST_DIRECTIONS]
