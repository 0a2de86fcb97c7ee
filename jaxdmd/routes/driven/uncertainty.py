"""The error estimate of a driven prediction.

It adds, as variances: the errors measured on the runs, which grow as a query nears their edge;
how far the models of the folds and the members lie from the prediction; the effect of the hidden
part of the start; and guesses for what no run can show.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ...numerics.backend import Array, safe_sqrt, squared
from ...numerics.sampling import resample
from ...uncertainty.coverage import Gaps
from ...uncertainty.holes import Holes
from ...utils.pytree import pytree, static
from .guard import LEFT
from .surrogate import DrivenSurrogate, Scenario, Simulation

# Once a query has left the runs, each further unit of reach adds this share of the response.
_BEYOND = 0.3
# Off the design, this share of the response may be wrong.
_OFF_DESIGN = 0.5
# Of the change from the nearest run's parameters, the share that may be wrong: where too few
# points tested it, and from a tenth of the range outside it.
UNTESTED, _OUTSIDE, _OUTSIDE_ONSET = 0.25, 0.5, 0.2
# What the model cannot take in of `initial` is noise, up to so many standard deviations.
NOISE_RANGE = 3.0


@pytree
class DrivenUncertainty:
    measured: Float[Array, " coordinate"]
    # What a start from one state adds to the squared errors of a run, in sum.
    alone: Float[Array, " coordinate"]
    # What the basis misses.
    floor: Float[Array, " channel"]
    # For each member, the weights and readouts that the folds gave, stacked.
    folds: tuple[Any, ...]
    points: Float[Array, "point param"]
    gaps: tuple[Gaps | Holes, ...]
    # Shares of the variation: the error to expect, and how far a sample lies from the model.
    expected: float = static()
    scatter: float = static()
    untested: float = static()
    # How far the runs' starts are from following from their parameters.
    start_scatter: float = static()
    # How many states fix the hidden ones, and whether the runs themselves needed more than one.
    delays: int = static()
    unsettled: bool = static()

    def estimate(
        self, surrogate: DrivenSurrogate, mu: Any, scenario: Scenario, run: Simulation, t: Any
    ) -> Float[Array, "time kept"]:
        positions = surrogate.positions(scenario, t)
        decoder, size = surrogate.of_kept(surrogate.basis.decoder), jnp.hypot(1, run.states)
        growth = jnp.clip(surrogate.guard.lasting(run.reach), 1, 2 * LEFT)[:, None] ** 2
        guessed = self._guessed(surrogate, mu, run)[:, None]
        variances = self.measured[None] * growth**2 + guessed * size**2
        memory = surrogate.guard.memory
        fading = jnp.exp(-jnp.arange(len(variances)) / memory)[:, None]
        if scenario.known < max(self.delays, 2):
            variances += fading / memory * self.alone[None]
        if scenario.initial is None:
            variances += fading * self.start_scatter**2
        nearest = jnp.clip(jnp.round(positions), 0, len(variances) - 1).astype(int)
        total = variances[nearest] @ squared(decoder) + surrogate.of_kept(self.floor)[None]

        def add(total: Any, deviation: Any) -> Any:
            return total + squared(resample(deviation, positions) @ decoder), None

        # A model that diverges says that the prediction may be wholly wrong, and no more.
        deviations = jnp.clip(self._deviations(surrogate, scenario, run), -size[None], size[None])
        total = jax.lax.scan(add, total, deviations)[0]
        if surrogate.narrow:
            mean = surrogate.of_kept(surrogate.basis.mean)
            rounded = squared(mean) + squared(decoder).sum(axis=0)
            total += float(jnp.finfo("float32").eps) ** 2 * rounded[None]
        return safe_sqrt(total)

    def _guessed(self, surrogate: DrivenSurrogate, mu: Any, run: Simulation) -> Any:
        """The square of the share of the response that is a guess, at each step."""
        beyond = surrogate.guard.lasting(jnp.clip(_BEYOND * (run.reach - LEFT), 0, 1))
        off_design = sum(gap.factor(mu[None])[0] for gap in self.gaps) * _OFF_DESIGN**2
        unexplained = jnp.maximum(run.findings.unexplained - NOISE_RANGE * self.scatter, 0)
        return beyond**2 + off_design + unexplained**2 + run.findings.unresolved**2

    def _deviations(
        self, surrogate: DrivenSurrogate, scenario: Scenario, run: Simulation
    ) -> Float[Array, "source step coordinate"]:
        committee, inputs = surrogate.committee, run.inputs
        _, readouts = self.folds[0]
        count = len(readouts)
        # In one batch: the folds, a start that is one deviation off, and the nearest run's point.
        own = [(x.weights, x.readout) for x in committee.members]
        weights = jax.tree.map(
            lambda x, y: jnp.concatenate([x, y[None], y[None]]), self.folds, tuple(own)
        )
        nearest = self.points[jnp.argmin(((self.points - inputs.point[None]) ** 2).sum(axis=1))]
        points = jnp.stack([inputs.point] * (count + 1) + [nearest])

        def simulate(weights: Any, point: Any, shift: Any) -> Any:
            found = committee.with_weights(weights).simulate(inputs._replace(point=point), shift)
            return committee.blend(found)

        others = jax.vmap(simulate)(weights, points, jnp.eye(count + 2)[count])
        hidden = 1.0 if self.unsettled else jnp.minimum(run.findings.novelty, 1)
        outside = jnp.abs(inputs.point).max(initial=1.0) - 1
        moved = self.untested + _OUTSIDE * jnp.minimum(outside / _OUTSIDE_ONSET, 1)
        shares = jnp.array([count**-0.5] * count + [hidden, moved])
        members = (run.members - run.states[None]) / len(run.members)
        return jnp.concatenate([shares[:, None, None] * (others - run.states[None]), members])
