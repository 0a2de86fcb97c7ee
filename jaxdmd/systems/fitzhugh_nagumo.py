"""The FitzHugh-Nagumo model of an excitable nerve fibre."""

import equinox as eqx
import jax.numpy as jnp

from ..utils.checks import whole_number
from .arguments import require_positive_fields
from .linear import tridiagonal_solver
from .rodas import Scalar, Solve, State
from .system import System, varied


class FitzHughNagumo(System):
    """A fibre at rest, excited by a pulse of current at its left end.

        epsilon v_t = epsilon^2 v_xx + v (v - threshold) (1 - v) - w + c
                w_t = b v - gamma w + c
          v_x(0, t) = -stimulus t^3 exp(-stimulus_decay t),   v_x(length, t) = 0

    The states are `v` at all `nodes`, then `w`. The outputs `v0` and `w0` are their values at
    x = 0. By default `mu` is `epsilon`.
    """

    epsilon: float = 0.025
    b: float = 0.5
    c: float = 0.05
    gamma: float = 2.0
    threshold: float = 0.1
    length: float = 20.0
    stimulus: float = 50_000.0
    stimulus_decay: float = 15.0
    nodes: int = eqx.field(default=8192, static=True)
    vary: tuple[str, ...] = varied("epsilon")
    rtol: float = eqx.field(default=2e-6, kw_only=True)
    atol: float = eqx.field(default=2e-6, kw_only=True)

    def __check_init__(self) -> None:
        whole_number("nodes", self.nodes, least=3)
        require_positive_fields(self, "epsilon", "length")

    @property
    def output_names(self) -> tuple[str, ...]:
        return ("v0", "w0")

    def state_fields(self) -> dict[str, slice]:
        n = self.nodes
        return {"v": slice(0, n), "w": slice(n, 2 * n), "v0": slice(0, 1), "w0": slice(n, n + 1)}

    def initial_state(self) -> State:
        return jnp.zeros(2 * self.nodes)

    def rhs(self, t: Scalar, y: State) -> State:
        v, w = jnp.split(y, 2)
        current = self.stimulus * t**3 * jnp.exp(-self.stimulus_decay * t)
        # Ghost nodes carry the two Neumann conditions.
        padded = jnp.concatenate([v[1:2] + 2 * self._spacing * current, v, v[-2:-1]])
        diffusion = self.epsilon / self._spacing**2 * (padded[:-2] - 2 * v + padded[2:])
        reaction = (v * (v - self.threshold) * (1 - v) - w + self.c) * (1 / self.epsilon)
        return jnp.concatenate([diffusion + reaction, self.b * v - self.gamma * w + self.c])

    def shifted_solver(self, t: Scalar, y: State, shift: Scalar) -> Solve:
        # w is local, so eliminating it leaves a tridiagonal system in v.
        v = y[: self.nodes]
        coupling, recovery = self.epsilon / self._spacing**2, 1 / (shift + self.gamma)
        excitation = v * (2 * (1 + self.threshold) - 3 * v) - self.threshold
        diagonal = shift + 2 * coupling + (self.b * recovery - excitation) / self.epsilon
        upper = -coupling * jnp.ones(self.nodes).at[0].set(2.0).at[-1].set(0.0)
        solve_v = tridiagonal_solver(upper[::-1], diagonal, upper)

        def solve(b: State) -> State:
            b_v, b_w = jnp.split(b, 2)
            x_v = solve_v(b_v - recovery / self.epsilon * b_w)
            return jnp.concatenate([x_v, recovery * (b_w + self.b * x_v)])

        return solve

    @property
    def _spacing(self) -> float:
        return self.length / (self.nodes - 1)
