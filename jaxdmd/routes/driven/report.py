"""The errors that the folds of a driven fit showed, and the report of them."""

import dataclasses

import numpy as np
from jaxtyping import Float

from ...data.labels import Labels
from ...data.snapshots import Snapshots
from ...encoding.basis import Reduced
from ...uncertainty.report import UNTRUSTED, Validation
from ...utils.formatting import percent
from .chaos import Chaos
from .excitation import fed_back
from .folds import Folds
from .records import Records
from .standings import held_out_sums
from .testing import AbstractTrial, Completed
from .uncertainty import POOR_MODEL, expected_of, relative_errors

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
    def of(
        cls, records: Records, members: list[AbstractTrial], finals: list[Completed]
    ) -> "FoldErrors":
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

    def of_start(self, unsettled: bool) -> Float[np.ndarray, "mean_and_fold coordinate"]:
        """From the start that a query is told to give: on average, and then in each fold."""
        squares = self.by_fold[:, 0 if unsettled else -1]
        return self.beyond_noise(np.vstack([np.average(squares, 0, self.rows), squares]))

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
    chaos: Chaos | None,
) -> tuple[Validation, list[str]]:
    groups = Labels.of(data).groups(data.channels)
    sizes = records.in_time, np.asarray(records.basis.decoder), groups
    of_fields = relative_errors(errors.of_start(unsettled), reduced.missed, *sizes)
    expected, worst, by_field = expected_of(of_fields, groups)
    others = np.array([errors.white, errors.resampling])
    noise, coarse = relative_errors(others, 0 * reduced.missed, *sizes).max(axis=1).tolist()
    held = folds.kind.replace("points", "parameter points")
    notes = [*data.notes, f"Validated by free simulation of held-out {held}."]
    warnings = []
    if chaos:
        first, end = folds.folds[0].pieces[0]
        growth, horizon, judged = records.step * np.array([*chaos[::-1], end - first])
        notes.append(
            f"The system is chaotic: an error grows e-fold in {growth:.2g}, and a run can be "
            f"predicted for about {horizon:.2g}. The expected error is that of the first "
            f"{judged:.2g}. Later on a prediction is a typical run, and not the true one."
        )
    for control in fed_back(records)[:1].tolist():
        label = repr(data.control_names[control]) if data.control_names else control
        notes.append(
            f"Control {label} follows from the states, as under feedback. The model may then be "
            "the inverse of the controller, and wrong for any other signal, which error_estimate "
            "does not show. Add runs with a changing set point, or with a signal added to the "
            "control."
        )
        warnings.append(notes[-1])
    if coarse > _NOTABLE:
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
    report = Validation(
        expected=expected,
        expected_worst=worst,
        suspects=(),
        routes=(),
        leave_one_out=tuple(of_fields[1:].max(axis=1).tolist()),
        backtest=(),
        combined=(),
        trusted_until=(),
        basis=reduced.loss,
        noise=noise,
        notes=tuple(notes),
        expected_by_field=by_field,
    )
    return report, warnings
