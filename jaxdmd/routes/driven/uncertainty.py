"""The error estimate of a driven prediction.

It adds, as variances: the errors measured on the runs, which grow as a query nears their edge;
how far the models of the folds and the members lie from the prediction; the effect of the hidden
part of the start; and guesses for what no run can show.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact, Int

from ...data.labels import Groups
from ...encoding.decoder import Decoder
from ...numerics.backend import Array, namespace, squared
from ...numerics.sampling import resample
from ...predictor import Point, Rollout, Scenario, Times
from ...uncertainty.coverage import Gaps
from ...uncertainty.estimate import (
    UNRESOLVED,
    AbstractUncertainty,
    Cause,
    Caution,
    Expected,
    Points,
    Term,
)
from ...uncertainty.holes import Holes
from ...uncertainty.report import UNTRUSTED
from ...utils.checks import is_traced
from ...utils.formatting import percent, told_apart
from ...utils.pytree import pytree, static
from ...utils.warnings import AccuracyWarning, ExtrapolationWarning
from .chaos import Chaos
from .course import Course, Variants, Watch
from .excitation import Excitation
from .guard import KINDS, LEFT
from .predictor import DrivenPredictor, Findings
from .records import on_both_scales

# Off the design, this share of the response may be wrong.
_OFF_DESIGN = 0.5
# Of the change from the nearest run's parameters, the share that may be wrong: where too few
# points tested it, and from a tenth of the range outside it.
UNTESTED, _OUTSIDE, _OUTSIDE_ONSET = 0.25, 0.5, 0.2
# What the model cannot take in of `initial` is noise, up to so many standard deviations.
NOISE_RANGE = 3.0
# Shares that are worth a warning: of the variation, and of a control's range.
_UNEXPLAINED, _UNRESOLVED = 0.1, 0.03
# A field that varies in time by less than this share of its spread in all runs is at rest.
_AT_REST = 1e-6

POOR_MODEL = Cause(
    "The model cannot be trusted",
    "Something that drives the runs may be missing from the controls, or the runs may be chaotic, "
    "too short, or too far apart in the parameters. Add controls, channels or runs, and declare "
    "fields for channels of very different size.",
)
_UNLIKE_RUNS = Cause("This run is unlike those that were fitted", "Add runs that are like it.")
_NEW_LEVELS = Cause(
    "The controls take levels between those of the runs, where nothing shows a bend",
    "Add runs that visit these levels.",
)
_NEW_PATTERNS = Cause(
    "The controls have frequencies or combinations that the runs did not excite",
    "Add runs that are driven like this one.",
)
CHAOTIC = Cause(
    "The system is chaotic, so this is a typical run and not the true one",
    "Predict for a shorter time, or use its statistics.",
)
_START = Cause("The start is not known well enough", "Give more states as initial.")
_DISAGREEMENT = Cause(
    "Models that fit the runs about equally well differ here",
    "Add runs that are driven like this one.",
)
_BETWEEN_RUNS = Cause(
    "Between the runs, predictions cannot be trusted", "Add runs near this point."
)


@pytree
class DrivenUncertainty(AbstractUncertainty):
    measured: Float[Array, " entry"]
    # What a start from one state adds to the squared errors of a run, in sum.
    alone: Float[Array, " entry"]
    # The variance in time of a typical run.
    in_time: Float[Array, " entry"]
    # The squared errors of held-out simulations: on average, and then of each fold. A file of
    # version 2 has none.
    held_out: Float[Array, "mean_and_fold entry"] | None
    # What the basis misses.
    floor: Float[Array, " channel"]
    # For each member, the weights and readouts that the folds gave, stacked.
    folds: tuple[Any, ...]
    points: Float[Array, "point param"]
    gaps: tuple[Gaps | Holes, ...]
    # As a share of the variation, how far a sample lies from the model.
    scatter: float = static()
    untested: float = static()
    # How far the runs' starts are from following from their parameters.
    start_scatter: float = static()
    # How many states fix the hidden ones, and whether the runs themselves needed more than one.
    delays: int = static()
    unsettled: bool = static()
    excitation: Excitation | None = None
    chaos: Chaos | None = None
    # Whether an entry is a channel. In older files it is a coordinate, which mixes the fields.
    by_channel: bool | None = static(default=None)

    def terms(
        self,
        predictor: DrivenPredictor,
        mu: Point,
        t: Times,
        scenario: Scenario | None,
        rollout: Rollout,
    ) -> list[Term]:
        assert scenario is not None
        course = self._variants(predictor).course(scenario, rollout.internals)
        return self._terms(predictor, mu, course, predictor.positions(scenario, t))

    def watch(self, predictor: DrivenPredictor, mu: Point, controls: Any, initial: Any) -> Watch:
        return self._variants(predictor).start(mu, controls, initial)

    def watched(
        self, predictor: DrivenPredictor, watch: Watch, state: Any, dt: Any, controls: Any
    ) -> Watch:
        return self._variants(predictor).step(watch, state, dt, controls)

    def restarted(self, predictor: DrivenPredictor, watch: Watch, state: Any) -> Watch:
        return self._variants(predictor).restarted(watch, state)

    def terms_now(
        self, predictor: DrivenPredictor, mu: Point, time: Any, watch: Watch
    ) -> list[Term]:
        return self._terms(predictor, mu, watch.course, None)

    def is_guessing(self, mu: Point, watch: Watch) -> Any:
        course = watch.course
        unexplained = course.origin.unexplained > self._noise_in_start
        inputs = (watch.has_left > 0) | unexplained | (course.unresolved > _UNRESOLVED)
        return inputs | super().is_guessing(mu, watch)

    def _variants(self, predictor: DrivenPredictor) -> Variants:
        return Variants(predictor, self.folds, self.points, self.excitation)

    @property
    def _noise_in_start(self) -> float:
        return max(_UNEXPLAINED, NOISE_RANGE * self.scatter)

    def _terms(
        self, predictor: DrivenPredictor, mu: Point, course: Course, positions: Times | None
    ) -> list[Term]:
        """At positions among the course's steps, or at those themselves."""
        memory, origin, alarms = predictor.guard.memory, course.origin, course.alarms
        size, fading = jnp.hypot(1, course.states), jnp.exp(-course.ages / memory)
        of_start = (origin.known < max(self.delays, 2)) * self.alone / memory
        unknown = (1 - origin.given) * self.start_scatter**2
        # Each is a course in time, times a variance.
        variances: dict[Cause, tuple[Array, Array]] = {
            POOR_MODEL: (jnp.clip(alarms.reach, 1, 2 * LEFT) ** 4, self.measured),
            _START: (fading, of_start),
        }
        guesses = {
            _UNLIKE_RUNS: self._guessed(mu, course)[:, None] * size**2,
            _START: jnp.outer(fading, jnp.full(size.shape[1], unknown)),
        }
        if self.excitation is not None:
            variances[_NEW_LEVELS] = alarms.levels**2, self.in_time
            variances[_NEW_PATTERNS] = alarms.patterns**2, self.in_time
        if self.chaos is not None:
            late = (course.ages - origin.known - self.chaos.horizon) / self.chaos.lyapunov_time
            # Two runs that have parted differ by twice the variance.
            squares = jnp.exp(jnp.minimum(2 * (late + jnp.log(UNTRUSTED)), jnp.log(2)))
            variances[CHAOTIC] = squares, self.in_time
        nearest: Any = slice(None)
        if positions is not None:
            nearest = jnp.clip(jnp.round(positions), 0, len(size) - 1).astype(int)
        found = [Term(cause, by_coordinate=x[nearest]) for cause, x in guesses.items()]
        for cause, (in_time, variance) in variances.items():
            own = in_time[nearest, None] * variance[None]
            found.append(Term(cause, **{"by_channel" if self.by_channel else "by_coordinate": own}))
        for cause, deviations in self._deviations(predictor.point(mu), course).items():
            # A model that diverges says that the prediction may be wholly wrong, and no more.
            limited: Any = jnp.clip(deviations, -size[None], size[None])
            if positions is not None:
                limited = jax.vmap(resample, (0, None))(limited, positions)
            found.append(Term(cause, limited))
        return [*found, Term(UNRESOLVED, by_channel=self.floor[None])]

    def variation(
        self, decoder: Decoder, mu: Point, owners: Int[Array, " channel"]
    ) -> Float[Array, " channel"]:
        return variation_of(self._in_channels(self.in_time, decoder), decoder.matrix, owners)

    @property
    def unexplored(self) -> tuple[Gaps | Holes, ...]:
        return self.gaps

    def priority(
        self, predictor: DrivenPredictor, points: Points, t: np.ndarray, findings: Findings
    ) -> Float[np.ndarray, " point"]:
        """Only the folds' simulations can show that the estimate is small."""
        if len(points) == 1:
            return np.ones(1)
        scalings, known = jax.tree.map(np.asarray, (predictor.scalings, self.points))
        squares = squared(on_both_scales(scalings, points)[:, None] - known[None]).sum(axis=2)
        found = 1 + findings.reach + findings.disagreement / UNTRUSTED + squares.min(axis=1) ** 0.5
        return np.nan_to_num(found, nan=np.inf)

    def cautions(
        self, predictor: DrivenPredictor, scenario: Scenario | None, findings: Findings, names: Any
    ) -> Iterator[Caution]:
        assert scenario is not None
        step, noise = predictor.time_step, self._noise_in_start

        def left(own: Findings) -> str:
            kind, control = np.asarray(predictor.guard.kinds)[own.axis].tolist()
            time = told_apart(float(own.left_at), float(own.left_at) + step)[0]
            return (
                f"At t = {time} {KINDS[kind].format(repr(names[control]) if names else control)} "
                "far beyond what the runs showed, so the prediction is a guess from there on, and "
                "may diverge. See error_estimate, and add runs that are driven like this one."
            )

        yield Caution(~(findings.reach <= LEFT), left, ExtrapolationWarning)
        yield Caution(
            findings.unexplained > noise,
            lambda own: (
                "The model cannot start from initial: it misses it by at least "
                f"{percent(min(own.unexplained, 1), 2)} of the runs' variation, as no run had such "
                "a state or showed its effect. Add runs that start like this one."
            ),
            ExtrapolationWarning,
        )
        yield Caution(
            (scenario.known < self.delays) & (self.unsettled | (findings.novelty > UNTRUSTED)),
            lambda _: (
                f"The system has hidden states, which {self.delays} states at steps of {step:g} "
                "would show, so it is taken to start at rest. Give more states as initial, of "
                "shape (h, n), or see error_estimate for how long that matters."
            ),
            AccuracyWarning,
        )
        yield Caution(
            np.full(len(findings.reach), self.start_scatter > noise and scenario.initial is None),
            lambda _: (
                "The runs began in states that do not follow from their parameters, so this one "
                "starts from a blend of them. Give its first state as initial."
            ),
            AccuracyWarning,
        )
        yield Caution(
            findings.unresolved > _UNRESOLVED,
            lambda own: (
                f"The controls change between the model's steps of {step:g}, which miss "
                f"{percent(own.unresolved, 2)} of their range. Fit runs with a finer step."
            ),
            AccuracyWarning,
        )

    def select(
        self,
        channels: Int[np.ndarray, " kept"],
        groups: Groups,
        predictor: DrivenPredictor,
        decoder: Decoder,
        params: Points,
    ) -> tuple[Self, Expected | None]:
        names = [
            "floor",
            *(("measured", "alone", "in_time", "held_out") if self.by_channel else ()),
        ]
        chosen = dataclasses.replace(self, **{x: getattr(self, x)[..., channels] for x in names})
        if chosen.held_out is None or is_traced(chosen, decoder):
            return chosen, None
        held_out, in_time = (
            np.asarray(self._in_channels(x, decoder)) for x in (chosen.held_out, chosen.in_time)
        )
        floor, matrix = np.asarray(chosen.floor), np.asarray(decoder.matrix)
        return chosen, expected_of(
            relative_errors(held_out + floor, in_time, matrix, groups), groups
        )

    def plus(self, variance: Float[Array, " channel"]) -> Self:
        return dataclasses.replace(self, floor=self.floor + variance)

    def _in_channels(
        self, squares: Float[Array, "*row entry"], decoder: Decoder
    ) -> Float[Array, "*row channel"]:
        return squares if self.by_channel else squares @ squared(decoder.matrix)

    def _guessed(self, mu: Point, course: Course) -> Float[Array, " step"]:
        """The square of the share of the response that is a guess."""
        off_design = sum(gap.factor(mu[None])[0] for gap in self.gaps) * _OFF_DESIGN**2
        unexplained = jnp.maximum(course.origin.unexplained - NOISE_RANGE * self.scatter, 0)
        return course.alarms.beyond**2 + off_design + unexplained**2 + course.unresolved**2

    def _deviations(
        self, point: Any, course: Course
    ) -> dict[Cause, Float[Array, "source step coordinate"]]:
        count = len(course.others) - 2
        hidden = 1.0 if self.unsettled else jnp.minimum(course.origin.novelty, 1)
        outside = jnp.abs(point).max(initial=1.0) - 1
        moved = self.untested + _OUTSIDE * jnp.minimum(outside / _OUTSIDE_ONSET, 1)
        shares = jnp.array([count**-0.5] * count + [hidden, moved])
        members = (course.members - course.states[None]) / len(course.members)
        apart = shares[:, None, None] * (course.others - course.states[None])
        return {
            _DISAGREEMENT: jnp.concatenate([apart[:count], members]),
            _START: apart[count:-1],
            _BETWEEN_RUNS: apart[-1:],
        }


def variation_of(
    in_time: Float[Array, " channel"],
    matrix: Inexact[Array, "coordinate channel"],
    owners: Int[Array, " channel"],
) -> Float[Array, " channel"]:
    """The variance within a run; in a field that does not change in time, that of all runs."""
    xp, overall = namespace(in_time, matrix, owners), squared(matrix).sum(axis=0)
    count = {"minlength" if xp is np else "length": len(owners)}
    moves = xp.bincount(owners, in_time - _AT_REST**2 * overall, **count)[owners] > 0
    return xp.where(moves, in_time, overall)


def relative_errors(
    squares: Float[np.ndarray, "row channel"],
    in_time: Float[np.ndarray, " channel"],
    matrix: Inexact[np.ndarray, "coordinate channel"],
    groups: Groups,
) -> Float[np.ndarray, "row field"]:
    weights = groups.sums(squared(matrix))
    variations = groups.sums(np.asarray(variation_of(in_time, matrix, groups.owners))[None])
    # A field that is the same in all runs is measured against rounding errors of the others.
    variations = np.maximum(variations, _AT_REST**4 * weights.sum(axis=0).max() + 1e-300)
    return np.sqrt(groups.sums(squares) / variations)


def expected_of(errors: Float[np.ndarray, "mean_and_fold field"], groups: Groups) -> Expected:
    named = zip(groups.names, errors[0].tolist(), strict=True)
    return Expected(
        float(errors[0].max()), float(errors[1:].max()), tuple(x for x in named if x[0])
    )
