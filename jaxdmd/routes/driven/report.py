"""The errors that the folds of a driven fit showed, and the report of them."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from ...data.labels import Labels
from ...data.snapshots import Snapshots
from ...encoding.basis import Reduced
from ...numerics.backend import squared
from ...uncertainty.report import UNTRUSTED, Validation
from ...utils.formatting import percent
from .folds import Folds
from .records import Records
from .regression import Completed
from .search import held_out_sums
from .trial import Trial
from .uncertainty import POOR_MODEL

# Of the variance of white noise, the share that counts as error. A prediction is compared with
# the noisy signal or with the true one, and this is within a factor of a few of both.
_OF_NOISE = 0.25
# Of what the held-out errors exceed the final ones by, the share that applies to every query.
# The folds' own deviations stand for the rest, where it is.
_OF_HELD_OUT = 0.25
# A coarse grid is worth a note from this error on.
_NOTABLE = 0.01


@dataclasses.dataclass(frozen=True)
class FoldErrors:
    """Mean squares in the coordinates, which have unit size."""

    # From several states, and from one.
    by_fold: Float[np.ndarray, "fold start coordinate"]
    rows: Float[np.ndarray, " fold"]
    held_out: Float[np.ndarray, " coordinate"]
    white: Float[np.ndarray, " coordinate"]
    final: Float[np.ndarray, " coordinate"]
    resampling: Float[np.ndarray, " coordinate"]
    alone: Float[np.ndarray, " coordinate"]

    @classmethod
    def of(cls, records: Records, members: list[Trial], finals: list[Completed]) -> "FoldErrors":
        tested, weights = members[0].tested, records.basis.sizes**2
        rows, sums = np.array([x.rows for x in tested]), held_out_sums(members)
        held_out = sums[:, 0].sum(axis=0) / rows.sum() / weights
        final = np.mean([x.squares for x in finals], 0)
        white = sum(x.white for x in tested) / rows.sum() / weights
        white = np.minimum(white, np.minimum(held_out, final))
        pieces = sum(len(fold.pieces) for fold in members[0].folds.folds)
        alone = np.maximum((sums[:, -1] - sums[:, 0]).sum(axis=0), 0) / pieces / weights
        by_fold = sums / rows[:, None, None] / weights
        return cls(by_fold, rows, held_out, white, final, records.resampling, alone)

    def beyond_noise(self, squares: np.ndarray) -> np.ndarray:
        return np.maximum(squares - self.white, 0) + _OF_NOISE * self.white + self.resampling

    @property
    def measured(self) -> Float[np.ndarray, " coordinate"]:
        return self.beyond_noise(
            self.final + _OF_HELD_OUT * np.maximum(self.held_out - self.final, 0)
        )


def report_of(
    data: Snapshots,
    reduced: Reduced,
    records: Records,
    folds: Folds,
    errors: FoldErrors,
    unsettled: bool,
) -> tuple[Validation, list[str]]:
    groups = Labels.of(data).groups(data.channels)
    by_field = groups.sums(squared(records.basis.decoder)).T
    missed = groups.sums(reduced.missed[None])[0]
    # A field at rest is measured against rounding errors of the others.
    variations = np.maximum(by_field @ records.in_time, 1e-12 * by_field.sum(axis=1).max())

    def of_fields(squares: np.ndarray, floor: Any = missed) -> list[float]:
        return np.sqrt((by_field @ squares + floor) / variations).tolist()

    def relative(squares: np.ndarray, floor: Any = missed) -> float:
        return float(np.max(of_fields(squares, floor)))

    # The error of the start that a query is told to give.
    squares = errors.by_fold[:, 0 if unsettled else -1]
    typical = errors.beyond_noise(np.average(squares, axis=0, weights=errors.rows))
    expected, warnings = relative(typical), []
    noise = relative(errors.white, 0)
    by_fold = tuple(relative(errors.beyond_noise(x)) for x in squares)
    held = folds.kind.replace("points", "parameter points")
    notes = [*data.notes, f"Validated by free simulation of held-out {held}."]
    if (coarse := relative(errors.resampling, 0)) > _NOTABLE:
        notes.append(
            f"The runs were put on one even step of {records.step:g}, which misses "
            f"{percent(coarse, 2)} of their variation. Sample them evenly to avoid that."
        )
        warnings.append(notes[-1])
    if not expected <= UNTRUSTED:
        warnings.append(
            f"{POOR_MODEL.problem}: its free simulation of held-out data misses "
            f"{percent(expected, 2)} of the variation. {POOR_MODEL.remedy} See error_estimate."
        )
    named = zip(groups.names, of_fields(typical), strict=True)
    report = Validation(
        expected=expected,
        expected_worst=max(by_fold),
        suspects=(),
        routes=(),
        leave_one_out=by_fold,
        backtest=(),
        combined=(),
        trusted_until=(),
        basis=reduced.loss,
        noise=noise,
        notes=tuple(notes),
        expected_by_field=tuple(pair for pair in named if pair[0]),
    )
    return report, warnings
