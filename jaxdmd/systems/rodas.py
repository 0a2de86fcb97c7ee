"""Rodas4 and its step size control, as parts for diffrax.

The implicit solvers of diffrax form a dense Jacobian. A Rosenbrock method needs no Newton
iteration, only solutions of `(shift I - J) x = b`, which a system can supply in linear time.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

State = Float[Array, " state"]
Scalar = Float[Array, ""]
Solve = Callable[[State], State]

# The transformed tableau of RODAS: Hairer and Wanner, Solving Ordinary Differential Equations II,
# section IV.7. It is stiffly accurate, so the last stage is also the error estimate.
# Row k of the weights leads from the stages up to k to the next one, or to the end of the step.
_GAMMA = 0.25
_FIFTH_ROW = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_STATE_WEIGHTS = (
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH_ROW,
    (*_FIFTH_ROW, 1.0),
    (*_FIFTH_ROW, 1.0, 1.0),
)
_SLOPE_WEIGHTS = (
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ),
    (),
)
_NODES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_DRIFT_WEIGHTS = (-0.1043, 0.1035, -0.0362, 0.0, 0.0, 0.0)
_STAGES = len(_NODES)

# A new step is this share of the one that would just meet the tolerance, and within these
# multiples of the last.
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 0.2, 6.0
# An interval may be longer than its allowed steps by this share of one, to save another.
_OVERRUN = 0.05


class Rodas4(diffrax.AbstractAdaptiveSolver):
    """L-stable Rosenbrock method of order 4, for forward time. `args` must be the system."""

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> State:
        return terms.vf(t0, y0, args)

    @eqx.filter_jit  # diffrax traces a step several times, and this caches the first
    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[State, State, dict[str, Any], None, Any]:
        t0, dt = jnp.asarray(t0), jnp.asarray(t1 - t0)
        solve = args.shifted_solver(t0, y0, 1 / (_GAMMA * dt))
        drift = jax.jacfwd(terms.vf)(t0, y0, args)
        # An input such as sqrt(t) has no derivative at 0; step size control makes up for it.
        drift = dt * jnp.where(jnp.isfinite(drift), drift, 0.0)

        def stage(index: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            y, memory, stages = carry
            slope = terms.vf(t0 + jnp.array(_NODES)[index] * dt, y, args)
            stages = stages.at[index].set(solve(slope + memory))
            memory = _combine(_SLOPE_WEIGHTS, index, stages) * (1 / dt)
            memory += jnp.array(_DRIFT_WEIGHTS)[index] * drift
            return y0 + _combine(_STATE_WEIGHTS, index, stages), memory, stages

        # As a loop, the system's code is compiled once instead of six times.
        start = (y0, _GAMMA * drift, jnp.zeros((_STAGES, len(y0))))
        y1, _, stages = jax.lax.fori_loop(0, _STAGES, stage, start)
        return y1, stages[-1], {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


def _combine(rows: tuple[tuple[float, ...], ...], index: Array, stages: Array) -> Any:
    weights = jnp.array([row + (0.0,) * (_STAGES - len(row)) for row in rows])[index]
    return sum(weights[k] * stages[k] for k in range(max(map(len, rows))))


class EvenSteps(diffrax.AbstractStepSizeController):
    """Error control in the maximum norm, with equal steps over what is left until `end`.

    Equal steps avoid a sliver before each saved time. The state is the step that the error
    would allow, which the next interval takes as its `first_step`.
    """

    rtol: Scalar
    atol: Float[Array, " #state"]
    first_step: Scalar
    end: Scalar

    def wrap(self, direction: Any) -> "EvenSteps":
        return self

    def init(
        self,
        terms: Any,
        t0: Any,
        t1: Any,
        y0: Any,
        dt0: Any,
        args: Any,
        func: Any,
        error_order: Any,
    ) -> tuple[Scalar, Scalar]:
        return self._next_time(t0, self.first_step), self.first_step

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: Scalar,
    ) -> tuple[Array, Scalar, Scalar, bool, Scalar, Any]:
        size = jnp.maximum(jnp.abs(y0), jnp.abs(y1_candidate))
        ratios = jnp.abs(y_error) / (self.atol + self.rtol * size)
        error = jnp.max(jnp.where(jnp.isfinite(ratios + size), ratios, jnp.inf))
        error = jax.lax.stop_gradient(error)
        keep = error <= 1
        factor = _SAFETY * error**-0.25
        allowed = (t1 - t0) * jnp.clip(factor, _LEAST_FACTOR, _MOST_FACTOR)
        # A step cut short by a saved time is no reason to shrink the next one.
        allowed = jnp.where(factor > _MOST_FACTOR, jnp.maximum(allowed, controller_state), allowed)
        start = jnp.where(keep, t1, t0)
        stalled = allowed < jnp.maximum(1e-15 * start, 1e-100)
        result = diffrax.RESULTS.where(
            stalled, diffrax.RESULTS.dt_min_reached, diffrax.RESULTS.successful
        )
        return keep, start, self._next_time(start, allowed), False, allowed, result

    def _next_time(self, start: Scalar, allowed: Scalar) -> Scalar:
        left = self.end - start
        steps = jnp.ceil(left / allowed - _OVERRUN)
        return jnp.where(steps > 1, start + left / jnp.maximum(steps, 1), self.end)
