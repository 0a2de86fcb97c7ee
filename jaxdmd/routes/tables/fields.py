"""Each field with an interpolation of its own, of its runs as they are or of their shapes."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Inexact

from ...alignment.curves import Curve
from ...data.runs import sizes
from ...encoding.sizes import FieldBasis, Sized, ways_to_size
from ...numerics.backend import Array, namespace, squared
from ...numerics.sampling import blend_parts
from ...rbf import RBF, Cardinal
from ...rbf.design import Design, Folds, level_labels
from ...rbf.likelihood import tuned_rbf
from ...rbf.loss import typical
from ...rbf.scaling import wider_than
from ...rbf.scoring import Rival
from ...rbf.targets import Targets, compress, thinned
from ...selection import margins
from ...selection.race import race_of
from ...uncertainty.report import UNTRUSTED
from ...utils.checks import is_traced
from ...utils.pytree import pytree, static
from ..aligned.candidate import FieldTest
from ..aligned.errors import size_ratios
from ..aligned.held_out import Table

# More fields than this share one interpolation, as each costs a search and a term of the estimate.
MOST_FIELDS = 16
# A size may pass those of the runs by their own ratio, and by this factor.
_OVERSHOOT = 2.0
# What differs between the runs by less than this share of their variation needs no search.
_ALIKE = 1e-9
# A part with less than this share of the worst part's error gets no term in the estimate.
_NOTABLE = 0.01


@pytree
class FieldWeights:
    """`origin(mu) + size(mu) sum_k w_k(mu) (run_k - origin_k) / size_k`, in some coordinates."""

    first: int = static()
    stop: int = static()
    cardinal: Cardinal
    # All three are None for runs that are interpolated as they are.
    size: Curve | None = None
    origin: Cardinal | None = None
    origins: Inexact[Array, "run own"] | None = None

    def of_runs(self, mu: Float[Array, " param"]) -> Float[Array, " run"]:
        return (self.cardinal.weights(mu[None]) * size_ratios(self.size, mu[None]))[0]

    def from_origin(
        self, values: Inexact[Array, "time own"], mu: Float[Array, " param"], weights: Any
    ) -> Inexact[Array, "time own"]:
        """`values` are the runs' sum with the `weights` of `of_runs`."""
        if self.origin is None:
            return values
        return values + (self.origin.weights(mu[None]) - weights[None]) @ self.origins

    def decoded(self, matrix: Inexact[Array, "rank channel"], first: int, stop: int) -> Self:
        """For the channels from `first` to `stop`, which lie in this field."""
        own = matrix[self.first : self.stop, first:stop]
        origins = None if self.origins is None else self.origins @ own
        return dataclasses.replace(self, first=first, stop=stop, origins=origins)

    @np.errstate(all="ignore")
    def held_out(self, runs: Table, design: Design, folds: Folds) -> tuple[Table, list[FieldTest]]:
        """The residuals of the field's own columns; and the tests of the parts that matter to them,
        the worst first. Each part has errors in places of its own."""
        test, columns = self.cardinal.test(folds), slice(self.first, self.stop)
        if self.size is None or self.origin is None or self.origins is None:
            residuals = np.tensordot(test.to_errors, runs, 1)
            return residuals, [FieldTest(columns, test, residuals)]
        assert isinstance(self.size.basis, Cardinal)
        own, predicted = (
            x[:, None, None]
            for x in (np.exp(self.size.values), self.size.held_out(design.points, folds))
        )
        shapes, of_origin = (runs - self.origins[:, None]) / own, self.origin.test(folds)
        missed = np.tensordot(test.to_errors, shapes, 1)
        offsets = np.broadcast_to((of_origin.to_errors @ self.origins)[:, None], runs.shape)
        parts = predicted * missed, (own - predicted) * shapes, offsets
        tests = (
            FieldTest(columns, test, missed, self.size),
            # A size is interpolated by its logarithm, and so is wrong by a factor.
            FieldTest(
                columns, self.size.basis.test(folds), np.log(own / predicted) * shapes, self.size
            ),
            FieldTest(columns, of_origin, offsets),
        )
        squares = np.nan_to_num([squared(part).sum() for part in parts], nan=np.inf)
        order = np.argsort(-squares, kind="stable")
        notable = [tests[k] for k in order[1:] if squares[k] > _NOTABLE**2 * squares.max()]
        return parts[0] + parts[1] + parts[2], [tests[order[0]], *notable]


def blend_fields(
    fields: tuple[FieldWeights, ...],
    table: Inexact[Array, "run padded rank"],
    mu: Float[Array, " param"],
    positions: Float[Array, " time"],
) -> Inexact[Array, "time rank"]:
    xp, weights = namespace(fields, table, mu, positions), [x.of_runs(mu) for x in fields]
    sums = blend_parts(
        xp.stack(weights), table, [slice(x.first, x.stop) for x in fields], positions
    )
    parts = zip(fields, sums, weights, strict=True)
    return xp.concatenate([field.from_origin(x, mu, own) for field, x, own in parts], axis=1)


def decoded_fields(
    fields: tuple[FieldWeights, ...], matrix: Inexact[Array, "rank channel"]
) -> tuple[FieldWeights, ...] | None:
    """For the table times `matrix`: one for each stretch of channels that lie in one field. None if
    those are not known, or too many."""
    owners = np.zeros(matrix.shape[1], int)
    if len(fields) > 1:
        if is_traced(matrix):
            return None
        used = np.array([np.asarray(matrix)[x.first : x.stop].any(axis=0) for x in fields])
        if (used.sum(axis=0) > 1).any():
            return None
        owners = used.argmax(axis=0)
    edges = [0, *(np.flatnonzero(np.diff(owners)) + 1).tolist(), len(owners)]
    if len(edges) - 1 > MOST_FIELDS:
        return None
    return tuple(fields[owners[a]].decoded(matrix, a, b) for a, b in itertools.pairwise(edges))


class Field(NamedTuple):
    weights: FieldWeights
    # The logarithm of its held-out error.
    score: float


@dataclasses.dataclass(frozen=True)
class FieldSearch:
    design: Design
    # Of the table: the typical window, and all that is wanted.
    windows: list[slice]
    steady: bool

    def fields(self, basis: FieldBasis, table: Table, shared: Cardinal) -> list[Field] | None:
        """None if no field gains clearly over the `shared` interpolation."""
        found, alone = [], len(basis.columns) == 1
        for columns, level in zip(basis.columns, basis.levels, strict=True):
            plain = FieldWeights(columns.start, columns.stop, shared)
            found.append(self._best(table @ basis.embedding[:, columns], plain, level, alone))
        return found if any(x.weights.cardinal is not shared for x in found) else None

    def targets(self, runs: Table, variations: Float[np.ndarray, " run"]) -> Targets:
        parts = [
            runs[:, x].reshape(len(runs), -1) / (x.stop - x.start) ** 0.5 for x in self.windows
        ]
        return thinned(compress(self.design.points, parts, variations))

    def _best(self, runs: Table, plain: FieldWeights, level: np.ndarray, alone: bool) -> Field:
        observed = runs[:, self.windows[0]]
        variations = sizes(list(observed))

        def rivals() -> Iterator[FieldWeights]:
            if not alone:
                yield dataclasses.replace(
                    plain, cardinal=self._tuned(self.targets(runs, variations))
                )
            for way in ways_to_size(self.design.points, observed, level if self.steady else None):
                yield from self._sized(plain, runs, variations, way)

        first = Field(plain, self._score(plain, runs, variations))
        if first.score < np.log(margins.GOOD_ENOUGH):
            return first
        found = [Field(x, self._score(x, runs, variations)) for x in rivals()]
        best = min(found, key=lambda field: field.score, default=first)
        return race_of([first, best], [first.score, best.score], margins.by_chance(len(runs)))

    def _sized(
        self, plain: FieldWeights, runs: Table, variations: Float[np.ndarray, " run"], way: Sized
    ) -> Iterator[FieldWeights]:
        """None if the sizes cannot be predicted. Their logarithm then has a cliff, as at a
        threshold, and a kernel that is tuned to that is far too sure of itself elsewhere."""
        origins, own = way
        logs, shapes = np.log(own), (runs - origins[:, None]) / own[:, None, None]
        points, targets = self.design.points, self._of_values(logs[:, None], variations / own)
        of_size = _as_power_law(tuned_rbf(targets), points)._cardinal(points)
        to_errors, variances = of_size.leave_one_out()
        if np.sqrt(np.mean((np.isfinite(variances) * (to_errors @ logs)) ** 2)) > UNTRUSTED:
            return

        def chosen(values: Any, against: np.ndarray, targets: Callable[..., Targets]) -> Cardinal:
            alike = np.abs(values - values[0]).max() < _ALIKE * against.min()
            return of_size if alike else self._tuned(targets(values, against))

        room = np.ptp(logs) + np.log(_OVERSHOOT)
        yield dataclasses.replace(
            plain,
            cardinal=chosen(shapes, variations / own, self.targets),
            size=Curve(logs, of_size, 0, np.array([logs.min() - room, logs.max() + room])),
            origin=chosen(origins, variations, self._of_values),
            origins=origins,
        )

    def _of_values(self, values: np.ndarray, against: Float[np.ndarray, " run"]) -> Targets:
        return thinned(compress(self.design.points, [values], against))

    def _tuned(self, targets: Targets) -> Cardinal:
        return tuned_rbf(targets)._cardinal(self.design.points)

    def _score(self, weights: FieldWeights, runs: Table, variations: np.ndarray) -> float:
        squares = np.zeros((len(self.windows), len(runs)))
        for folds in self.design.tests:
            residuals, (field, *_) = weights.held_out(runs, self.design, folds)
            counts = np.isfinite(field.test.variances) | (folds.parameter is None)
            energies = squared(residuals).sum(axis=2)
            squares += counts * np.array([energies[:, x].mean(axis=1) for x in self.windows])
        return float(np.nan_to_num(typical(np.sqrt(squares) / variations), nan=np.inf))


def _as_power_law(rbf: RBF, points: Float[np.ndarray, "point param"]) -> RBF:
    """Between two levels nothing tests a size. A power law holds a proportion, and an exponential
    does not."""
    untested = wider_than(points, 1) & np.array([level_labels(x).max() == 1 for x in points.T])
    pairs = zip(untested, Rival.of(rbf, points).scales, strict=True)
    return dataclasses.replace(rbf, scale=tuple("log" if logged else own for logged, own in pairs))
