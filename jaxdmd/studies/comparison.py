"""The result of `validate`."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from ..utils.formatting import counted, percent, relative_error
from .display import Result, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_FIELDS = 16


@dataclasses.dataclass(frozen=True, eq=False)
class Scores(Result):
    """NaN stands where there is nothing to compare, and in a ratio to a truth that does not vary.
    A prediction that is not finite has an infinite error.

    Attributes:
        error: `metrics.variation_error`: the error's 2-norm over that of the truth's variation.
        estimate: the same ratio for `error_estimate`.
        rms, largest: of the error's magnitude, in the data's units.
        coverage: the share of values whose error is at most twice its estimate.
    """

    error: Float[np.ndarray, "*run field"]
    estimate: Float[np.ndarray, "*run field"]
    rms: Float[np.ndarray, "*run field"]
    largest: Float[np.ndarray, "*run field"]
    coverage: Float[np.ndarray, "*run field"]


@dataclasses.dataclass(frozen=True, eq=False)
class Parity(Result):
    """A random sample of a field's values, which includes the one with the largest error."""

    truth: Inexact[np.ndarray, " value"]
    prediction: Inexact[np.ndarray, " value"]
    sigma: Float[np.ndarray, " value"]
    run: Int[np.ndarray, " value"]

    def _points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Truth, prediction, sigma, and whether the error passes twice that. A complex value is two
        points, for its real and its imaginary part."""
        truth, prediction, sigma = self.truth, self.prediction, self.sigma
        beyond = np.abs(truth - prediction) > 2 * sigma
        if not np.iscomplexobj(prediction):
            return truth, prediction, sigma, beyond
        truth, prediction = (np.append(x.real, x.imag) for x in (truth, prediction))
        return truth, prediction, np.tile(sigma, 2), np.tile(beyond, 2)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """A model's errors on test runs.

    Attributes:
        field_names, run_names: labels. Channels outside all fields are scored together, and each of
            up to 16 selected channels by itself.
        by_field: the `Scores` of all runs together, `(fields,)`.
        by_run: those of each run, `(runs, fields)`.
        worst_run: for each field, the run with the largest `error`, or failing that `rms`.
        parity: for each field, the vectors `truth`, `prediction`, `sigma` and `run`: a seeded
            sample of up to 2,000 values, and the one with the largest error.
        seen: whether a run is known to repeat a training run.
        outside: whether its parameters lie outside the model's `bounds`.
        left_out: how many of its times lie outside `time_range`.
        notes: what a reader of the scores must know.
    """

    field_names: tuple[str, ...]
    run_names: tuple[str, ...]
    by_field: Scores
    by_run: Scores
    worst_run: Int[np.ndarray, " field"]
    parity: tuple[Parity, ...]
    seen: Bool[np.ndarray, " run"]
    outside: Bool[np.ndarray, " run"]
    left_out: Int[np.ndarray, " run"]
    notes: tuple[str, ...]

    def plot(self, field: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Prediction against truth, with a panel for each field. `ax` takes a single one. Like the
        printed table, it shows the 16 worst of more fields."""
        from ..plot.parity import draw_parity, panels

        if field is not None and field not in self.field_names:
            raise ValueError(
                f"There is no field {field!r}. Give one of {list(self.field_names[:_MOST_FIELDS])}."
            )
        chosen = self._shown() if field is None else [self.field_names.index(field)]
        figure, axes = panels(len(chosen), ax)
        for index, own in zip(chosen, axes, strict=True):
            sample, error = self.parity[index], self.by_field.error[index]
            title = self.field_names[index] + f": error {_relative(error)}" * (not np.isnan(error))
            draw_parity(own, *sample._points(), title)
        return figure

    def __repr__(self) -> str:
        head = ["field", "error", "estimate", "within 2 sigma", "rms", "largest", "worst run"]
        shown = self._shown()
        more = len(self.field_names) - len(shown)
        return table(
            f"Errors on {counted(len(self.run_names), 'test run')}, as a share of the variation "
            "and in the data's units",
            [head, *map(self._row, shown)],
            [f"{counted(more, 'more field')}, with smaller errors"] * (more > 0) + list(self.notes),
        )

    def _shown(self) -> list[int]:
        """Of many fields, the worst."""
        return sorted(np.argsort(-self.by_field.error, kind="stable")[:_MOST_FIELDS].tolist())

    def _row(self, field: int) -> list[str]:
        scores, run = self.by_field, self.worst_run[field]
        if np.isnan(scores.rms[field]):
            return [self.field_names[field], *"-" * 6]
        worst, coverage = self.by_run.error[run, field], scores.coverage[field]
        return [
            self.field_names[field],
            _relative(scores.error[field]),
            _relative(scores.estimate[field]),
            "-" if np.isnan(coverage) else percent(coverage),
            f"{scores.rms[field]:.3g}",
            f"{scores.largest[field]:.3g}",
            self.run_names[run] + f": {_relative(worst)}" * (not np.isnan(worst)),
        ]


def _relative(share: float) -> str:
    return "-" if np.isnan(share) else relative_error(share)
