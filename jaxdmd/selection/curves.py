"""Fitting one number a run, such as a period, as a function of the parameters."""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from ..clock import Curve, Polynomial
from ..rbf.interpolant import determines, tail_size
from ..rbf.scaling import fit_scaling
from .leave_one_out import choose_rbf, compress, margin, thinned

_EXACT = 1e-10
_HIGHEST_DEGREE = 8


def _powers(values: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray | None]]:
    """Each power, the values raised to it, what makes their errors relative, and their bounds."""
    if values.min() <= 0:
        yield 1, values, np.full(len(values), np.abs(values).max()), None
        return
    limits = np.array([values.min() / 4, values.max() * 4])
    yield 0, np.log(values), np.ones(len(values)), np.log(limits)
    for power in (-1, 1):
        yield power, values**power, values**power, np.sort(limits**power)


def _scales(params: np.ndarray) -> list[tuple[str, ...]]:
    """All that can be logarithmic, none, and each one alone."""
    able = (params.min(axis=0) > 0) & (np.ptp(params, axis=0) > 0)
    masks = [able, able & False, *(able & row for row in np.eye(len(able), dtype=bool))]
    return list(dict.fromkeys(tuple("log" if x else "linear" for x in mask) for mask in masks))


def trend(params: np.ndarray, values: np.ndarray) -> tuple[Curve, float]:
    """The least-squares polynomial with the least leave-one-out error, and that relative error.

    It has fewer terms than there are runs, so what it misses shows in the runs, where validation
    sees it, instead of hiding between them.
    """
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        return Curve(np.asarray(values.max())), 0.0
    degrees = [
        k for k in range(2, _HIGHEST_DEGREE + 1) if tail_size(params, k) < min(len(params), 200)
    ]
    rivals = []
    for degree, scales in itertools.product([1, *degrees], _scales(params)):
        if not determines(params, scales, degree):
            continue
        polynomial = Polynomial(fit_scaling(params, scales), degree)
        terms = np.asarray(polynomial.weights(params))
        inverse = np.linalg.pinv(terms, rtol=1e-10)
        spare = 1 - (terms * inverse.T).sum(axis=1)
        for power, raised, sizes, bounds in _powers(values):
            errors = np.abs(raised - terms @ (inverse @ raised)) / sizes / np.maximum(spare, 1e-4)
            score = np.log(errors.mean() + _EXACT) + margin(params) * (degree - 1)
            rivals.append((score, errors.max(), Curve(inverse @ raised, polynomial, power, bounds)))
    _, error, curve = min(rivals, key=lambda rival: round(rival[0], 2))
    return curve, float(error)


def interpolating(
    params: np.ndarray, values: np.ndarray
) -> tuple[Curve, Float[np.ndarray, " run"]]:
    """A curve through the values, and its leave-one-out errors relative to them."""
    curve, error = trend(params, values)
    if error < _EXACT:
        return curve, np.zeros(len(values))
    rivals = []
    for power, raised, sizes, bounds in _powers(values):
        targets = thinned(compress(params, [raised[:, None]], sizes))
        rbf, score = choose_rbf(targets, thorough=False)
        rivals.append((score + margin(params) / 2 * bool(power), power, raised, sizes, bounds, rbf))
    _, power, raised, sizes, bounds, rbf = min(rivals, key=lambda rival: rival[0])
    cardinal = rbf._cardinal(params)
    to_errors, variances = cardinal.leave_one_out()
    errors = np.where(np.isfinite(variances), to_errors @ raised / sizes, 0.0)
    curve = Curve(raised, cardinal, power, bounds, np.mean(errors**2 / variances))
    return curve, errors * (power or 1)
