"""The arithmetic of a driven prediction: onto the model's step, simulated, and back."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float, Int

from ...dmd import Dynamics
from ...encoding.decoder import Decoder
from ...numerics.backend import Array, safe_sqrt, squared
from ...numerics.sampling import resample
from ...predictor import AbstractPredictor, Point, Rehearsal, Rollout, Scenario, Times, linear
from ...rbf import Cardinal
from ...rbf.scaling import Scaling
from ...utils.pytree import pytree, static
from .committee import Committee, Inputs
from .guard import LEFT, Guard
from .records import SAME_TIME, Basis, on_both_scales
from .recurrence import Memory
from .scenarios import scenario_of
from .settings import DrivenDMD
from .spectrum import spectrum

# A straight line between two given states misses by this share of a step's change, times the
# product of the distances to them: the signal may turn by a fifth of a radian in a step.
_BEND = 0.1
# A rehearsal's controls scatter by this share of their range. A change takes at most so many steps.
_SWING, _SLOWEST = 0.2, 64
# A state between two steps is read from so many steps ahead, in each of which a control may change
# by this share of its range.
_AHEAD, _STEEPEST = 4, 0.25


class DrivenState(NamedTuple):
    point: Float[Array, " param"]
    # At the last of the model's own steps.
    memories: list[Memory]
    members: Float[Array, "member coordinate"]
    last_controls: Float[Array, " control"]
    # Now, in steps since that one.
    elapsed: Float[Array, ""]
    controls: Float[Array, " control"]


class Findings(NamedTuple):
    """What a simulation shows of its own soundness. Shares are of the runs' variation."""

    # The largest reach, its axis, and the time at which it first left the runs.
    reach: Float[Array, ""]
    axis: Int[Array, ""]
    left_at: Float[Array, ""]
    # Between the members.
    disagreement: Float[Array, ""]
    # The share of `initial` that the model cannot take in, and its distance from the runs' starts.
    unexplained: Float[Array, ""]
    novelty: Float[Array, ""]
    # The share of the controls' range that falls between the model's steps.
    unresolved: Float[Array, ""]


class Simulation(NamedTuple):
    inputs: Inputs
    members: Float[Array, "member step coordinate"]
    states: Float[Array, "step coordinate"]
    reach: Float[Array, " step"]
    findings: Findings


@pytree
class DrivenPredictor(AbstractPredictor):
    route: ClassVar[str] = "pooled"
    driven: ClassVar[bool] = True
    has_findings: ClassVar[bool] = True
    # One step of a simulation is little work.
    least_batch: ClassVar[int] = 64
    scalings: tuple[Scaling, Scaling]
    basis: Basis
    committee: Committee
    guard: Guard
    # Each run's first state, and their mean at each parameter point, for `cardinal` to weight.
    starts: Float[Array, "run coordinate"]
    mean_starts: Float[Array, "point coordinate"]
    cardinal: Cardinal | None
    # Where the spectrum is taken.
    mean_control: Float[Array, " control"]
    mean_filtered: Float[Array, "filter control"]
    time_step: float = static()
    # The runs' first time, and the last one of a query whose times are traced.
    origin: float = static()
    until: float = static()
    control_ranges: tuple[float, ...] = static()

    @property
    def control_count(self) -> int:
        return len(self.control_ranges)

    def scenario(self, t: Any, controls: Any, initial: Any, points: int | None) -> Scenario:
        return scenario_of(self, t, controls, initial, points)

    def start(self, mu: Point, time: Any, controls: Any = None, initial: Any = None) -> DrivenState:
        inputs = self.first_inputs(mu, controls, initial)
        memories, first = self.committee.start(inputs)
        controls = inputs.controls[0]
        return DrivenState(inputs.point, memories, first[:, 0], controls, jnp.zeros(()), controls)

    def first_inputs(self, mu: Point, controls: Any, initial: Any) -> Inputs:
        states = self.start_at(mu) if initial is None else self.basis.encode(initial[None])
        return Inputs(self.point(mu), _or_empty(controls)[None], states, jnp.zeros(1))

    def point(self, mu: Point) -> Float[Array, " 2*param"]:
        return on_both_scales(self.scalings, mu[None])[0]

    def step(self, state: DrivenState, dt: Any, controls: Any = None) -> DrivenState:
        of_params, controls = self.committee.of_params(state.point), _or_empty(controls)

        def advance(carry: Any, control: Any) -> Any:
            return *self.committee.advance(carry[0], control, of_params), control

        last = state.memories, state.members, state.last_controls
        (memories, members, own), elapsed = self.over_steps(state, dt, controls, advance, last)
        return DrivenState(state.point, memories, members, own, elapsed, controls)

    def over_steps(
        self, state: DrivenState, dt: Any, controls: Any, advance: Callable[..., Any], carry: Any
    ) -> tuple[Any, Any]:
        """`advance(carry, control)` at each of the model's steps within `dt`, and the share of a
        step that is left over."""
        steps = dt / self.time_step
        count = jnp.floor(state.elapsed + steps + SAME_TIME).astype(int)

        def turn(index: Any, carry: Any) -> Any:
            share = jnp.minimum((index + 1 - state.elapsed) / jnp.maximum(steps, SAME_TIME), 1)
            return advance(carry, state.controls + share * (controls - state.controls))

        return jax.lax.fori_loop(0, count, turn, carry), state.elapsed + steps - count

    def observe(self, state: DrivenState) -> Float[Array, " coordinate"]:
        """Between two steps, a polynomial through the next few. Their controls are not yet known,
        and are taken to go on as they came since the last."""
        of_params, ahead = self.committee.of_params(state.point), np.arange(_AHEAD + 1.0)
        slopes = (state.controls - state.last_controls) / jnp.maximum(state.elapsed, SAME_TIME)
        steepest = _STEEPEST * jnp.array(self.control_ranges)
        ramps = jnp.outer(ahead[1:], jnp.clip(slopes, -steepest, steepest))
        later = jax.lax.scan(
            lambda memories, control: self.committee.advance(memories, control, of_params),
            state.memories,
            state.last_controls[None] + ramps,
        )[1]
        states = self.committee.blend(jnp.concatenate([state.members[None], later]).swapaxes(0, 1))
        powers = jnp.cumprod(jnp.full(_AHEAD, state.elapsed * (state.elapsed > SAME_TIME)))
        weights = powers @ np.linalg.inv(np.vander(ahead, increasing=True))[1:, 1:]
        return states[0] + weights @ (states[1:] - states[:1])

    def dynamic(self, state: DrivenState) -> Float[Array, " dynamic"]:
        return ravel_pytree(_dynamic_parts(state))[0]

    def moved(self, state: DrivenState, mu: Point, dynamic: Any) -> DrivenState:
        point, (histories, members) = (
            self.point(mu),
            ravel_pytree(_dynamic_parts(state))[1](dynamic),
        )
        parts = zip(self.committee.members, state.memories, histories, strict=True)
        memories = [x.at_point(memory._replace(history=own), point) for x, memory, own in parts]
        return state._replace(point=point, memories=memories, members=members)

    def rehearsal(self, mu: Point, share: Any, noise: Float[Array, "step control"]) -> Rehearsal:
        """From one of the runs' starts, under random controls: fast ones, up to very slow ones."""
        longest = np.clip((self.until - self.origin) / self.time_step / len(noise) / 2, 1, _SLOWEST)
        swings = _SWING * jnp.array(self.control_ranges)
        start = jnp.asarray(self.starts)[jnp.round(share * (len(self.starts) - 1)).astype(int)]
        return Rehearsal(
            self.origin,
            self.time_step * jnp.round(longest**share),
            self.mean_control[None] + swings[None] * noise,
            self.basis.mean + start @ self.basis.decoder,
        )

    def rollout(self, mu: Point, t: Times, scenario: Scenario | None = None) -> Rollout:
        assert scenario is not None
        run = self.simulate(mu, scenario)
        coordinates = resample(run.states, self.positions(scenario, t))
        return Rollout(coordinates, self.covers(scenario, t), run.findings, run)

    def time_range(self, mu: Point, scenario: Scenario | None = None) -> tuple[Any, Any]:
        if scenario is None:
            return self.origin, self.until
        return scenario.times[0], scenario.times[-1]

    def sampling(self, points: Float[np.ndarray, "point param"]) -> tuple[Any, Any, Any]:
        first, step, last = np.outer(
            [self.origin, self.time_step, self.until], np.ones(len(points))
        )
        return first, step, last

    def mean_squares(self) -> Float[Array, " coordinate"]:
        return np.ones(len(self.basis.sizes))

    def spectrum(self, mu: Point, dmd: DrivenDMD, decoder: Decoder) -> Dynamics:
        return spectrum(self, dmd, decoder, mu)

    def working_values(self, times: int, scenario: Scenario | None = None) -> int:
        width = len(self.basis.sizes) * len(self.committee.members) + len(self.guard.centres)
        return width * (times if scenario is None else scenario.steps)

    def start_at(self, mu: Float[Array, " param"]) -> Float[Array, "1 coordinate"]:
        if self.cardinal is None:
            return self.mean_starts
        return self.cardinal.weights(mu[None]) @ self.mean_starts

    def simulate(self, mu: Float[Array, " param"], scenario: Scenario) -> Simulation:
        times, sizes = scenario.times, self.basis.sizes
        grid = times[0] + self.time_step * jnp.arange(scenario.steps)
        controls = linear(grid, times, scenario.controls)
        states = self.start_at(mu)
        variances: Any = jnp.zeros(1)
        if scenario.initial is not None:
            given = times[: len(scenario.initial)]
            states = linear(grid[: scenario.known], given, self.basis.encode(scenario.initial))
            variances = self._variances(grid[: scenario.known], given)
        inputs = Inputs(self.point(mu), controls, states, variances)
        members = self.committee.simulate(inputs)
        found = self.committee.blend(members)

        asked = (grid < times[-1] + self.time_step)[:, None]
        reaches = self.guard.reaches(found, controls) * asked
        reach = reaches.max(axis=1)
        first = jnp.argmax(reach > LEFT)
        apart = (((members - found[None]) * sizes[None, None]) ** 2).mean(axis=0) * asked
        missed = linear(times, grid, controls) - scenario.controls
        findings = Findings(
            reach.max(),
            jnp.argmax(reaches[first]),
            grid[first],
            safe_sqrt(apart.sum() / asked.sum()),
            self._unexplained(scenario, grid, found),
            self.novelty(states[0]),
            safe_sqrt(((missed**2).mean(axis=0) / jnp.array(self.control_ranges) ** 2).sum()),
        )
        return Simulation(inputs, members, found, reach, findings)

    def novelty(self, start: Float[Array, " coordinate"]) -> Float[Array, ""]:
        distances = (self.starts - start[None]) * self.basis.sizes[None]
        return safe_sqrt((distances**2).sum(axis=1).min())

    def unexplained(self, given: Any, own: Float[Array, " coordinate"]) -> Float[Array, ""]:
        basis = self.basis
        missed = squared((given - (own @ basis.decoder + basis.mean)) / basis.scales).sum()
        return safe_sqrt(missed / squared(basis.decoder / basis.scales[None]).sum())

    def positions(self, scenario: Scenario, t: Float[Array, " time"]) -> Float[Array, " time"]:
        return (t - scenario.times[0]) / self.time_step

    def covers(self, scenario: Scenario, t: Float[Array, " time"]) -> Bool[Array, " time"]:
        slack, positions = 2 * SAME_TIME, self.positions(scenario, t)
        last = jnp.minimum(self.positions(scenario, scenario.times[-1]), scenario.steps - 1)
        ordered = (jnp.diff(scenario.times) >= 0).all()
        return ordered & (positions >= -slack) & (positions <= last + slack)

    def _variances(self, grid: Any, given: Float[Array, " given"]) -> Float[Array, " known"]:
        after = jnp.clip(jnp.searchsorted(given, grid), 1, len(given) - 1)
        product = (grid - given[after - 1]) * (given[after] - grid) / self.time_step**2
        spanned = grid <= given[-1] + SAME_TIME * self.time_step
        return jax.lax.stop_gradient(jnp.where(spanned, (_BEND * product) ** 2, jnp.inf))

    def _unexplained(self, scenario: Scenario, grid: Any, found: Any) -> Float[Array, ""]:
        if scenario.initial is None:
            return jnp.zeros(())
        last = len(scenario.initial) - 1
        own = linear(scenario.times[last:][:1], grid, found)
        return self.unexplained(scenario.initial[last], own[0])


def _dynamic_parts(state: DrivenState) -> Any:
    return [memory.history for memory in state.memories], state.members


def _or_empty(controls: Any) -> Float[Array, " control"]:
    return jnp.zeros(0) if controls is None else controls
