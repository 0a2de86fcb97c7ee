"""The base class of full-order models."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..data.snapshots import Snapshots
from ..utils.checks import is_traced, require_positive, require_x64, whole_number
from .arguments import as_names, checked_mu, checked_runs, checked_times, require_solved
from .batch import fill_runs
from .controls import Controls, Signal, checked_signal
from .integrate import Run, Times, integrate
from .rodas import Scalar, Solve, State

Mu = ArrayLike | Sequence[float] | None

_SETTINGS = ("vary", "rtol", "atol", "max_steps")
_LARGEST_DENSE = 4096


def varied(*names: str) -> Any:
    """The field `vary`, with these names as its default."""
    return eqx.field(default=names, converter=as_names, static=True, kw_only=True)


class System(eqx.Module):
    """An ODE `dy/dt = rhs(t, y)` from t = 0, stiff or not, whose constants are its fields.

    A subclass defines `rhs` and `initial_state`. It may add `shifted_solver` (needed beyond a few
    hundred states), `state_fields`, `derived`, `output_names` and `state_scale`. Inside these
    methods, the constants named by `vary` hold the values of `mu`, and all floats are traced.

        class Decay(System):
            rate: float = 1.0

            def initial_state(self):
                return jnp.ones(1)

            def rhs(self, t, y):
                return -self.rate * y

    Args:
        vary: the constants that make up `mu`, in order. Left empty, all of them.
        rtol, atol: the error allowed in a step, in each state: `atol * state_scale + rtol * |y|`.
        max_steps: the most steps between two saved times.
    """

    vary: tuple[str, ...] = varied()
    rtol: float = eqx.field(default=1e-6, kw_only=True)
    atol: float = eqx.field(default=1e-8, kw_only=True)
    max_steps: int = eqx.field(default=100_000, static=True, kw_only=True)

    # A system that can be driven names its controls, and the constants whose place they take.
    # During a driven run it finds them in `_signal`.
    _control_names: ClassVar[tuple[str, ...]] = ()
    _replaced_by_controls: ClassVar[tuple[str, ...]] = ()
    _when_overdriven: ClassVar[str] = "weaken the controls"
    _signal: Signal | None = eqx.field(default=None, repr=False, kw_only=True)

    def __check_init__(self) -> None:
        require_positive("rtol", self.rtol, or_zero=True)
        require_positive("atol", self.atol)
        whole_number("max_steps", self.max_steps)
        names, constants = self.param_names, self._constants()
        if not set(names) <= set(constants) or len(set(names)) < len(names):
            raise ValueError(
                f"vary={names} must name different scalar constants of {type(self).__name__}. "
                f"Choose among {', '.join(constants) or 'its float fields, once it has some'}."
            )

    @abc.abstractmethod
    def initial_state(self) -> State:
        """The real vector of states at t = 0."""

    @abc.abstractmethod
    def rhs(self, t: Scalar, y: State) -> State:
        """The time derivative of the states."""

    def shifted_solver(self, t: Scalar, y: State, shift: Scalar) -> Solve:
        """A function that solves `(shift I - J) x = b`, where `J` is the Jacobian of `rhs`.

        It is built once a step and called six times. `J` must be exact, or the solver loses its
        order. This default factors a dense matrix.
        """
        if y.size > _LARGEST_DENSE:
            raise ValueError(
                f"{type(self).__name__} has {y.size} states, too many for a dense Jacobian. "
                "Define shifted_solver(t, y, shift) to use its structure."
            )
        jacobian = jax.jacfwd(self.rhs, argnums=1)(t, y)
        factors = jax.scipy.linalg.lu_factor(shift * jnp.eye(y.size) - jacobian)
        return lambda b: jax.scipy.linalg.lu_solve(factors, b)

    def state_scale(self) -> Float[Array, " #state"] | float:
        """The typical size of each state, which multiplies `atol`."""
        return 1.0

    def state_fields(self) -> dict[str, slice]:
        """Names for groups of states. They may overlap."""
        return {"state": slice(0, self.size)}

    def derived(self, t: Scalar, y: State) -> dict[str, Scalar]:
        """Named scalars computed from the states. `snapshots` appends a channel for each."""
        return {}

    @property
    def output_names(self) -> tuple[str, ...]:
        """The fields that `output` returns: by default the derived ones, or else all."""
        return self._derived_names() or tuple(self.state_fields())

    @property
    def param_names(self) -> tuple[str, ...]:
        """The constants that make up `mu`."""
        return as_names(self.vary) or self._constants()

    @property
    def size(self) -> int:
        """The number of states."""
        shape = jax.eval_shape(lambda: jnp.asarray(self.initial_state())).shape
        if len(shape) != 1:
            raise ValueError(f"initial_state has shape {shape}. Return a vector: try ravel().")
        return shape[0]

    @property
    def fields(self) -> dict[str, slice]:
        """The fields of `snapshots`: those of the states, then the derived channels."""
        fields = dict(self.state_fields())
        for channel, name in enumerate(self._derived_names(), start=self.size):
            if name in fields:
                raise ValueError(f"{name!r} is in both state_fields and derived. Rename one.")
            fields[name] = slice(channel, channel + 1)
        return fields

    def simulate(self, mu: Mu, t: ArrayLike | Sequence[float], *, controls: Any = None) -> Run:
        """The states at the times `t`. The run starts at t = 0, wherever `t` starts.

        Works under `jit`, `vmap`, `grad` and `jacfwd`. A failed solve raises a `RuntimeError`;
        under a transformation it gives NaN from the first time that was not reached.

        `controls` has a row for each time, for a system that can be driven. It is linear between
        them. `mu` may then be None, which leaves the constants as they are.
        """
        require_x64()
        point, times = self._checked_point(mu), checked_times(t)
        controls = self._checked_controls(mu, times, controls)
        self._require_feasible(point, times, controls, "the controls")
        states = _simulate(self._with_arrays(), point, times, controls)
        if not is_traced(states):
            label = None if controls is None else "the controls"
            require_solved(self, np.asarray(point), np.asarray(times), np.asarray(states), label)
        return states

    def output(
        self, mu: Mu, t: ArrayLike | Sequence[float], states: ArrayLike, *, controls: Any = None
    ) -> Float[Array, "time output"]:
        """The fields of `output_names`, side by side.

        If `states` already ends with the derived channels, as snapshots and a surrogate's
        predictions do, those are used. Otherwise a driven run needs its `controls` again.
        """
        require_x64()
        point, times = self._checked_point(mu), checked_times(t, ordered=False)
        channels, fields, size = jnp.asarray(states), self.fields, self.size
        if channels.shape not in {(len(times), size + k) for k in (0, len(self._derived_names()))}:
            raise ValueError(
                f"states has shape {channels.shape}, but there are {len(times)} times and {size} "
                "states. Give one run as (time, state), as simulate returns it."
            )
        if unknown := [name for name in self.output_names if name not in fields]:
            raise ValueError(f"The outputs {unknown} are not fields. Choose among {list(fields)}.")
        if channels.shape[1] == size and self._derived_names():
            controls = self._checked_controls(mu, times, controls)
            channels = _append_derived(self._with_arrays(), point, times, controls, channels)
        return jnp.concatenate([channels[:, fields[name]] for name in self.output_names], axis=1)

    def snapshots(
        self,
        params: ArrayLike | Sequence[Any] | None,
        times: ArrayLike | Sequence[Any],
        progress: bool | None = None,
        *,
        controls: ArrayLike | Sequence[Any] | None = None,
    ) -> Snapshots:
        """One run for each row of `params`, spread over all devices, with the derived channels.

        `times` is one vector for all runs, or one vector a run. `progress=None` shows a bar on a
        terminal only. Under `jax.distributed`, every process makes this call and gets all runs.
        `controls` holds one signal a run, as in `simulate`; `params` may then be None.
        """
        require_x64()
        points, grids, signals = checked_runs(params, times, controls)
        for run, grid in enumerate(grids):
            mu = None if params is None else points[run]
            point = self._checked_point(mu)
            signal = self._checked_controls(mu, grid, signals and signals[run])
            self._require_feasible(point, grid, signal, f"the controls of run {run}")
        fields, channels = self.fields, self.size + len(self._derived_names())
        states = fill_runs(
            _channels, self._with_arrays(), points, grids, signals, channels, progress
        )
        return Snapshots(
            points,
            grids,
            states,
            fields=fields,
            param_names=None if params is None else self.param_names,
            controls=signals,
            control_names=signals and self._control_names,
        )

    def _constants(self) -> tuple[str, ...]:
        def is_constant(field: dataclasses.Field) -> bool:
            value = getattr(self, field.name)
            scalar = eqx.is_array_like(value) and jnp.ndim(value) == 0
            real = field.type in (float, "float") or (scalar and jnp.result_type(value).kind == "f")
            return scalar and real and not field.metadata.get("static")

        fields = dataclasses.fields(self)
        return tuple(f.name for f in fields if f.name not in _SETTINGS and is_constant(f))

    def _derived_names(self) -> tuple[str, ...]:
        return _derived_names(self._with_arrays(), np.zeros(()), np.zeros(self.size))

    def _checked_point(self, mu: Any) -> Float[Array, " param"]:
        point = checked_mu((), ()) if mu is None else checked_mu(mu, self.param_names)
        if not is_traced(point, self):
            # Values of mu must pass the checks that they would meet in the constructor.
            system = self._at(np.asarray(point).tolist())
            for owner in type(self).__mro__:
                if "__check_init__" in vars(owner):
                    vars(owner)["__check_init__"](system)
        return point

    def _checked_controls(self, mu: Mu, times: Times, controls: Any) -> Controls | None:
        if controls is None:
            if mu is None:
                raise ValueError("mu is None. Give its values, or the controls= of a driven run.")
            return None
        if not self._control_names:
            raise ValueError(f"{type(self).__name__} takes no controls. Leave controls= out.")
        if mu is not None and (idle := set(self.param_names) & set(self._replaced_by_controls)):
            raise ValueError(
                f"The controls take the place of {', '.join(sorted(idle))}, which the system "
                "varies. Give None for the parameters, or choose others with vary=."
            )
        return checked_signal(controls, times, self._control_names)

    def _require_feasible(self, mu: Any, times: Times, controls: Any, label: str) -> None:
        """Explain, before any solve, why the system cannot follow these controls."""

    def _out_of_range(self, times: Times, states: Run) -> Bool[Array, " time"]:
        """When the controls have taken a run to where its equations mean nothing."""
        return jnp.zeros(len(times), bool)

    def _at(self, mu: Any) -> Self:
        """With `mu` in place of the constants that vary. An empty one changes none."""
        names = self.param_names if len(mu) else ()
        return eqx.tree_at(lambda s: [getattr(s, name) for name in names], self, list(mu))

    def _under(self, times: Times, controls: Controls | None) -> Self:
        if controls is None:
            return self
        signal = Signal.through(times, controls)
        return eqx.tree_at(lambda s: s._signal, self, signal, is_leaf=lambda x: x is None)

    def _during(self, interval: Int[Array, ""]) -> Self:
        """The system on the way to one saved time: smooth, with no kink at either end."""
        if self._signal is None:
            return self
        return eqx.tree_at(lambda s: s._signal, self, self._signal.line(interval))

    def _with_arrays(self) -> Self:
        """Floats as arrays, so that new values of the constants reuse the compiled solve."""
        return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, float) else x, self)


@eqx.filter_jit
def _derived_names(system: System, t: Any, y: Any) -> tuple[str, ...]:
    # The result is static, so jit serves as a cache here and no arithmetic is done.
    derived = system.derived(t, y)
    for name, value in derived.items():
        if jnp.ndim(value):
            raise ValueError(
                f"derived gives {name!r} the shape {jnp.shape(value)}. "
                "Return one scalar for each name."
            )
    return tuple(derived)


@eqx.filter_jit
def _simulate(
    system: System, mu: Float[Array, " param"], times: Times, controls: Controls | None
) -> Run:
    system = system._at(mu)._under(times, controls)
    initial = jnp.asarray(system.initial_state())
    slope = jax.eval_shape(lambda: system.rhs(times[0], initial * 1.0))
    if getattr(slope, "shape", None) != (system.size,) or slope.dtype.kind == "c":
        raise ValueError(
            f"rhs returns {slope}, but there are {system.size} states. Return one real array "
            "of that length: stack a list, and split complex states into two parts."
        )
    states = integrate(system, times)
    if controls is None:
        return states
    failed = jnp.cumsum(system._out_of_range(times, states)) > 0
    return states * jnp.where(failed, jnp.nan, 1.0)[:, None]


@eqx.filter_jit
def _append_derived(
    system: System, mu: Float[Array, " param"], times: Times, controls: Controls | None, states: Run
) -> Float[Array, "time channel"]:
    system = system._at(mu)._under(times, controls)
    columns = jax.vmap(lambda t, y: list(system.derived(t, y).values()))(times, states)
    return jnp.column_stack([states, *columns])


def _channels(
    system: System, mu: Float[Array, " param"], times: Times, controls: Controls | None
) -> Float[Array, "time channel"]:
    return _append_derived(system, mu, times, controls, _simulate(system, mu, times, controls))
