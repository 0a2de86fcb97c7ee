"""DMD that fits the whole trajectory, which makes it unbiased under noise."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Complex, Inexact

from ..numerics.backend import EPS, Array, adjoint, frozen, namespace, repeat_while, squared
from ..utils.checks import whole_number
from .base import AbstractDMD, Factored
from .exponentials import FASTEST_DECAY, logarithm, pseudo_inverse, waves
from .stability import growth_limit
from .stepper import Stepper

_PARKED = 1e6
# A descent ends once a step changes the cost by less than this share, or by its rounding errors.
_CONVERGED = 1e-8
# Or once so much damping leaves no step that helps.
_MOST_DAMPING = 1e4


class _Fit(NamedTuple):
    exponents: Complex[Array, " mode"]
    columns: Complex[Array, "time mode"]
    inverse: Complex[Array, "mode time"]
    coefficients: Complex[Array, "mode channel"]
    residual: Complex[Array, "time channel"]
    cost: Any


class _Descent(NamedTuple):
    fit: _Fit
    damping: Any
    # Of the cost, by the last step that was tried.
    change: Any
    steps: Any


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

    _exact: ClassVar[bool] = True

    def _ceiling(self, states: Inexact[Array, "time channel"]) -> Any:
        """The most that a mode may grow in a step, in the logarithm."""
        return namespace(states).log(growth_limit(states)) if self.stabilize else -FASTEST_DECAY

    def _stepper(self, factored: Factored) -> Stepper:
        xp, states = namespace(factored), factored.states
        linear = AbstractDMD._stepper(dataclasses.replace(self, stabilize=False), factored)
        size = len(linear.operator) - self.affine
        free = factored.decomposition.kept(self.rank, self.tolerance)[:size]
        operator, ceiling = linear.operator[:size, :size], self._ceiling(states)
        fit, used = fitted(
            states, len(states), operator, free, ceiling, self.iterations, self.affine
        )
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


def fitted(
    states: Inexact[Array, "time channel"],
    count: Any,
    operator: Inexact[Array, "rank rank"],
    kept: Bool[Array, " rank"],
    ceiling: Any,
    iterations: Any,
    affine: bool,
) -> tuple[_Fit, Bool[Array, " mode"]]:
    """The exponentials of the first `count` rows, from the eigenvalues of the `kept` part of the
    operator; and which of them are in use."""
    xp = namespace(states, operator)
    # Unused directions are given distinct eigenvalues, far from all others, to tell them apart.
    parked = xp.diag(~kept * _PARKED * (1 + xp.arange(len(kept))))
    eigenvalues = xp.linalg.eigvals(operator + parked)
    used = free = xp.abs(frozen(eigenvalues)) < _PARKED / 2
    guess = xp.where(free, logarithm(eigenvalues), FASTEST_DECAY)
    if affine:
        guess, used, free = xp.append(guess, 0), xp.append(free, True), xp.append(free, False)
    return _minimise(states, count, guess, used, free, ceiling, iterations), used


def _minimise(
    states: Inexact[Array, "time channel"],
    count: Any,
    guess: Complex[Array, " mode"],
    used: Bool[Array, " mode"],
    free: Bool[Array, " mode"],
    ceiling: Any,
    iterations: Any,
) -> _Fit:
    xp = namespace(states, guess)
    steps = xp.arange(len(states))[:, None] - (count - 1) / 2

    def project(exponents: Any) -> _Fit:
        exponents = xp.clip(exponents.real, FASTEST_DECAY, ceiling) + 1j * exponents.imag
        columns = waves(exponents, count, len(states)) * used[None]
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

    def improve(old: _Descent) -> _Descent:
        trial = propose(old.fit, old.damping)
        # Ties are accepted, so that derivatives go on converging after the values have.
        better = trial.cost <= old.fit.cost * (1 + 1e-12)
        if xp is np:
            fit = trial if better else old.fit
        else:
            fit = _Fit(*(xp.where(better, *pair) for pair in zip(trial, old.fit, strict=True)))
        damping = xp.where(better, old.damping / 5, xp.maximum(old.damping * 10, 1e-3))
        return _Descent(fit, damping, abs(trial.cost - old.fit.cost), old.steps + 1)

    start = _Descent(project(guess), xp.asarray(1e-3), xp.asarray(np.inf), 0)
    if xp is not np and isinstance(iterations, int):
        # Only a loop of a fixed length has a reverse derivative.
        return jax.lax.fori_loop(0, iterations, lambda _, old: improve(old), start).fit
    rounding = EPS * xp.sqrt(squared(states).sum())

    def unfinished(descent: _Descent) -> Any:
        cost = descent.fit.cost
        converged = descent.change <= _CONVERGED * cost + rounding * xp.sqrt(cost)
        return (descent.steps < iterations) & ~converged & (descent.damping <= _MOST_DAMPING)

    return repeat_while(xp, unfinished, improve, start).fit
