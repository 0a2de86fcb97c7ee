"""One number a run, such as a period, as a function of the parameters."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..numerics.backend import Array, namespace
from ..rbf import Cardinal
from ..rbf.design import Folds, design_of
from ..rbf.interpolant import determines, tail_size
from ..rbf.likelihood import tuned_rbf
from ..rbf.scaling import Scaling, fit_scaling, monomials, wider_than
from ..rbf.scoring import score
from ..rbf.search import choose_rbf
from ..rbf.targets import compress, thinned
from ..selection import margins
from ..selection.race import race_of
from ..utils.pytree import pytree, static

# A relative error below this is rounding.
_EXACT = 1e-10
_HIGHEST_DEGREE = 8
_MOST_TERMS = 200
# A positive curve stays within this factor of its values.
_OVERSHOOT = 4
# With a leverage this close to 1, a run cannot be left out, and its residual is rounding.
_LEAST_SPARE = 1e-8


@pytree
class Polynomial:
    scaling: Scaling
    degree: int = static()

    def weights(self, mus: Float[Array, "query param"]) -> Float[Array, "query term"]:
        return monomials(self.scaling(mus), self.degree)


@pytree
class Curve:
    """A number that depends on the parameter: `basis.weights(mu) @ values`, or a constant.

    That product is the number's `power` (1, -1, or 0 for the logarithm), so that a period, a
    frequency and a power law can each be exact.
    """

    values: Float[Array, "..."]
    basis: Cardinal | Polynomial | None = None
    power: int = static(default=1)
    # Bounds on the power, which keep a positive number positive far from the data.
    bounds: Float[Array, " 2"] | None = None
    # Turns a cardinal's power function into the relative variance of the number.
    uncertainty: Any = None
    factor: Any = 1.0

    def __call__(self, mus: Float[Array, "query param"]) -> Any:
        if self.basis is None:
            return namespace(self, mus).broadcast_to(self.factor * self.values, (len(mus),))
        return self._lowered(self.basis.weights(mus) @ self.values)

    def held_out(self, params: Float[np.ndarray, "run param"], folds: Folds) -> Any:
        """An interpolating curve at each run, from the values outside its fold."""
        if not isinstance(self.basis, Cardinal):
            return self(params)
        return self._lowered(self.basis.test(folds).predicted(np.asarray(self.values)))

    def _lowered(self, values: Any) -> Any:
        xp = namespace(self, values)
        if self.bounds is not None:
            values = xp.clip(values, self.bounds[0], self.bounds[1])
        return self.factor * (xp.exp(values) if self.power == 0 else values**self.power)

    def times(self, factor: float) -> "Curve":
        return dataclasses.replace(self, factor=self.factor * factor)


class FittedCurve(NamedTuple):
    curve: Curve
    # Of each run's value when it is predicted from the others, relative to it.
    errors: Float[np.ndarray, " run"]


class _Transform(NamedTuple):
    """Values raised to a power, as `Curve` means it."""

    power: int
    values: Float[np.ndarray, " run"]
    # What makes their errors relative.
    sizes: Float[np.ndarray, " run"]
    bounds: Float[np.ndarray, " 2"] | None


def _transforms(values: np.ndarray) -> Iterator[_Transform]:
    if values.min() <= 0:
        yield _Transform(1, values, np.full(len(values), np.abs(values).max()), None)
        return
    limits = np.array([values.min() / _OVERSHOOT, values.max() * _OVERSHOOT])
    yield _Transform(0, np.log(values), np.ones(len(values)), np.log(limits))
    for power in (-1, 1):
        yield _Transform(power, values**power, values**power, np.sort(limits**power))


def _scales(params: np.ndarray) -> list[tuple[str, ...]]:
    """All that can be logarithmic, none, and each one alone."""
    able = wider_than(params, 1)
    masks = [able, able & False, *(able & row for row in np.eye(len(able), dtype=bool))]
    return list(dict.fromkeys(tuple("log" if x else "linear" for x in mask) for mask in masks))


def trend(params: np.ndarray, values: np.ndarray) -> FittedCurve:
    """The least-squares polynomial with the least leave-one-out error.

    It has fewer terms than there are runs, so what it misses shows in the runs, where validation
    sees it, instead of hiding between them.
    """
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        return FittedCurve(Curve(np.asarray(values.max())), np.zeros(len(values)))
    degrees = [
        k
        for k in range(2, _HIGHEST_DEGREE + 1)
        if tail_size(params, k) < min(len(params), _MOST_TERMS)
    ]
    rivals, scores, forms = [], [], []
    for degree, scales in itertools.product([1, *degrees], _scales(params)):
        if not determines(params, scales, degree):
            continue
        polynomial = Polynomial(fit_scaling(params, scales), degree)
        terms = np.asarray(polynomial.weights(params))
        inverse = np.linalg.pinv(terms, rtol=1e-10)
        spare = np.maximum(1 - (terms * inverse.T).sum(axis=1), _LEAST_SPARE)
        for power, raised, sizes, bounds in _transforms(values):
            errors = (raised - terms @ (inverse @ raised)) / sizes / spare * (power or 1)
            found = np.log(np.abs(errors).mean() + _EXACT) + margins.by_chance(len(params)) * (
                degree - 1
            )
            curve = Curve(inverse @ raised, polynomial, power, bounds)
            rivals.append(FittedCurve(curve, errors))
            scores.append(found)
            forms.append((degree, (scales, power)))
    # On a grid, a degree that takes every level of a parameter fits the runs on any scales. It may
    # only refine the power law, or a form that is far better at a lower degree.
    most = min((x.most_degree or 1 for x in design_of(params).levels), default=_HIGHEST_DEGREE)
    tested = [(x, form) for (degree, form), x in zip(forms, scores, strict=True) if degree <= most]
    usual = min(pair for pair in tested if pair[1] == forms[0][1])
    chosen = race_of([usual, min(tested)], [usual[0], min(tested)[0]], margins.GAIN_OF_SEARCH)
    allowed = [degree <= most or form == chosen[1] for degree, form in forms]
    # Rounded, so that the simpler of two equals wins.
    return rivals[int(np.argmin(np.where(allowed, np.round(scores, 2), np.inf)))]


def interpolating(
    params: np.ndarray, values: np.ndarray, thorough: bool = False, tuned: bool = False
) -> FittedCurve:
    """A curve through the values. A `thorough` search may also smooth them, and a `tuned` one
    gives each parameter a length and a power."""
    curve, errors = trend(params, values)
    if np.abs(errors).max() < _EXACT:
        return FittedCurve(curve, np.zeros(len(values)))
    transforms = list(_transforms(values))
    targets = [thinned(compress(params, [x.values[:, None]], x.sizes)) for x in transforms]
    rbfs = [tuned_rbf(x, thorough) if tuned else choose_rbf(x, thorough).rbf for x in targets]
    # The logarithm comes first, and stays unless another power is clearly better.
    scores = list(map(score, rbfs, targets))
    margin = margins.by_chance(len(params)) / 2
    best = race_of(range(len(scores)), scores, lambda leader, _: margin * (leader == 0))
    power, raised, sizes, bounds = transforms[best]
    cardinal = rbfs[best]._cardinal(params)
    to_errors, variances = cardinal.leave_one_out()
    errors = np.where(np.isfinite(variances), to_errors @ raised / sizes, 0.0)
    curve = Curve(raised, cardinal, power, bounds, np.mean(errors**2 / variances))
    return FittedCurve(curve, errors * (power or 1))
