"""What the error estimate needs to know of a driven run: of a whole one, or step by step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ...numerics.backend import Array, safe_sqrt
from ...predictor import Point, Scenario
from ...utils.pytree import pytree
from .committee import Committee
from .excitation import Excitation
from .guard import LEFT
from .predictor import DrivenPredictor, DrivenState, Simulation
from .recurrence import Memory

# Once a query has left the runs, each further unit of reach adds this share of the response.
_BEYOND = 0.3


class Alarms(NamedTuple):
    """At each step. Each lasts for as long as the system remembers."""

    reach: Any
    # The share of the response that is a guess for that reason.
    beyond: Any
    # As `Excitation` measures them.
    levels: Any
    patterns: Any


class Origin(NamedTuple):
    """As in `Findings`; and whether the state was given, and for how many steps."""

    unexplained: Any
    novelty: Any
    given: Any
    known: Any


class Course(NamedTuple):
    origin: Origin
    # In steps since the start.
    ages: Float[Array, " step"]
    states: Float[Array, "step coordinate"]
    members: Float[Array, "member step coordinate"]
    # The simulations of the `Variants`.
    others: Float[Array, "variant step coordinate"]
    alarms: Alarms
    unresolved: Any


class Watch(NamedTuple):
    """A course at the last of the model's steps, with all that the next one needs."""

    course: Course
    # Of the variants, and then of the prediction.
    memories: list[Memory]
    # The last controls, and the sum of all.
    controls: Float[Array, "lag control"]
    integral: Float[Array, " control"]
    # Of the controls that were given since that step: the sums of the products of their distance
    # in time and in value from it. And of all that were given: their number, and the sum of the
    # squares by which the model's steps missed them.
    between: Float[Array, "control 2 2"]
    samples: Any
    missed: Any
    steps: Any
    has_left: Any


@pytree
class Variants:
    """The models of the folds, a start that is one deviation off, and the nearest run's point."""

    predictor: DrivenPredictor
    folds: tuple[Any, ...]
    points: Float[Array, "point param"]
    excitation: Excitation | None

    @property
    def count(self) -> int:
        """Of the folds."""
        return len(jax.tree.leaves(self.folds)[0])

    def course(self, scenario: Scenario, run: Simulation) -> Course:
        def simulate(committee: Committee, point: Any, shift: Any) -> Any:
            return committee.blend(committee.simulate(run.inputs._replace(point=point), shift))

        found, controls = run.findings, run.inputs.controls
        origin = Origin(
            found.unexplained, found.novelty, scenario.initial is not None, scenario.known
        )
        alarms = jax.tree.map(self.predictor.guard.lasting, self._alarms(run.reach, controls))
        others, ages = self._each(simulate, run.inputs.point, 0), jnp.arange(len(controls))
        return Course(origin, ages, run.states, run.members, others, alarms, found.unresolved)

    def start(self, mu: Point, controls: Any, initial: Any) -> Watch:
        predictor, zero = self.predictor, jnp.zeros(())
        inputs = predictor.first_inputs(mu, controls, initial)
        memories, members = self._each(
            lambda committee, point, shift: committee.start(inputs._replace(point=point), shift),
            inputs.point,
            1,
        )
        states, control = jax.vmap(predictor.committee.blend)(members), inputs.controls[0]
        unexplained = zero if initial is None else predictor.unexplained(initial, states[-1, 0])
        given = zero + (initial is not None)
        origin = Origin(unexplained, predictor.novelty(inputs.states[0]), given, zero + 1)
        quiet = Alarms(*jnp.zeros((4, 1)))
        course = Course(origin, jnp.zeros(1) - 1, states[-1], members[-1], states[:-1], quiet, zero)
        recent = jnp.tile(control, (self.excitation.lags if self.excitation else 1, 1))
        between = jnp.zeros((len(control), 2, 2))
        watch = Watch(course, memories, recent, 0 * control, between, zero + 1, zero, zero, zero)
        return self._recorded(watch, members, control)

    def step(self, watch: Watch, state: DrivenState, dt: Any, controls: Any) -> Watch:
        """`state` is the prediction's, before the step."""

        def advance(watch: Watch, control: Any) -> Watch:
            def one(committee: Committee, point: Any, _: Any, memories: Any) -> Any:
                return committee.advance(memories, control, committee.of_params(point))

            memories, members = self._each(one, state.point, 1, watch.memories)
            return self._recorded(watch._replace(memories=memories), members[:, :, None], control)

        watch, elapsed = self.predictor.over_steps(state, dt, controls, advance, watch)
        away = jnp.stack([jnp.full(len(controls), elapsed), controls - watch.controls[-1]], axis=1)
        between = watch.between + away[:, :, None] * away[:, None]
        return watch._replace(between=between, samples=watch.samples + 1)

    def restarted(self, watch: Watch, state: DrivenState) -> Watch:
        """From a state that sensors have shown."""
        course, zero = watch.course, jnp.zeros(())
        states = self.predictor.committee.blend(state.members[:, None])
        memories = jax.tree.map(
            lambda x, y: jnp.broadcast_to(y, x.shape), watch.memories, state.memories
        )
        course = course._replace(
            origin=Origin(zero, zero, zero + 1, zero + 1),
            ages=jnp.zeros(1),
            states=states,
            members=state.members[:, None],
            others=jnp.broadcast_to(states, course.others.shape),
        )
        return watch._replace(course=course, memories=memories)

    def _recorded(
        self, watch: Watch, members: Float[Array, "variant member 1 _"], control: Any
    ) -> Watch:
        predictor, course, last = self.predictor, watch.course, watch.controls[-1]
        states, guard = jax.vmap(predictor.committee.blend)(members), predictor.guard
        reach = guard.reaches(states[-1], control[None], jnp.stack([last, watch.integral])).max(
            axis=1
        )
        recent = jnp.concatenate([watch.controls[1:], control[None]])
        alarms = jax.tree.map(lambda x: x[-1:], self._alarms(reach, recent))
        alarms = alarms._replace(patterns=alarms.patterns * (watch.steps + 1 >= len(recent)))
        fading = jnp.exp(-1 / guard.memory)
        line = jnp.stack([last - control, jnp.ones(len(control))], axis=1)
        squares = jnp.einsum("ci,cij,cj->c", line, watch.between, line)
        missed = watch.missed + (squares / jnp.array(predictor.control_ranges) ** 2).sum()
        course = Course(
            course.origin,
            course.ages + 1,
            states[-1],
            members[-1],
            states[:-1],
            jax.tree.map(lambda new, old: jnp.maximum(new, fading * old), alarms, course.alarms),
            safe_sqrt(jnp.maximum(missed, 0) / watch.samples),
        )
        return watch._replace(
            course=course,
            controls=recent,
            integral=watch.integral + control,
            between=jnp.zeros_like(watch.between),
            missed=missed,
            steps=watch.steps + 1,
            has_left=jnp.where(reach[0] <= LEFT, watch.has_left, 1.0),
        )

    def _alarms(self, reach: Float[Array, " step"], controls: Any) -> Alarms:
        beyond, excitation = jnp.clip(_BEYOND * (reach - LEFT), 0, 1), self.excitation
        if excitation is None:
            return Alarms(reach, beyond, *jnp.zeros((2, len(reach))))
        return Alarms(
            reach, beyond, excitation.between_levels(controls), excitation.new_patterns(controls)
        )

    def _each(self, function: Any, point: Any, unchanged: int, *rows: Any) -> Any:
        """`function(committee, point, shift, *row)` in one batch: for each variant, and then for so
        many copies of the prediction."""
        committee, count = self.predictor.committee, self.count
        own = tuple(member.learned for member in committee.members)
        weights = jax.tree.map(
            lambda x, y: jnp.concatenate([x, *[y[None]] * (2 + unchanged)]), self.folds, own
        )
        nearest = self.points[jnp.argmin(((self.points - point[None]) ** 2).sum(axis=1))]
        points = jnp.stack([point] * (count + 1) + [nearest] + [point] * unchanged)
        return jax.vmap(lambda learned, *rest: function(committee.with_learned(learned), *rest))(
            weights, points, jnp.eye(len(points))[count], *rows
        )
