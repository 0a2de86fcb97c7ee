"""A lithium-ion cell under a sinusoidal current, or any other."""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from ..utils.checks import is_traced, require_positive, require_x64, whole_number
from .arguments import real_array, require_fractions, require_positive_fields
from .cell import Cell
from .controls import Controls
from .integrate import Run, Times
from .p2d import Equations
from .p2d_mesh import Mesh
from .rodas import Scalar, Solve, State
from .system import Mu, varied

_HOUR = 3600.0
# A profile that ends exactly at empty or full may pass it by the rounding of its integral.
_SOC_ROUNDING = 1e-9
# Volts beyond the open-circuit range, wider than a real cell's cut-offs. Past them the surfaces
# of the particles have run empty or full, and the open-circuit curves give tens of volts.
_CUT_OFF = 1.0


class Battery(Cell):
    """The pseudo-two-dimensional model, with double layers and several anode particle sizes.

    The cell starts at rest at the state of charge `soc`. It then carries the current density
    `bias + amplitude sin(2 pi frequency t)`, positive on discharge. By default `mu` is
    `frequency`, in Hz. The output is the cell's `voltage`. Units are SI.

    With `controls=`, it carries that profile instead: a C-rate, also positive on discharge and
    linear between the times. 1 C is a current density of `capacity` A/m2.

    The states are deviations from rest, since a swing of millivolts would be lost beside the
    values themselves: the concentration in the `electrolyte`, the potential across the
    `double_layer`, and the concentrations in the particles of the `anode` and the `cathode`.
    There are 325 of them; `refine=k` makes the mesh `k` times finer in both directions.
    """

    vary: tuple[str, ...] = varied("frequency")
    rtol: float = eqx.field(default=1e-5, kw_only=True)
    atol: float = eqx.field(default=1e-8, kw_only=True)

    _control_names: ClassVar[tuple[str, ...]] = ("c_rate",)
    _replaced_by_controls: ClassVar[tuple[str, ...]] = ("frequency", "amplitude", "bias")
    _when_overdriven: ClassVar[str] = (
        "the current empties or fills the surfaces of the particles, or takes the voltage "
        f"{_CUT_OFF:g} V beyond its open-circuit range: lower the C-rate before that time"
    )

    def __check_init__(self) -> None:
        whole_number("refine", self.refine)
        whole_number("The number of anode_radii", len(self.anode_radii))
        constants = self._constants()
        may_vanish = ("soc", "alpha", "transference")
        shares = ("_porosity", "_fraction", "_empty", "_full", *may_vanish)
        require_fractions(self, *(name for name in constants if name.endswith(shares)))
        positive = (name for name in constants if name not in ("amplitude", "bias", *may_vanish))
        require_positive_fields(self, "anode_radii", *positive)

    @property
    def capacity(self) -> Scalar:
        """The charge from empty to full in Ah/m2: that of the electrode which holds less."""
        anode = self.anode_thickness * self.anode_solid_fraction * self.anode_max_concentration
        cathode = self.cathode_thickness * self.cathode_solid_fraction
        cathode *= self.cathode_max_concentration
        lithium = jnp.minimum(
            anode * abs(self.anode_full - self.anode_empty),
            cathode * abs(self.cathode_full - self.cathode_empty),
        )
        return lithium * self.faraday / _HOUR

    @staticmethod
    def time_grid(
        frequency: ArrayLike | Sequence[float], periods: int = 10, samples: int = 50
    ) -> Float[Array, "*frequency time"]:
        """Times from 0 to the end of the last period, `samples` a period; a row a frequency."""
        hertz = real_array("frequency", frequency)
        require_positive("frequency", hertz)
        steps = whole_number("periods", periods) * whole_number("samples", samples)
        phase = np.arange(steps + 1) / samples
        return phase.reshape((1,) * hertz.ndim + (-1,)) / hertz[..., None]

    def current(
        self, mu: ArrayLike | Sequence[float], t: ArrayLike | Sequence[float]
    ) -> Float[Array, " time"]:
        """The applied current density in A/m2, positive on discharge."""
        require_x64()
        return self._at(self._checked_point(mu))._current(real_array("t", t))

    def impedance(self, f: ArrayLike | Sequence[float]) -> Complex[Array, "*frequency"]:
        """The small-signal impedance `-dV/dI` at rest, in ohm m2, at frequencies `f` in Hz."""
        require_x64()
        hertz = real_array("f", f)
        require_positive("f", hertz)
        return _impedance(self._with_arrays(), hertz.ravel()).reshape(hertz.shape)

    def lithium(self, mu: Mu, states: ArrayLike) -> Float[Array, "time 3"]:
        """The lithium in anode, electrolyte and cathode along a run, in mol/m2."""
        require_x64()
        run, size = jnp.asarray(states), self.size
        if run.ndim != 2 or run.shape[1] not in (size, size + 1):
            raise ValueError(f"states has shape {run.shape}. Give one run as (time, {size}).")
        return _lithium(self._with_arrays()._at(self._checked_point(mu)), run[:, :size])

    def state_fields(self) -> dict[str, slice]:
        return Mesh(self.refine, len(self.anode_radii)).fields

    def state_scale(self) -> State:
        return Equations(self).state_scale()

    def initial_state(self) -> State:
        return jnp.zeros(self.state_fields()["cathode"].stop)

    def rhs(self, t: Scalar, y: State) -> State:
        return Equations(self).rhs(y, self._current(t))

    def shifted_solver(self, t: Scalar, y: State, shift: Scalar) -> Solve:
        return Equations(self).shifted_solver(y, self._current(t), jnp.asarray(shift))

    def derived(self, t: Scalar, y: State) -> dict[str, Scalar]:
        return {"voltage": Equations(self).voltage(y, self._current(t))}

    def _current(self, t: Array) -> Array:
        if self._signal is not None:
            return self.capacity * self._signal(t)[0]
        return self.bias + self.amplitude * jnp.sin(2 * jnp.pi * self.frequency * t)

    def _require_feasible(self, mu: Any, times: Times, controls: Any, label: str) -> None:
        if controls is None:
            return
        passed = _limits_passed_under(self._with_arrays(), mu, times, controls)
        if is_traced(passed):
            return
        for interval, limit in np.argwhere(passed)[:1]:
            raise ValueError(
                f"Under {label} the cell is {('emptied', 'overfilled')[limit]} before t = "
                f"{times[interval]:g}, from soc = {self._at(mu).soc:g}. Start from a "
                f"{('higher', 'lower')[limit]} soc, or shorten or weaken the profile. It is a "
                f"C-rate, positive on discharge: 1 empties a full cell in {_HOUR:g} s."
            )

    def _out_of_range(self, times: Times, states: Run) -> Bool[Array, " time"]:
        cathode = self.cathode_potential(jnp.array([self.cathode_empty, self.cathode_full]))
        empty, full = cathode - self.anode_potential(jnp.array([self.anode_empty, self.anode_full]))
        voltage = jax.vmap(self.derived)(times, states)["voltage"]
        cut_off = (voltage < empty - _CUT_OFF) | (voltage > full + _CUT_OFF)
        return cut_off | self._limits_passed().any(axis=1)

    def _limits_passed(self) -> Bool[Array, "time 2"]:
        """Whether the profile takes the cell past empty, and past full, on the way to each time.

        The equations would go on beyond both, with open-circuit curves that mean nothing there.
        """
        assert self._signal is not None
        highest, lowest = (self.soc - drawn / _HOUR for drawn in self._signal.integral_bounds())
        return jnp.hstack([-lowest, highest - 1]) > _SOC_ROUNDING


@eqx.filter_jit
def _limits_passed_under(
    cell: Battery, mu: Float[Array, " param"], times: Times, controls: Controls
) -> Bool[Array, "time 2"]:
    return cell._at(mu)._under(times, controls)._limits_passed()


@eqx.filter_jit
def _impedance(cell: Battery, hertz: Float[Array, " frequency"]) -> Complex[Array, " frequency"]:
    """The transfer function `-(C (i omega - J)^-1 B + D)` of the equations linearised at rest."""
    equations, rest, no_current = Equations(cell), cell.initial_state(), jnp.zeros(())
    forcing = jax.jacfwd(equations.rhs, argnums=1)(rest, no_current)
    by_state, by_current = jax.grad(equations.voltage, argnums=(0, 1))(rest, no_current)

    def at(frequency: Scalar) -> Array:
        response = equations.shifted_solver(rest, no_current, 2j * jnp.pi * frequency)(forcing)
        return -(by_state @ response + by_current)

    return jax.lax.map(at, hertz)


@eqx.filter_jit
def _lithium(cell: Battery, run: Float[Array, "time state"]) -> Float[Array, "time 3"]:
    return jax.vmap(Equations(cell).lithium)(run)
