"""One run of a system, and its derivatives."""

from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from .protocol import InitialValueProblem
from .rodas import EvenSteps, Rodas4, State

Times = Float[Array, " time"]
Run = Float[Array, "time state"]

# An interval this short takes no step, since the inverse of its length could overflow.
_INSTANT = 1e-90


@eqx.filter_jit
def _vector_field(t: Any, y: State, system: InitialValueProblem) -> State:
    return system.rhs(t, y)


def _march(system: InitialValueProblem, times: Times) -> Run:
    """The states at `times`, from t = 0. They are NaN from the first time that was not reached.

    There is one diffrax solve for each interval. Steps then land on the saved times, and none
    of the run-time checks of diffrax is staged, whose host callbacks would block export to CUDA.
    """
    initial = jnp.asarray(system.initial_state(), dtype=float)
    rtol, atol = jax.lax.stop_gradient(
        (jnp.asarray(system.rtol), jnp.atleast_1d(system.atol * system.state_scale()))
    )

    def advance(carry: tuple[Any, ...], interval: Array) -> tuple[tuple[Any, ...], State]:
        (start, y, step, healthy), end = carry, times[interval]
        healthy &= (end >= start) & jnp.isfinite(end)
        end = jnp.where(healthy & (end - start > _INSTANT), end, start)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(_vector_field),
            Rodas4(),
            start,
            end,
            None,
            y,
            system._during(interval),
            saveat=diffrax.SaveAt(t1=True, controller_state=True),
            stepsize_controller=EvenSteps(rtol, atol, step, end),
            adjoint=diffrax.ForwardMode(),
            max_steps=system.max_steps,
            throw=False,
        )
        healthy &= solution.result == diffrax.RESULTS.successful
        y = jnp.asarray(solution.ys)[0] * jnp.where(healthy, 1.0, jnp.nan)
        return (end, y, solution.controller_state, healthy), y

    first_step = 1e-3 * jnp.min(jnp.where(times > _INSTANT, times, jnp.inf))
    start = (jnp.zeros(()), initial, first_step, jnp.array(True))
    return jax.lax.scan(advance, start, jnp.arange(len(times)))[1]


@eqx.filter_custom_jvp
def integrate(system: InitialValueProblem, times: Times) -> Run:
    """`_march`, differentiable in both modes."""
    return _march(system, times)


@integrate.def_jvp
def _integrate_jvp(primals: tuple[Any, Times], tangents: tuple[Any, Any]) -> tuple[Run, Run]:
    # Few constants vary, so their sensitivities are carried along with the solve. The tangent is
    # then a product that JAX can transpose: reverse mode needs no checkpoints and no second pass.
    (system, times), (system_dot, times_dot) = primals, tangents
    moves = jax.tree.map(lambda _, dot: dot is not None, system, system_dot)
    moving, fixed = eqx.partition(system, moves)
    constants, rebuild = ravel_pytree(moving)

    def run(values: Array) -> tuple[Run, Run]:
        states = _march(eqx.combine(rebuild(values), fixed), times)
        return states, states

    if constants.size:
        sensitivities, states = jax.jacfwd(run, has_aux=True)(constants)
        states_dot = sensitivities @ ravel_pytree(system_dot)[0]
    else:
        states = integrate(system, times)
        states_dot = jnp.zeros_like(states)
    if times_dot is not None:
        states_dot += jax.vmap(system.rhs)(times, states) * times_dot[:, None]
    return states, states_dot
