"""DMD that fits the whole trajectory, which makes it unbiased under noise."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Complex, Inexact

from ..utils.backend import Array, adjoint, frozen, namespace, squared
from ..utils.checks import whole_number
from .base import AbstractDMD, Factored
from .exponentials import FASTEST_DECAY, logarithm, pseudo_inverse, waves
from .stability import growth_limit
from .stepper import Stepper


class _Fit(NamedTuple):
    exponents: Complex[Array, " mode"]
    columns: Complex[Array, "time mode"]
    inverse: Complex[Array, "mode time"]
    coefficients: Complex[Array, "mode channel"]
    residual: Complex[Array, "time channel"]
    cost: Any


class OptimizedDMD(AbstractDMD):
    """Least-squares sum of exponentials, by variable projection (Askham and Kutz, 2018).

    It starts from the eigenvalues of `ExactDMD` with the same options, and forecasts from the
    fitted trajectory rather than from the last, noisy, snapshot.

    Args:
        iterations: the most Levenberg-Marquardt steps; 0 fits the modes alone.

    The other options are those of `AbstractDMD`.
    """

    iterations: int = eqx.field(
        static=True, default=30, kw_only=True, converter=lambda n: whole_number("iterations", n, 0)
    )

    def _stepper(self, factored: Factored) -> Stepper:
        xp, states = namespace(factored), factored.states
        linear = dataclasses.replace(self, stabilize=False)._regress(factored, exact=True)
        size = len(linear.operator) - self.affine
        free = factored.decomposition.kept(self.rank, self.tolerance)[:size]
        # Unused directions are given distinct eigenvalues, far from all others, to tell them apart.
        parked = xp.diag(~free * 1e6 * (1 + xp.arange(size)))
        eigenvalues = xp.linalg.eigvals(linear.operator[:size, :size] + parked)
        free = xp.abs(frozen(eigenvalues)) < 5e5
        exponents, used = xp.where(free, logarithm(eigenvalues), FASTEST_DECAY), free
        if self.affine:
            exponents, used, free = (
                xp.append(exponents, 0),
                xp.append(free, True),
                xp.append(free, False),
            )

        ceiling = xp.log(growth_limit(states)) if self.stabilize else -FASTEST_DECAY
        fit = _minimise(states, exponents, used, free, ceiling, self.iterations)
        eigenvalues = xp.exp(fit.exponents) * used
        # Eigenfunctions are the linear observables that follow the fitted exponentials best.
        features = linear.encoder(states)
        to_modal = pseudo_inverse(features) @ fit.columns[-len(features) :]
        encoder = dataclasses.replace(
            linear.encoder,
            directions=linear.encoder.directions @ to_modal,
            offset=linear.encoder.offset @ to_modal,
        )
        advance = eigenvalues[:, None] * fit.coefficients
        operator = xp.diag(eigenvalues)
        return Stepper(
            encoder, operator, fit.coefficients, advance, fit.columns[-1], linear.history
        )


def _minimise(
    states: Inexact[Array, "time channel"],
    guess: Complex[Array, " mode"],
    used: Bool[Array, " mode"],
    free: Bool[Array, " mode"],
    ceiling: Any,
    iterations: int,
) -> _Fit:
    xp = namespace(states, guess)
    steps = xp.arange(len(states))[:, None] - (len(states) - 1) / 2

    def project(exponents: Any) -> _Fit:
        exponents = xp.clip(exponents.real, FASTEST_DECAY, ceiling) + 1j * exponents.imag
        columns = waves(exponents, len(states)) * used[None]
        inverse = pseudo_inverse(columns)
        coefficients = inverse @ states
        residual = states - columns @ coefficients
        return _Fit(exponents, columns, inverse, coefficients, residual, squared(residual).sum())

    def propose(fit: _Fit, damping: Any) -> _Fit:
        # Kaufman's Jacobian, whose normal matrix is an elementwise product of two small ones.
        slopes = steps * fit.columns * free[None]
        slopes = slopes - fit.columns @ (fit.inverse @ slopes)
        normal = (adjoint(slopes) @ slopes) * (fit.coefficients.conj() @ fit.coefficients.T)
        gradient = (slopes.conj() * (fit.residual @ adjoint(fit.coefficients))).sum(axis=0)
        diagonal = xp.diagonal(normal).real
        ridge = damping * diagonal + 1e-14 * diagonal.max() + 1e-100
        return project(fit.exponents + xp.linalg.solve(normal + xp.diag(ridge), gradient))

    def improve(carry: tuple[_Fit, Any]) -> tuple[_Fit, Any]:
        fit, damping = carry
        trial = propose(fit, damping)
        # Ties are accepted, so that derivatives go on converging after the values have.
        better = trial.cost <= fit.cost * (1 + 1e-12)
        kept = _Fit(*(xp.where(better, new, old) for new, old in zip(trial, fit, strict=True)))
        return kept, xp.where(better, damping / 5, xp.maximum(damping * 10, 1e-3))

    carry = project(guess), xp.asarray(1e-3)
    if xp is not np:
        return jax.lax.fori_loop(0, iterations, lambda _, carry: improve(carry), carry)[0]
    for _ in range(iterations):
        previous, carry = carry[0].cost, improve(carry)
        if 0 < abs(previous - carry[0].cost) < 1e-13 * previous or carry[1] > 1e4:
            break
    return carry[0]
