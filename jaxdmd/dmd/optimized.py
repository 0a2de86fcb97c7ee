"""DMD that fits the whole trajectory, which makes it unbiased under noise."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Complex, Inexact

from ..numerics.backend import EPS, Array, adjoint, frozen, namespace, squared
from ..numerics.least_squares import FIRST_DAMPING, next_damping
from ..utils.checks import whole_number
from .base import AbstractDMD, Regression
from .exponentials import FASTEST_DECAY, logarithm, pseudo_inverse, waves
from .regression import solved
from .stability import growth_limit
from .stepper import Stepper

# The eigenvalues of unused directions begin here, far from any that a run can have.
_FAR = 1e6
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

    def _exponentials(self, regression: Regression) -> tuple[_Fit, Bool[Array, " mode"]]:
        """Their fit, from the eigenvalues of the regression; and which of them are in use."""
        xp, (states, _, moments) = namespace(regression), regression
        size = len(moments.used) - self.affine
        # Unused directions are given distinct eigenvalues, far from all others, to tell them apart.
        unused = xp.diag(~moments.used[:size] * _FAR * (1 + xp.arange(size)))
        eigenvalues = xp.linalg.eigvals(solved(moments).operator[:size, :size] + unused)
        used = free = xp.abs(frozen(eigenvalues)) < _FAR / 2
        guess = xp.where(free, logarithm(eigenvalues), FASTEST_DECAY)
        if self.affine:
            guess, used, free = xp.append(guess, 0), xp.append(free, True), xp.append(free, False)
        return _minimise(states, guess, used, free, self._ceiling(states), self.iterations), used

    def _solve(self, regression: Regression) -> Stepper:
        xp, (states, linear, _) = namespace(regression), regression
        fit, used = self._exponentials(regression)
        eigenvalues = xp.exp(fit.exponents) * used
        # Eigenfunctions are the linear observables that follow the fitted exponentials best.
        features = linear(states)
        to_modal = pseudo_inverse(features) @ fit.columns[-len(features) :]
        encoder = dataclasses.replace(
            linear, directions=linear.directions @ to_modal, offset=linear.offset @ to_modal
        )
        maps = xp.diag(eigenvalues), fit.coefficients, eigenvalues[:, None] * fit.coefficients
        return Stepper(encoder, *maps, fit.columns[-1], self._history(states))

    # A search needs no eigenfunctions, so these two skip `_solve`.
    def _eigenvalues(self, regression: Regression) -> Complex[np.ndarray, " mode"]:
        fit, used = self._exponentials(regression)
        return np.exp(fit.exponents[used])

    def _forecast_from(self, regression: Regression, steps: int) -> Inexact[Array, "steps channel"]:
        fit, used = self._exponentials(regression)
        last = fit.columns[-1, used, None] * fit.coefficients[used]
        states = np.exp(np.outer(np.arange(1, steps + 1), fit.exponents[used])) @ last
        return states if regression.states.dtype.kind == "c" else states.real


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

    def improve(old: _Descent) -> _Descent:
        trial = propose(old.fit, old.damping)
        # Ties are accepted, so that derivatives go on converging after the values have.
        better = trial.cost <= old.fit.cost * (1 + 1e-12)
        if xp is np:
            fit = trial if better else old.fit
        else:
            fit = _Fit(*(xp.where(better, *pair) for pair in zip(trial, old.fit, strict=True)))
        damping = next_damping(old.damping, better, FIRST_DAMPING)
        return _Descent(fit, damping, abs(trial.cost - old.fit.cost))

    start = _Descent(project(guess), xp.asarray(FIRST_DAMPING), xp.asarray(np.inf))
    if xp is not np:
        # Only a loop of a fixed length has a reverse derivative.
        return jax.lax.fori_loop(0, iterations, lambda _, old: improve(old), start).fit
    descent, rounding = start, EPS * np.linalg.norm(states)
    for _ in range(iterations):
        descent = improve(descent)
        least = _CONVERGED * descent.fit.cost + rounding * np.sqrt(descent.fit.cost)
        if descent.change <= least or descent.damping > _MOST_DAMPING:
            break
    return descent.fit
