"""The error estimate: a sum of terms, each with its cause.

A route supplies the terms. `error_estimate` is the root of their sum, and a query warns where that
same sum passes `UNTRUSTED`.
"""

import abc
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from ..data.labels import Groups
from ..encoding.decoder import Decoder
from ..numerics.backend import Array, squared
from ..predictor import Point, Rollout, Scenario, State, Times
from .coverage import Gaps
from .holes import Holes

Points = Float[np.ndarray, "point param"]
Variance = Float[Array, "time channel"]


class Cause(NamedTuple):
    """Why an error is large and what to do, in the words of a query's warning."""

    problem: str
    remedy: str


UNRESOLVED = Cause(
    "The runs themselves are not resolved",
    "They are sampled too coarsely or unevenly, are noisy, or do not fit the basis. Save them "
    "more often and evenly, or raise max_basis.",
)


class Term(NamedTuple):
    """One source of error, in any of three forms, which add up."""

    cause: Cause
    # Errors that are decoded like runs. Their squares add up.
    samples: Inexact[Array, "sample time rank"] | None = None
    # The variances of errors that are independent between the coordinates, or the channels.
    by_coordinate: Float[Array, "time rank"] | None = None
    by_channel: Float[Array, "time channel"] | None = None


class Expected(NamedTuple):
    """Relative errors at a new parameter, as `Validation` describes them."""

    typical: float
    worst: float
    by_field: tuple[tuple[str, float], ...]


class Caution(NamedTuple):
    """A warning about a query's inputs, for the points that it concerns."""

    concerned: Bool[Array, " point"]
    # From the findings of one point.
    message: Callable[[Any], str]
    category: type[Warning]


class AbstractUncertainty(abc.ABC):
    """What a route learned of its errors. It is a frozen dataclass and pytree."""

    @abc.abstractmethod
    def terms(
        self, predictor: Any, mu: Point, t: Times, scenario: Scenario | None, rollout: Rollout
    ) -> list[Term]:
        """`rollout` is the prediction for the same arguments."""

    @abc.abstractmethod
    def variation(
        self, decoder: Decoder, mu: Point, owners: Int[Array, " channel"]
    ) -> Float[Array, " channel"]:
        """The variance in time of the training runs near `mu`. For a field that does not change
        in time, it is that between the runs. `owners` holds each channel's field."""

    @abc.abstractmethod
    def priority(
        self, predictor: Any, points: Points, t: np.ndarray, findings: Any
    ) -> Float[np.ndarray, " point"]:
        """On the host, and cheaply: higher where the estimate is more likely to be too large, and
        0 where it surely is not. `t` is a vector of times, or one row a point."""

    @property
    def unexplored(self) -> tuple[Gaps | Holes, ...]:
        """The parts of the box where the design has no runs."""
        return ()

    def cautions(
        self, predictor: Any, scenario: Scenario | None, findings: Any, names: Any
    ) -> Iterator[Caution]:
        """`findings` has a row for each point, and `names` are those of the controls."""
        yield from ()

    @property
    def watchful(self) -> bool:
        """Whether a query inside the range could need a warning, apart from its findings."""
        return True

    @abc.abstractmethod
    def select(
        self,
        channels: Int[np.ndarray, " kept"],
        groups: Groups,
        predictor: Any,
        decoder: Decoder,
        params: Points,
    ) -> tuple[Self, Expected | None]:
        """For some channels, which `decoder` gives; and their expected errors, if those change."""

    @abc.abstractmethod
    def plus(self, variance: Float[Array, " channel"]) -> Self:
        """With this much more in every answer."""

    def watch(self, predictor: Any, mu: Point, controls: Any, initial: Any) -> Any:
        """What the estimate of a run that is stepped must remember. Where the estimate follows from
        the parameters and the time, that is only how long after the start it was restarted."""
        return jnp.zeros(())

    def watched(self, predictor: Any, watch: Any, state: State, dt: Any, controls: Any) -> Any:
        """`state` is the predictor's, before the step."""
        return watch

    def restarted(self, predictor: Any, watch: Any, state: State) -> Any:
        """Once sensors have corrected the state, its errors grow as they did from the start."""
        return state.time - predictor.time_range(state.mu)[0]

    def terms_now(self, predictor: Any, mu: Point, time: Any, watch: Any) -> list[Term]:
        t = (time - watch)[None]
        return self.terms(predictor, mu, t, None, predictor.rollout(mu, t))

    def is_guessing(self, mu: Point, watch: Any) -> Any:
        """Whether no run was like this one, as far as it has come."""
        return jnp.array([False, *(x.contain(mu[None])[0] for x in self.unexplored)]).any()


def by_cause(
    terms: list[Term], run: Inexact[Array, "time rank"], decoder: Decoder
) -> dict[Cause, Variance]:
    causes = dict.fromkeys(term.cause for term in terms)
    return {x: summed([term for term in terms if term.cause == x], run, decoder) for x in causes}


def off_design(unexplored: tuple[Gaps | Holes, ...], points: Points) -> Bool[np.ndarray, " point"]:
    parts = jax.tree.map(np.asarray, unexplored)
    return np.any([np.zeros(len(points), bool), *(x.contain(points) for x in parts)], axis=0)


def summed(terms: list[Term], run: Inexact[Array, "time rank"], decoder: Decoder) -> Variance:
    """The estimate's square."""
    total = jnp.zeros((len(run), decoder.channels))
    for term in terms:
        if term.by_channel is not None:
            total += term.by_channel
        if term.by_coordinate is not None:
            total += term.by_coordinate @ squared(decoder.matrix)
    if not (samples := [term.samples for term in terms if term.samples is not None]):
        return total
    errors, transport = jnp.concatenate(samples), decoder.transport
    if transport is None:

        def variance(error: Any) -> Any:
            return squared(jnp.matmul(error, decoder.matrix, precision="highest"))

    else:
        # A misplaced feature is wrong on another side for each sign of the error.
        errors = jnp.concatenate([errors, -errors])
        predicted = transport.decode(run, decoder.matrix)

        def variance(error: Any) -> Any:
            return squared(transport.decode(run + error, decoder.matrix) - predicted) / 2

    return jax.lax.scan(lambda total, error: (total + variance(error), None), total, errors)[0]
