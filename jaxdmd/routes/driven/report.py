"""The errors that the folds of a driven fit showed, and the report of them."""

import dataclasses

import numpy as np
from jaxtyping import Float

from ...data.labels import Labels
from ...data.snapshots import Snapshots
from ...encoding.basis import Reduced
from ...numerics.backend import squared
from ...uncertainty.report import UNTRUSTED, Validation
from ...utils.formatting import percent
from .chaos import Chaos
from .committee import blended
from .excitation import fed_back
from .folds import Folds
from .records import Records
from .standings import agreement_of, held_out_sums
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
    """Mean squares in the channels."""

    # From several states, and from one.
    by_fold: Float[np.ndarray, "fold start channel"]
    rows: Float[np.ndarray, " fold"]
    held_out: Float[np.ndarray, " channel"]
    white: Float[np.ndarray, " channel"]
    final: Float[np.ndarray, " channel"]
    resampling: Float[np.ndarray, " channel"]
    alone: Float[np.ndarray, " channel"]
    # Of all channels, as a share of the runs' variation.
    overall: float

    @classmethod
    def of(
        cls, records: Records, members: list[AbstractTrial], finals: list[Completed]
    ) -> "FoldErrors":
        basis, rows = records.basis, np.array([x.rows for x in members[0].tested])
        sums, white = _in_channels(members)
        held_out = sums[:, 0].sum(axis=0) / rows.sum()
        # Training gives squares only by coordinate. They are shared out as the held-out ones are.
        shares, weights = held_out_sums(members)[:, 0].sum(0) / rows.sum(), squared(basis.decoder)
        final = np.mean([x.squares for x in finals], 0) @ weights
        final *= held_out / (shares / basis.sizes**2 @ weights + 1e-300)
        white = np.minimum(white / rows.sum(), np.minimum(held_out, final))
        pieces = sum(len(fold.pieces) for fold in members[0].folds.folds)
        alone = np.maximum((sums[:, -1] - sums[:, 0]).sum(axis=0), 0) / pieces
        by_fold, overall = sums / rows[:, None, None], float(shares.sum()) ** 0.5
        return cls(by_fold, rows, held_out, white, final, records.resampling, alone, overall)

    def beyond_noise(self, squares: np.ndarray) -> np.ndarray:
        return np.maximum(squares - self.white, 0) + _OF_NOISE * self.white + self.resampling

    def of_start(self, unsettled: bool) -> Float[np.ndarray, "mean_and_fold channel"]:
        """From the start that a query is told to give: on average, and then in each fold."""
        squares = self.by_fold[:, 0 if unsettled else -1]
        return self.beyond_noise(np.vstack([np.average(squares, 0, self.rows), squares]))

    @property
    def measured(self) -> Float[np.ndarray, " channel"]:
        return self.beyond_noise(
            self.final + _OF_HELD_OUT * np.maximum(self.held_out - self.final, 0)
        )


def _in_channels(
    members: list[AbstractTrial],
) -> tuple[Float[np.ndarray, "fold start channel"], Float[np.ndarray, " channel"]]:
    """The blend's squared errors, and the first member's white noise, summed over the rows. The
    folds are simulated again, as a search keeps the rows of the leading coordinates only."""
    basis, agreement, sums, white = members[0].records.basis, agreement_of(members), [], []
    for fold in range(len(members[0].tested)):
        errors, steps = zip(
            *(x.held_out_errors(x.tested[fold].model, fold) for x in members), strict=True
        )
        sums.append([basis.squares(x / basis.sizes) for x in blended(np.array(errors), agreement)])
        white.append(np.minimum(basis.squares(steps[0] / basis.sizes) / 2, sums[-1][0]))
    return np.array(sums), np.sum(white, axis=0)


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
    of_fields = relative_errors(errors.of_start(unsettled) + reduced.missed, *sizes)
    expected, worst, by_field = expected_of(of_fields, groups)
    others = np.array([errors.white, errors.resampling])
    noise, coarse = relative_errors(others, *sizes).max(axis=1).tolist()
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
