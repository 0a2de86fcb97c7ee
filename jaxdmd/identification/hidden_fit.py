"""One model with hidden states. Once its poles are known, the weights that simulate best are a
linear regression."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from .field import limits_of
from .library import PER_FACTOR, coefficient_tables
from .pieces import Run
from .poles import delayed, onset_of, realised, responses
from .quadratic import Quadratic, solved
from .ridge import RidgeFit, ridge_fit
from .settings import SubspaceDMD
from .state_space import Inputs, Readings, StateSpace

MOST_TERMS = 512
# The coordinates that give the poles, and those of a polynomial in the outputs.
LEADING = 4
_TAPS, _MOST_ROWS = 3, 2**14
# Closer together where noise and a model's own error put the best one.
_RIDGES = (1e-15, 1e-12, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)


class Solved(NamedTuple):
    dmd: SubspaceDMD
    model: StateSpace
    fit: RidgeFit
    # The covariance of the hidden states at a start.
    spread: Float[np.ndarray, "hidden*input hidden*input"]

    def folds(self) -> list[StateSpace]:
        weights = self.fit.folds(self.fit.likeliest)
        return [replace(self.model, weights=x.reshape(self.model.weights.shape)) for x in weights]


def hidden_fit(
    runs: list[Run], folds: list[list[int]], dmd: Any, poles: Complex[np.ndarray, " pole"]
) -> Solved | None:
    """None if the settings give too many terms. They may leave `param_degree` open."""
    inputs, (transition, inflow) = _inputs(runs, dmd), realised(poles)
    steady = np.linalg.solve(np.eye(len(inflow)) - transition, inflow)
    outputs = min(LEADING, runs[0].states.shape[1]) * (dmd.output_degree > 1)
    factors, penalties = _terms(dmd, inputs, len(inflow), outputs)
    if len(penalties) > MOST_TERMS:
        return None
    stride = -(-sum(len(run.times) for run in runs) // _MOST_ROWS)
    rows = [np.flatnonzero(run.observed)[::stride] for run in runs]
    parts = [_variables(*pair, inputs, poles, steady) for pair in zip(runs, rows, strict=True)]
    linear, integrals = (np.vstack(x) for x in zip(*parts, strict=True))
    targets = [run.states[used] for run, used in zip(runs, rows, strict=True)]
    degree = max(2 * dmd.integral_degree + 1, dmd.output_degree)
    readings = Readings(
        factors, *_arguments(linear, integrals, np.vstack(targets)[:, :outputs]), degree
    )
    grams = [
        _gram(readings(*part), own, None if dmd.at_rest else _transients(poles, used))
        for part, own, used in zip(parts, targets, rows, strict=True)
    ]
    quadratic = Quadratic(*map(np.array, zip(*grams, strict=True)))
    mus = np.array([run.mu for run in runs])
    held_out = [np.isin(np.arange(len(runs)), fold) for fold in folds]
    tables = list(coefficient_tables(mus, dmd.param_degree))
    fit = ridge_fit(quadratic, penalties, mus, tables, held_out, _RIDGES)
    weights = fit.weights(fit.likeliest).reshape(len(fit.table.products), len(penalties), -1)
    filters = transition, inflow, steady, onset_of(poles)
    model = StateSpace(inputs, *filters, readings, fit.coefficients, weights)
    hidden = linear[:, linear.shape[1] * inputs.taps // (inputs.taps + len(inflow)) :]
    spread = np.zeros((hidden.shape[1],) * 2) if dmd.at_rest else np.atleast_2d(np.cov(hidden.T))
    return Solved(replace(dmd, param_degree=fit.param_degree), model, fit, spread)


def _inputs(runs: list[Run], dmd: Any) -> Inputs:
    controls = np.vstack([run.controls for run in runs])
    low, high = limits_of(controls)
    rests = (low <= 0) & (high >= 0) & dmd.at_rest
    centres = np.where(rests, 0, controls.mean(axis=0))
    scales = np.abs(controls - centres).max(axis=0) / 2
    limits = limits_of((controls - centres) / scales)
    # A dead time is found only to within a step or two.
    taps = _TAPS * (1 + any(dmd.dead_times))
    return Inputs(centres, scales, limits, rests, dmd.dead_times, dmd.degrees, taps, dmd.transient)


def _terms(
    dmd: Any, inputs: Inputs, hidden: int, outputs: int
) -> tuple[Int[np.ndarray, "2 term"], Float[np.ndarray, " term"]]:
    """The factors as `Readings` indexes them, and the penalties."""
    controls = len(inputs.centres)
    higher = [n for most in dmd.degrees for n in range(1, most)]
    powers = [0] * controls + higher + [0] * dmd.transient
    linear = list(enumerate(powers * (inputs.taps + hidden), start=1))

    def polynomials(arguments: range, degrees: range) -> list[tuple[int, int]]:
        first = 1 + len(linear)
        return [(first + (n - 1) * (controls + outputs) + k, n) for k in arguments for n in degrees]

    integrals, scheduling = range(controls * bool(dmd.integral_degree)), dmd.integral_degree
    slow = [(0, 0), *polynomials(integrals, range(1, scheduling + 1))]
    alone = polynomials(integrals, range(1, 2 * scheduling + 2))
    alone += polynomials(range(controls, controls + outputs), range(2, dmd.output_degree + 1))
    rows = [(0, 0, 0.0), *((k, 0, n / 2) for k, n in alone)]
    rows += [(a, b, power + n) for a, power in linear for b, n in slow]
    *factors, orders = np.transpose(rows)
    return np.array(factors, np.int32), PER_FACTOR**orders


def _variables(
    run: Run, rows: np.ndarray, inputs: Inputs, poles: np.ndarray, steady: np.ndarray
) -> tuple[Float[np.ndarray, "row entry"], Float[np.ndarray, "row control"]]:
    """The tapped inputs with the hidden states, and the integrals."""
    controls, shifts = run.controls, np.add.outer(np.arange(inputs.taps), inputs.dead_times)
    tapped = [inputs(delayed(controls, inputs.before(controls[0]), x)) for x in shifts]
    rest = inputs.at_rest(controls[0])
    hidden = responses(poles, tapped[0] - rest, rows) + np.outer(steady, rest)
    integrals = np.cumsum(controls, axis=0) - (controls + controls[:1]) / 2
    return np.hstack(
        [*(x[rows] for x in tapped), hidden.reshape(len(rows), len(steady) * len(rest))]
    ), integrals[rows]


def _arguments(linear: np.ndarray, integrals: np.ndarray, outputs: np.ndarray) -> tuple[Any, Any]:
    """The `mixing` and the `offset` of the readings."""
    count = integrals.shape[1]
    mixing = np.zeros((linear.shape[1] + count, count + outputs.shape[1]))
    mixing[-count:, :count] = np.eye(count)
    if outputs.size:
        centred = linear - linear.mean(axis=0)
        gram = centred.T @ centred + _RIDGES[3] * len(linear) * np.eye(linear.shape[1])
        mixing[:-count, count:] = solved(gram, centred.T @ outputs)
    values = linear @ mixing[:-count] + integrals @ mixing[-count:]
    low, high = values.min(axis=0), values.max(axis=0)
    widths = np.where(high > low, (high - low) / 2, np.inf)
    return mixing / widths, -(low + high) / 2 / widths


def _transients(poles: np.ndarray, rows: np.ndarray) -> Float[np.ndarray, "row direction"]:
    """An orthonormal basis of the free motions."""
    motions = responses(poles, np.eye(rows.max(initial=0) + 2, 1, -1), rows + 1)[..., 0]
    left, sizes, _ = np.linalg.svd(motions / (np.linalg.norm(motions, axis=0) + 1e-300), False)
    return left[:, sizes > 1e-9]


def _gram(
    values: np.ndarray, targets: np.ndarray, transients: np.ndarray | None
) -> tuple[Any, ...]:
    if transients is not None:
        values, targets = (x - transients @ (transients.T @ x) for x in (values, targets))
    return values.T @ values, values.T @ targets, (targets**2).sum()
