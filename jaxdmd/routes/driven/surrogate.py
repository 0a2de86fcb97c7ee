"""The arithmetic of a driven prediction: onto the model's step, simulated, and back."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Inexact, Int

from ...numerics.backend import Array, safe_sqrt, squared
from ...numerics.sampling import resample
from ...rbf import Cardinal
from ...rbf.scaling import Scaling
from ...utils.pytree import pytree, static
from .committee import Committee, Inputs
from .guard import LEFT, Guard
from .records import SAME_TIME, Basis, on_both_scales

# A straight line between two given states misses by this share of a step's change, times the
# product of the distances to them: the signal may turn by a fifth of a radian in a step.
_BEND = 0.1


@pytree
class Scenario:
    """What drives a query. In a sweep, each array may have a first axis for the points."""

    times: Float[Array, "*point time"]
    controls: Float[Array, "*point time control"]
    initial: Inexact[Array, "*point given channel"] | None
    # On the model's step: how many rows are simulated, and how many of them `initial` spans.
    steps: int = static()
    known: int = static()

    def row(self, index: Any) -> "Scenario":
        def own(array: Any, ndim: int) -> Any:
            return array if array is None or array.ndim == ndim else array[index]

        parts = own(self.times, 1), own(self.controls, 2), own(self.initial, 2)
        return Scenario(*parts, self.steps, self.known)


class Findings(NamedTuple):
    """The reasons to doubt a simulation. Shares are of the runs' variation."""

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
class DrivenSurrogate:
    bounds: Float[Array, "2 param"]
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
    # The channels that are predicted, once some were selected.
    kept: Int[Array, " kept"] | None
    step: float = static()
    # The runs' first time, and the last one of a query whose times are traced.
    origin: float = static()
    until: float = static()
    control_ranges: tuple[float, ...] = static()
    # Whether predictions are decoded in single precision.
    narrow: bool = static()

    @property
    def channels(self) -> int:
        return len(self.basis.mean if self.kept is None else self.kept)

    @property
    def dtype(self) -> Any:
        """Of a prediction."""
        dtype = self.basis.decoder.dtype
        if self.narrow:
            return jnp.dtype("complex64" if dtype.kind == "c" else "float32")
        return dtype

    def of_kept(self, values: Inexact[Array, "... channel"]) -> Inexact[Array, "... kept"]:
        return values if self.kept is None else values[..., self.kept]

    def start_at(self, mu: Float[Array, " param"]) -> Float[Array, "1 coordinate"]:
        if self.cardinal is None:
            return self.mean_starts
        return self.cardinal.weights(mu[None]) @ self.mean_starts

    def simulate(self, mu: Float[Array, " param"], scenario: Scenario) -> Simulation:
        times, sizes = scenario.times, self.basis.sizes
        grid = times[0] + self.step * jnp.arange(scenario.steps)
        controls = _linear(grid, times, scenario.controls)
        states = self.start_at(mu)
        doubts: Any = jnp.zeros(1)
        if scenario.initial is not None:
            given = times[: len(scenario.initial)]
            states = _linear(grid[: scenario.known], given, self.basis.encode(scenario.initial))
            doubts = self._doubts(grid[: scenario.known], given)
        inputs = Inputs(on_both_scales(self.scalings, mu[None])[0], controls, states, doubts)
        members = self.committee.simulate(inputs)
        found = self.committee.blend(members)

        asked = (grid < times[-1] + self.step)[:, None]
        reaches = self.guard.reaches(found, controls) * asked
        reach = reaches.max(axis=1)
        first = jnp.argmax(reach > LEFT)
        apart = (((members - found[None]) * sizes[None, None]) ** 2).mean(axis=0) * asked
        missed = _linear(times, grid, controls) - scenario.controls
        findings = Findings(
            reach.max(),
            jnp.argmax(reaches[first]),
            grid[first],
            safe_sqrt(apart.sum() / asked.sum()),
            self._unexplained(scenario, grid, found),
            safe_sqrt((((self.starts - states[:1]) * sizes[None]) ** 2).sum(axis=1).min()),
            safe_sqrt(((missed**2).mean(axis=0) / jnp.array(self.control_ranges) ** 2).sum()),
        )
        return Simulation(inputs, members, found, reach, findings)

    def positions(self, scenario: Scenario, t: Float[Array, " time"]) -> Float[Array, " time"]:
        return (t - scenario.times[0]) / self.step

    def covers(self, scenario: Scenario, t: Float[Array, " time"]) -> Bool[Array, " time"]:
        slack, positions = 2 * SAME_TIME, self.positions(scenario, t)
        last = jnp.minimum(self.positions(scenario, scenario.times[-1]), scenario.steps - 1)
        ordered = (jnp.diff(scenario.times) >= 0).all()
        return ordered & (positions >= -slack) & (positions <= last + slack)

    def decode(
        self, states: Float[Array, "step coordinate"], scenario: Scenario, t: Float[Array, " time"]
    ) -> Inexact[Array, "time kept"]:
        """At the times `t`. The states that were given come back as they are."""
        mean, decoder = self.of_kept(self.basis.mean), self.of_kept(self.basis.decoder)
        dtype = self.dtype
        parts = resample(states, self.positions(scenario, t)), decoder
        values = jnp.matmul(*(x.astype(dtype) for x in parts), precision="highest")
        values = values + mean.astype(dtype)[None]
        if scenario.initial is None:
            return values
        given = scenario.times[: len(scenario.initial)]
        rows = jnp.minimum(jnp.searchsorted(given, t), len(given) - 1)
        initial = self.of_kept(scenario.initial).astype(dtype)
        return jnp.where((given[rows] == t)[:, None], initial[rows], values)

    def _doubts(self, grid: Any, given: Float[Array, " given"]) -> Float[Array, " known"]:
        after = jnp.clip(jnp.searchsorted(given, grid), 1, len(given) - 1)
        product = (grid - given[after - 1]) * (given[after] - grid) / self.step**2
        spanned = grid <= given[-1] + SAME_TIME * self.step
        return jax.lax.stop_gradient(jnp.where(spanned, (_BEND * product) ** 2, jnp.inf))

    def _unexplained(self, scenario: Scenario, grid: Any, found: Any) -> Float[Array, ""]:
        if scenario.initial is None:
            return jnp.zeros(())
        basis, last = self.basis, len(scenario.initial) - 1
        own = _linear(scenario.times[last:][:1], grid, found) @ basis.decoder + basis.mean[None]
        missed = squared((scenario.initial[last:] - own) / basis.scales[None]).sum()
        return safe_sqrt(missed / squared(basis.decoder / basis.scales[None]).sum())


def _linear(t: Any, times: Any, values: Float[Array, "time column"]) -> Float[Array, "t column"]:
    """Linear between the samples, and constant beyond them."""
    if len(times) == 1 or not values.size:
        return jnp.broadcast_to(values[:1], (len(t), values.shape[1]))
    return jax.vmap(jnp.interp, (None, None, 1), 1)(t, times, values)
