"""The dictionaries that a search tries: of the state and the controls, and of the parameters."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..rbf.design import level_labels
from ..rbf.scaling import wider_than
from .settings import MOST_DEGREE, GeneratorDMD

# Before the runs are seen, each further factor is taken to matter half as much.
PER_FACTOR = 4.0
# Over a smaller ratio, a parameter's logarithm is nearly a straight line.
_WIDE = 2.0


class Table(NamedTuple):
    """The factors of each product, as `Terms` or `Coefficients` index them."""

    products: tuple[tuple[int, ...], ...]

    def factors(self, count: int | None = None) -> Int[np.ndarray, "order product"]:
        """Padded to `count` with products that are zero, and then also to the highest degree."""
        order = max(*map(len, self.products), MOST_DEGREE if count else 1)
        rows = [*self.products, *[(1,)] * ((count or 0) - len(self.products))]
        return np.array([row + (0,) * (order - len(row)) for row in rows], np.int32).T

    @property
    def penalties(self) -> Float[np.ndarray, " product"]:
        return PER_FACTOR ** np.array([len(row) for row in self.products], float)


def term_table(dmd: GeneratorDMD, states: int, controls: int, most: int) -> Table | None:
    """None if it would have more than `most` terms."""
    count = states + controls
    plain, limited = list(range(2, 2 + count)), list(range(2 + count, 2 + 2 * count))
    first = 2 + 2 * count
    # Of a rate, the sine means nothing.
    angles = range(first, first + states // (dmd.order or 1)) if dmd.angles else ()
    extra = [*angles, *(k + states for k in angles)]
    signs = range(first + 2 * states, first + 3 * states) if dmd.friction else ()
    higher = _monomials(
        limited[: states if dmd.control_affine else None] + extra, range(2, (dmd.degree or 1) + 1)
    )
    rows = itertools.chain([()], ((k,) for k in [*plain, *extra, *signs]), higher)
    # The square of a cosine follows from that of the sine.
    rows_kept = (x for x in rows if all(x.count(k + states) < 2 for k in angles))
    found = tuple(itertools.islice(rows_kept, most + 1))
    return Table(found) if len(found) <= most else None


def coefficient_tables(
    mus: Float[np.ndarray, "run param"], degree: int | None = None
) -> Iterator[tuple[int, Table]]:
    """By rising degree, as far as the runs determine them. A physical constant mostly multiplies
    or divides a term, so reciprocals come with the parameters themselves."""
    count, points = mus.shape[1], len(np.unique(mus, axis=0))
    highest = [int(level_labels(column).max()) for column in mus.T]
    keeps_sign, wide = wider_than(mus, 1), wider_than(mus, _WIDE)
    for power in range(MOST_DEGREE + 1) if degree is None else [degree]:
        rows = [
            row
            for row in _monomials(list(range(count)), range(power + 1))
            if all(row.count(k) <= highest[k] for k in row)
        ]
        if degree is None and (len(rows) > points or max(map(len, rows)) < power):
            return
        linear = tuple(tuple(1 + k for k in row) for row in rows)
        yield power, Table(linear)
        spare = [k for k in range(count) if keeps_sign[k] and highest[k] > power]
        if power in (1, 2) and spare and len(rows) + len(spare) < points:
            yield power, Table(linear + tuple((1 + 2 * count + k,) for k in spare))
        if power and wide.any():
            yield power, Table(tuple(tuple(1 + k + count * wide[k] for k in x) for x in rows))


def _monomials(entries: list[int], degrees: range) -> Iterator[tuple[int, ...]]:
    for degree in degrees:
        yield from itertools.combinations_with_replacement(entries, degree)
