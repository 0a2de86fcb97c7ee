"""Where the design has no runs, from its geometry alone.

No test on the runs can show the effect of a term that vanishes at all of them: `x - y` for runs on
a diagonal, `x y` where one parameter is varied at a time, `x^2 - 1` for two levels. These
polynomials are found here, and their size at a query says how far it lies off the design.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..numerics.backend import Array, namespace
from ..rbf.design import latin_hypercube, level_labels
from ..rbf.scaling import Scaling, fit_scaling, monomials, natural_scales
from ..utils.pytree import pytree

# A polynomial vanishes at the runs if it stays below this share of its largest value in the box.
_VANISHES = 0.1
# Between the runs it may be this many times larger than at them.
_MARGIN = 1.5
# Some conic passes through any five runs, so only through many more does it mean anything.
_LEAST_FOR_CONIC = 8
_BOX_POINTS = 256


class Kind(NamedTuple):
    # The effect to expect where the polynomial is largest, over the spread between the runs.
    effect: float
    # The share of that largest value beyond which a query is off the design.
    limit: float


# An unseen direction is taken to matter as much as the seen ones do from their middle to their
# ends, and an interaction a fifth of that.
_DIRECTION, _INTERACTION = Kind(2.0, 0.05), Kind(0.4, 0.25)
# A parameter that is zero in all runs has no scale, so any other value counts as far.
_NO_SCALE = 1e-12


@pytree
class Gaps:
    """Quadratics that vanish at the runs, each scaled to reach 1 in their box."""

    scaling: Scaling
    coefficients: Float[Array, "term polynomial"]
    # What each reaches on the design, and beyond which excess a query is off it.
    margins: Float[Array, " polynomial"]
    limits: Float[Array, " polynomial"]
    # What an excess of 1 adds to the factor.
    weights: Float[Array, " polynomial"]

    def excess(self, mus: Float[Array, "query param"]) -> Float[Array, "query polynomial"]:
        xp = namespace(self, mus)
        values = monomials(self.scaling(mus), 2) @ self.coefficients
        return xp.clip(xp.abs(values) - self.margins[None], 0, 1)

    def factor(self, mus: Float[Array, "query param"]) -> Float[Array, " query"]:
        return self.excess(mus) ** 2 @ self.weights

    def contain(self, mus: Float[Array, "query param"]) -> Any:
        return (self.excess(mus) > self.limits[None]).any(axis=1)


class Coverage(NamedTuple):
    """Factors on two guesses at what is unseen; None where the design leaves no such gap."""

    # On the variance between the runs.
    of_spread: Gaps | None
    # On the square of the runs themselves: a parameter that moves by a tenth in a direction that
    # was never varied may well change the response by a tenth, however alike the runs are.
    of_size: Gaps | None


class _Vanishing(NamedTuple):
    coefficients: Float[np.ndarray, " term"]
    margin: float
    limit: float
    weight: float


def coverage(
    params: Float[np.ndarray, "run param"], scaling: Scaling, bends: Float[np.ndarray, " param"]
) -> Coverage:
    """`bends` is the effect to expect of each parameter's square, if it has only two levels."""
    if scaling.has_powers or scaling.shifts is not None:
        # Powers that were fitted would bend a straight row of runs.
        scaling = fit_scaling(params, natural_scales(params))
    low, spans = np.asarray(scaling.low), np.asarray(scaling.spans())
    magnitudes = np.where(scaling.logged, 1.0, np.maximum(np.abs(low), np.abs(low + spans)))
    # A parameter that never varied is measured against its value.
    widths = np.where(spans > 0, spans, np.maximum(magnitudes, _NO_SCALE))
    scaling = dataclasses.replace(scaling, inverse_span=1 / widths)
    unit, dimension = np.asarray(scaling(params)), params.shape[1]
    box = latin_hypercube(_BOX_POINTS, dimension)
    at_runs, in_box = monomials(unit, 2), monomials(np.vstack([box, box.round()]), 2)
    factors = itertools.combinations_with_replacement(range(-1, dimension), 2)
    columns = {tuple(k for k in pair if k >= 0): index for index, pair in enumerate(factors)}

    def vanishing(term: Any, others: list[Any], kind: Kind) -> list[_Vanishing]:
        """The term less its least-squares fit by the others, if that leaves nothing."""
        coefficients, rest = np.zeros(len(columns)), [columns[x] for x in ((), *others)]
        coefficients[columns[term]] = 1
        coefficients[rest] = -np.linalg.lstsq(at_runs[:, rest], at_runs[:, columns[term]], 1e-9)[0]
        coefficients /= np.abs(in_box @ coefficients).max()
        left = np.abs(at_runs @ coefficients).max()
        found = _Vanishing(coefficients, _MARGIN * left, kind.limit, kind.effect**2)
        return [found] if left < _VANISHES else []

    of_spread, of_size, free = [], [], list[int]()
    for i in range(dimension):
        # Whether this parameter follows from the free ones before it, or is constant.
        found = vanishing((i,), [(k,) for k in free] if spans[i] else [], _DIRECTION)
        relative = widths[i] / magnitudes[i] if spans[i] else 1.0
        of_size += [x._replace(weight=min(relative, 1.0) ** 2) for x in found]
        of_spread += found if spans[i] else []
        free += [] if found else [i]
    two_levels = [i for i in free if len(free) > 1 and level_labels(unit[:, i]).max() == 1]
    for i in two_levels:
        # Between two levels a query is still an interpolation, so it is never off the design.
        of_spread += vanishing((i, i), [(i,)], Kind(bends[i], np.inf))
    for pair in itertools.combinations(free, 2):
        conics = len(params) >= _LEAST_FOR_CONIC
        squares = [(i, i) for i in pair if conics and i not in two_levels]
        tries = (vanishing(*terms, _INTERACTION) for terms in _terms(pair, squares))
        of_spread += next(filter(None, tries), [])
    return Coverage(_gaps(scaling, of_spread), _gaps(scaling, of_size))


def _terms(pair: tuple[int, int], squares: list[Any]) -> Iterator[tuple[Any, list[Any]]]:
    """Each quadratic term in two parameters, with those before it."""
    terms = [pair[:1], pair[1:], pair, *squares]
    return ((terms[index], terms[:index]) for index in range(2, len(terms)))


def _gaps(scaling: Scaling, found: list[_Vanishing]) -> Gaps | None:
    if not found:
        return None
    coefficients, margins, limits, weights = map(np.array, zip(*found, strict=True))
    return Gaps(scaling, coefficients.T, margins, limits, weights)
