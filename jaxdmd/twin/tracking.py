"""What a twin believes, and how a step and a measurement change that.

The filter has three kinds of unknowns: the parameters, if they were not given; a displacement of
the state along its `Directions`; and the model's own error, which is as large as the error estimate
says, and changes slowly.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..model.stepping import Channels, Progress, SteppedModel
from ..numerics.backend import Array, as_reals, from_reals, safe_sqrt
from ..utils.pytree import pytree, static
from .directions import Directions
from .kalman import Covariance, Evidence, SensorFit, bounded, linearised

# A parameter's prior has the variance of an even one, which ends at so many standard deviations.
# Differences may reach a little further.
_EDGE, _BEYOND = 3**0.5, 1.1
# From this ratio of its ends on, its prior is even in the logarithm.
_WIDE = 10.0
# The model's error forgets its past over this share of the runs' span.
_MEMORY = 0.1
# This share of its variance is like noise, which no sensor can correct.
_WHITE = 0.04
# An update is linearised anew about its own result, so many times in all.
_ROUNDS = 3
# No sensor is taken to be more exact than this share of what is expected of it.
_FINEST = 1e-9
# No unknown's variance grows beyond this. That between the runs is 1.
_MOST_VARIANCE = 4.0


class Belief(NamedTuple):
    progress: Progress
    # The means of the parameters, on the scale of their prior; of the coordinates' displacement,
    # for a predictor without a dynamic state; and of the model's error, in its patterns.
    params: Float[Array, " learned"]
    offset: Float[Array, " coordinate"]
    error: Float[Array, " pattern"]
    covariance: Covariance
    evidence: Evidence
    since_update: Float[Array, ""]


@pytree
class Tracker:
    stepper: SteppedModel
    directions: Directions
    learns: bool = static()

    def start(self, mu: Any, controls: Any, initial: Channels | None) -> Belief:
        params, size = jnp.zeros(self._learned), self._moving
        mu = self._parameters(params) if self.learns else mu
        time = self.stepper.time_range(mu)[0]

        def started(mu: Any) -> Progress:
            return self.stepper.start(mu, time, controls, initial)

        progress, patterns = started(mu), self.directions.patterns
        covariance = jnp.diag((np.arange(size + len(patterns)) >= size).astype(float))
        if self.learns:

            def unknowns(change: Any) -> Any:
                moved = self.stepper.dynamic(started(self._parameters(change)))
                return jnp.concatenate([change, self._along(moved)])

            _, slopes, bends = linearised(unknowns, jnp.eye(self._learned), self._learned)
            covariance = covariance.at[:size, :size].set(slopes @ slopes.T + bends @ bends.T)
        offset, error = jnp.zeros(patterns.shape[1]), jnp.zeros(len(patterns))
        evidence = Evidence(jnp.zeros(size), jnp.zeros((size, size)))
        return Belief(progress, params, offset, error, covariance, evidence, jnp.zeros(()))

    def step(self, belief: Belief, dt: Any, controls: Any) -> Belief:
        size, count, covariance = self._moving, len(belief.error), belief.covariance
        if self._is_dynamic(belief):
            # Until something is uncertain, a step costs no more than that of the model.
            covariance = jax.lax.cond(
                covariance[:size].any(),
                lambda: self._carried(belief, dt, controls),
                lambda: covariance,
            )
        kept = jnp.exp(-dt / self._memory(belief))
        shares = jnp.concatenate([jnp.ones(size), jnp.full(count, kept)])
        return belief._replace(
            progress=self.stepper.step(belief.progress, dt, controls),
            error=kept * belief.error,
            covariance=covariance * jnp.outer(shares, shares) + jnp.diag(1 - shares**2),
            since_update=belief.since_update + dt,
        )

    def update(self, belief: Belief, observed: Channels, noise: Float[Array, " channel"]) -> Belief:
        present = ~jnp.isnan(observed)
        if self.stepper.missing is not None:
            present &= ~self.stepper.missing
        observed, noise = jnp.where(present, observed, 0), jnp.where(present, noise, 0)
        later = self._corrected(self._restarted(belief), observed, noise, present)
        return jax.tree.map(lambda new, old: jnp.where(present.any(), new, old), later, belief)

    def states(self, belief: Belief) -> Channels:
        values = as_reals(self._values(belief))
        values += jax.lax.cond(
            belief.error.any(),
            lambda: (self._error_parts(belief)[0] @ belief.error).astype(values.dtype),
            lambda: jnp.zeros_like(values),
        )
        return self.stepper.surrogate.limited(from_reals(values, self._is_complex)[None])[0]

    def variance(self, belief: Belief) -> Float[Array, " channel"]:
        size, covariance = self._moving, belief.covariance
        _, slopes, bends = self._linear(belief, covariance)
        patterns, white = self._error_parts(belief)
        slopes, spread = jnp.hstack([slopes, patterns]), covariance[:size].any() * bends
        found = ((slopes @ covariance) * slopes).sum(axis=1) + (spread**2).sum(axis=1) + white
        return found.reshape(-1, 1 + self._is_complex).sum(axis=1)

    def param_sigma(self, belief: Belief) -> Float[Array, " param"]:
        if not self.learns:
            return jnp.zeros(len(belief.progress.mu))
        steps = safe_sqrt(jnp.diag(belief.covariance)[: self._learned])
        return jax.jvp(self._parameters, (belief.params,), (steps,))[1]

    @property
    def _learned(self) -> int:
        """The number of parameters among the unknowns. They come first."""
        return self.stepper.surrogate.bounds.shape[1] * self.learns

    @property
    def _moving(self) -> int:
        """The number of unknowns before those of the model's error."""
        return self._learned + len(self.directions.spans)

    @property
    def _is_complex(self) -> bool:
        return self.stepper.surrogate.decoder.matrix.dtype.kind == "c"

    def _is_dynamic(self, belief: Belief) -> bool:
        return bool(len(self.stepper.dynamic(belief.progress)))

    def _memory(self, belief: Belief) -> Any:
        first, last = self.stepper.time_range(belief.progress.mu)
        return _MEMORY * (last - first)

    def _parameters(self, standard: Float[Array, " param"]) -> Float[Array, " param"]:
        low, high = self.stepper.surrogate.bounds
        share = (1 + jnp.clip(standard / _EDGE, -_BEYOND, _BEYOND)) / 2
        is_wide = (low * high > 0) & (jnp.maximum(low**2, high**2) > _WIDE * low * high)
        ratio = jnp.where(is_wide, high / jnp.where(is_wide, low, 1), 1)
        return jnp.where(is_wide, low * ratio**share, low + share * (high - low))

    def _along(self, dynamic: Any) -> Float[Array, " direction"]:
        """A dynamic state in units of the directions."""
        inverse = self.directions.inverse
        return dynamic @ inverse if len(dynamic) else jnp.zeros(inverse.shape[1])

    def _moved(self, belief: Belief, change: Float[Array, " moving"]) -> Belief:
        stepper, progress = self.stepper, belief.progress
        params, shift = belief.params + change[: self._learned], change[self._learned :]
        mu = self._parameters(params) if self.learns else progress.mu
        shift = shift @ self.directions.spans
        dynamic, offset = stepper.dynamic(progress), belief.offset
        dynamic, offset = (dynamic + shift, offset) if len(dynamic) else (dynamic, offset + shift)
        return belief._replace(
            progress=stepper.moved(progress, mu, dynamic), params=params, offset=offset
        )

    def _as_coordinates(self, reals: Float[Array, "*row coordinate"]) -> Any:
        return from_reals(reals, reals.shape[-1] > len(self.stepper.surrogate.decoder.matrix))

    def _values(self, belief: Belief) -> Channels:
        return self.stepper.values(belief.progress, self._as_coordinates(belief.offset))

    def _linear(self, belief: Belief, covariance: Covariance) -> Any:
        size = self._moving
        return linearised(
            lambda x: as_reals(self._values(self._moved(belief, x))).astype(float),
            covariance[:size, :size],
            self._learned,
        )

    def _error_parts(self, belief: Belief) -> tuple[Float[Array, "value pattern"], Any]:
        """The model's error in the channels: its patterns, and the variance that is white."""
        stepper, width = self.stepper, 1 + self._is_complex
        variance = jnp.repeat(stepper.variance(belief.progress) / width, width)
        run, decoder = stepper.coordinates(belief.progress)[None], stepper.surrogate.decoder

        def pattern(change: Any) -> Any:
            return as_reals(jax.jvp(decoder, (run,), (change[None].astype(run.dtype),))[1][0])

        shapes = jax.vmap(pattern)(self._as_coordinates(self.directions.patterns)).T.astype(float)
        squares = (shapes**2).sum(axis=1)
        slow = (1 - _WHITE) * variance * (squares > 0)
        scales = safe_sqrt(slow / jnp.where(squares > 0, squares, 1))
        return shapes * scales[:, None], variance - slow

    def _carried(self, belief: Belief, dt: Any, controls: Any) -> Covariance:
        """The covariance after a step."""

        def later(change: Any) -> Any:
            progress = self._moved(belief, change).progress
            progress = progress._replace(state=self.stepper.stepped(progress, dt, controls))
            return jnp.concatenate(
                [change[: self._learned], self._along(self.stepper.dynamic(progress))]
            )

        size, covariance = self._moving, belief.covariance
        _, slopes, bends = linearised(later, covariance[:size, :size], self._learned)
        slopes = jnp.eye(len(covariance)).at[:size, :size].set(slopes)
        covariance = (slopes @ covariance @ slopes.T).at[:size, :size].add(bends @ bends.T)
        return bounded(covariance, _MOST_VARIANCE)

    def _restarted(self, belief: Belief) -> Belief:
        """What the estimate has gained since the last update is an error of the state, which the
        filter takes over. It drifts one way, so over the model's memory it adds up linearly."""
        stepper, progress = self.stepper, belief.progress
        later = belief._replace(progress=stepper.restarted(progress), since_update=jnp.zeros(()))
        if not self._is_dynamic(belief):
            return later
        gained = jnp.maximum(stepper.variance(progress) - stepper.variance(later.progress), 0)
        share = stepper.relative_error(progress.mu, gained, self._values(belief)) ** 2
        updates = self._memory(belief) / jnp.where(
            belief.since_update > 0, belief.since_update, jnp.inf
        )
        added = jnp.minimum(share * jnp.maximum(updates, 1), 1) * self._kinds[-1]
        return later._replace(covariance=self._widened(belief.covariance, added))

    @property
    def _kinds(self) -> np.ndarray:
        """Which unknowns are the parameters, if there are any, and which the displacement."""
        is_param = np.arange(self._moving) < self._learned
        return np.array([is_param] * bool(self._learned) + [~is_param])

    def _widened(self, covariance: Covariance, added: Float[Array, " moving"]) -> Covariance:
        return covariance + jnp.diag(jnp.pad(added, (0, len(covariance) - len(added))))

    def _within_bounds(self, params: Any, change: Any, covariance: Covariance) -> Any:
        """What is correlated with a parameter moves back with it."""
        for index in range(self._learned):
            value = params[index] + change[index]
            excess = value - jnp.clip(value, -_EDGE, _EDGE)
            change -= excess * covariance[index] / covariance[index, index]
        inside = jnp.clip(params + change[: self._learned], -_EDGE, _EDGE)
        return change.at[: self._learned].set(inside - params)

    def _corrected(self, belief: Belief, observed: Any, noise: Any, present: Any) -> Belief:
        """By iterated posterior linearisation (Garcia-Fernandez and others, 2015)."""
        size, width = self._moving, 1 + self._is_complex
        patterns, white = self._error_parts(belief)
        target = as_reals(observed) - patterns @ belief.error
        variance = jnp.repeat(noise**2 / width, width) + white

        def problem(change: Any, spread: Covariance) -> tuple[Any, Any, Any]:
            """The slopes, the bends and the innovation, in units of the noise."""
            value, slopes, bends = self._linear(self._moved(belief, change[:size]), spread)
            least = _FINEST**2 * ((slopes**2).sum(axis=1) + target**2) + 1e-300
            weights = jnp.repeat(present, width) / jnp.sqrt(variance + least)
            innovation = weights * (target - value + slopes @ change[:size])
            return (
                weights[:, None] * jnp.hstack([slopes, patterns]),
                weights[:, None] * bends,
                innovation,
            )

        prior, nothing = belief.covariance, jnp.zeros(len(belief.covariance))
        slopes, bends, innovation = problem(nothing, prior)
        columns = jnp.column_stack([slopes[:, :size], innovation])
        evidence = belief.evidence.plus(SensorFit.of(prior, slopes, bends).weighed(columns))
        prior = self._widened(prior, jump := evidence.jump(self._kinds))

        def improved(_: Any, posterior: Any) -> Any:
            slopes, bends, innovation = problem(*posterior)
            change, spread = SensorFit.of(prior, slopes, bends).posterior(innovation)
            return self._within_bounds(belief.params, change, spread), spread

        change, covariance = jax.lax.fori_loop(0, _ROUNDS, improved, (nothing, prior))
        return self._moved(belief, change[:size])._replace(
            error=belief.error + change[size:],
            covariance=covariance,
            evidence=jax.tree.map(lambda x: x * ~jump.any(), evidence),
        )
