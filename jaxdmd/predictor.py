"""What every fitted route can do: start a run, step it, and observe it.

`Model`, the error estimate and the model file know nothing else of a route.
"""

import abc
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact

from .dmd import Dynamics
from .encoding.decoder import Decoder
from .numerics.backend import Array
from .utils.pytree import pytree, static

Point = Float[Array, " param"]
Times = Float[Array, " time"]
# Any pytree of arrays. Its shapes stay the same from step to step.
State = Any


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

    def controls_at(self, t: Times) -> Float[Array, "time control"]:
        return linear(t, self.times, self.controls)


class Rollout(NamedTuple):
    coordinates: Inexact[Array, "time rank"]
    # Whether each time can be predicted.
    valid: Bool[Array, " time"]
    # A few numbers for the route's warnings, and whatever its error estimate needs.
    findings: Any = None
    internals: Any = None


class Rehearsal(NamedTuple):
    """A run in equal steps that visits states like those of the training runs."""

    time: Any
    dt: Any
    controls: Float[Array, "step control"]
    initial: Inexact[Array, " channel"] | None = None


class AbstractPredictor(abc.ABC):
    """Reduced coordinates of a run, a step at a time or all at once.

    It is a frozen dataclass and pytree, whose methods work under `jit`, `vmap` and `grad`.
    """

    # As `Model.route` reports it.
    route: ClassVar[str]
    # Whether queries take controls or an initial state.
    driven: ClassVar[bool] = False
    # Whether its rollouts have findings.
    has_findings: ClassVar[bool] = False
    # Whether a query calls `eig` or `svd`, which even a GPU runs for one point after another.
    factorises: ClassVar[bool] = False
    # The fewest points that a sweep should take at once on a CPU.
    least_batch: ClassVar[int] = 1

    @abc.abstractmethod
    def start(
        self,
        mu: Point,
        time: Any,
        controls: Float[Array, " control"] | None = None,
        initial: Inexact[Array, " channel"] | None = None,
    ) -> State: ...

    @abc.abstractmethod
    def step(
        self, state: State, dt: Any, controls: Float[Array, " control"] | None = None
    ) -> State:
        """`dt` is not negative. The controls are those at its end, and linear on the way. Where
        `dt` decides how many steps of its own a model takes, it has forward derivatives only."""

    @abc.abstractmethod
    def observe(self, state: State) -> Inexact[Array, " rank"]: ...

    @abc.abstractmethod
    def time_range(self, mu: Point, scenario: Scenario | None = None) -> tuple[Any, Any]: ...

    @abc.abstractmethod
    def sampling(self, points: Float[np.ndarray, "point param"]) -> tuple[Any, Any, Any]:
        """At each point, on the host: the runs' first time, their step, and the last time."""

    @abc.abstractmethod
    def mean_squares(self) -> Float[Array, " rank"]:
        """The typical square of each coordinate."""

    @abc.abstractmethod
    def spectrum(self, mu: Point, dmd: Any, decoder: Decoder) -> Dynamics:
        """In the channels. `dmd` is the variant that the route chose for this."""

    def rollout(self, mu: Point, t: Times, scenario: Scenario | None = None) -> Rollout:
        """A scan of `step` over rising times. Override it where a closed form exists."""
        first, last = self.time_range(mu, scenario)
        times, opening, controls, initial = jnp.append(first, t), None, None, None
        if scenario is not None:
            signals = scenario.controls_at(times)
            opening, controls = signals[0], signals[1:]
            initial = None if scenario.initial is None else scenario.initial[0]

        def advance(state: State, row: Any) -> tuple[State, Any]:
            state = self.step(state, *row)
            return state, self.observe(state)

        state, steps = self.start(mu, first, opening, initial), jnp.diff(times)
        return Rollout(
            jax.lax.scan(advance, state, (steps, controls))[1], (steps >= 0) & (t <= last)
        )

    def moved(self, state: State, mu: Point, dynamic: Float[Array, " dynamic"]) -> State:
        """The state with other parameters, and with these in place of `dynamic(state)`."""
        raise NotImplementedError(f"The route {self.route!r} has no twin.")

    def dynamic(self, state: State) -> Float[Array, " dynamic"]:
        """What a step carries on, and a sensor may correct. A closed form has none."""
        return jnp.zeros(0)

    def rehearsal(self, mu: Point, share: Any, noise: Float[Array, "step control"]) -> Rehearsal:
        """Rehearsals differ in `share`, from 0 to 1, and in their standard normal `noise`."""
        first, last = self.time_range(mu)
        dt = (last - first) / (len(noise) + 1)
        return Rehearsal(first + share * dt, dt, noise)

    @property
    def clock_kind(self) -> str:
        return "physical"

    @property
    def control_count(self) -> int:
        return 0

    def scenario(self, t: Any, controls: Any, initial: Any, points: int | None) -> Scenario | None:
        """The user's arguments, checked. In a sweep, `points` is their number."""
        if controls is not None or initial is not None:
            raise ValueError(NOT_DRIVEN)
        return None

    def spectral_times(self, mu: Point) -> Times | None:
        """Those of the prediction that `spectrum` decomposes, if it uses one."""
        return None

    def working_values(self, times: int, scenario: Scenario | None = None) -> int:
        """About how many numbers one query holds at once."""
        return times * len(self.mean_squares())

    def decoded(self, matrix: Inexact[Array, "rank channel"]) -> Self | None:
        """The predictor of `coordinates @ matrix`, if the route can fold that product in."""
        return None


# What `Model.route` reports for steady runs.
STEADY = "steady"
NOT_DRIVEN = (
    "This model takes no controls and no initial state, as its runs differed in their parameters "
    "alone. Fit it to Snapshots with controls= or vary_initial=True."
)


def linear(t: Any, times: Any, values: Float[Array, "time column"]) -> Float[Array, "t column"]:
    """Linear between the samples, and constant beyond them."""
    if len(times) == 1 or not values.size:
        return jnp.broadcast_to(values[:1], (len(t), values.shape[1]))
    return jax.vmap(jnp.interp, (None, None, 1), 1)(t, times, values)
