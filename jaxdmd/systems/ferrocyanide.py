"""The ferrocyanide redox reaction on a rotating disc electrode."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..utils.checks import whole_number
from .arguments import require_fractions, require_positive_fields
from .constants import FARADAY, GAS_CONSTANT
from .linear import pad_last, tridiagonal_solver
from .rodas import Scalar, Solve, State
from .system import System, varied

PerSpecies = Float[Array, "2"]


class Ferrocyanide(System):
    """Butler-Volmer kinetics at a disc, fed by diffusion through a Nernst layer.

        dc/dt = D c_zz,   D c_z(0) = +r for c_red and -r for c_ox,   c(thickness) = bulk
        capacitance dE/dt = J - F r,   J = (applied - E) / (resistance area)
        r = rate_constant (c_red(0) exp(beta f E) - c_ox(0) exp(-(1 - beta) f E)),   f = F / (R T)
        applied = bias + amplitude sin(2 pi frequency t)

    Potentials are measured from the equilibrium potential. The states are `c_red` and `c_ox` at
    `nodes` points each, from the disc outwards, then `E`. The output is the current density `J`.
    Units are SI, except that `rotation_rate`, by default `mu`, is in rpm.
    """

    rotation_rate: float = 1000.0
    amplitude: float = 0.1
    frequency: float = 1.0
    bias: float = 0.0
    rate_constant: float = 1e-4
    beta: float = 0.5
    capacitance: float = 0.2
    resistance: float = 10.0
    area: float = 1.9635e-5
    diffusivity_red: float = 6.67e-10
    diffusivity_ox: float = 7.26e-10
    bulk_red: float = 10.0
    bulk_ox: float = 10.0
    viscosity: float = 8.917e-7
    temperature: float = 298.15
    faraday: float = FARADAY
    gas_constant: float = GAS_CONSTANT
    nodes: int = eqx.field(default=2001, static=True)
    vary: tuple[str, ...] = varied("rotation_rate")
    rtol: float = eqx.field(default=3e-5, kw_only=True)
    atol: float = eqx.field(default=3e-5, kw_only=True)

    def __check_init__(self) -> None:
        whole_number("nodes", self.nodes, least=3)
        require_fractions(self, "beta")
        require_positive_fields(self, "rate_constant", "bulk_red", "bulk_ox", or_zero=True)
        require_positive_fields(self, "rotation_rate", "viscosity", "temperature", "area")
        require_positive_fields(
            self, "capacitance", "resistance", "diffusivity_red", "diffusivity_ox"
        )

    def state_fields(self) -> dict[str, slice]:
        n = self.nodes
        return {"c_red": slice(0, n), "c_ox": slice(n, 2 * n), "E": slice(2 * n, 2 * n + 1)}

    def state_scale(self) -> State:
        # J is a small difference of potentials over a small resistance, so E needs more care.
        concentration = jnp.maximum(jnp.maximum(self.bulk_red, self.bulk_ox), 1e-9)
        return jnp.append(jnp.full(2 * self.nodes, concentration), 0.01)

    def initial_state(self) -> State:
        return jnp.append(jnp.repeat(self._bulk, self.nodes), 0.0)

    def derived(self, t: Scalar, y: State) -> dict[str, Scalar]:
        applied = self.bias + self.amplitude * jnp.sin(2 * jnp.pi * self.frequency * t)
        return {"J": (applied - y[-1]) / (self.resistance * self.area)}

    def rhs(self, t: Scalar, y: State) -> State:
        c = y[:-1].reshape(2, -1)
        rate = self._rate(self._at_disc(y))
        ghost = c[:, 1] + self._spacing**2 / self._diffusivity * self._yield * rate
        padded = jnp.concatenate([ghost[:, None], c, self._bulk[:, None]], axis=1)
        diffusion = self._coupling[:, None] * (padded[:, :-2] - 2 * c + padded[:, 2:])
        charging = (self.derived(t, y)["J"] - self.faraday * rate) / self.capacitance
        return jnp.append(diffusion, charging)

    def shifted_solver(self, t: Scalar, y: State, shift: Scalar) -> Solve:
        # Only the reaction rate couples the two species and E. That is a change of rank one to
        # a tridiagonal matrix, which the Sherman-Morrison formula takes care of.
        band = -jnp.outer(self._coupling, jnp.ones(self.nodes))
        lower, upper = band.at[:, 0].set(0.0), band.at[:, 0].multiply(2).at[:, -1].set(0.0)
        solve_diffusion = tridiagonal_solver(lower, shift - 2 * band, upper)
        circuit = shift + 1 / (self.resistance * self.area * self.capacitance)
        response = jnp.append(
            solve_diffusion(pad_last(self._yield[:, None], 0, self.nodes - 1)),
            -self.faraday / self.capacitance / circuit,
        )
        gradient = jax.grad(self._rate)(self._at_disc(y))
        feedback = gradient / (1 - gradient @ self._at_disc(response))

        def solve(b: State) -> State:
            x = jnp.append(solve_diffusion(b[:-1].reshape(2, -1)), b[-1] / circuit)
            return x + response * (feedback @ self._at_disc(x))

        return solve

    def _at_disc(self, y: State) -> Float[Array, "3"]:
        return y[:: self.nodes]

    def _rate(self, at_disc: Float[Array, "3"]) -> Scalar:
        reduced, oxidised, potential = at_disc
        drive = potential * self.faraday / (self.gas_constant * self.temperature)
        forward, backward = jnp.exp(self.beta * drive), jnp.exp((self.beta - 1) * drive)
        return self.rate_constant * (reduced * forward - oxidised * backward)

    @property
    def _bulk(self) -> PerSpecies:
        return jnp.array([self.bulk_red, self.bulk_ox], dtype=float)

    @property
    def _diffusivity(self) -> PerSpecies:
        return jnp.array([self.diffusivity_red, self.diffusivity_ox])

    @property
    def _spacing(self) -> PerSpecies:
        """Levich's layer thickness over the nodes. The bulk lies one spacing past the last."""
        angular = self.rotation_rate * jnp.pi / 30
        thickness = 1.61 * self._diffusivity ** (1 / 3) * self.viscosity ** (1 / 6) / angular**0.5
        return thickness / self.nodes

    @property
    def _coupling(self) -> PerSpecies:
        return self._diffusivity / self._spacing**2

    @property
    def _yield(self) -> PerSpecies:
        """How fast a unit reaction rate changes the concentrations in the half cell at the disc."""
        return jnp.array([-2.0, 2.0]) / self._spacing
