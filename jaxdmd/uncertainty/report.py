"""What validation found, as a user reads it."""

import dataclasses

import numpy as np
from jaxtyping import Float

from ..utils.formatting import percent, told_apart
from .estimate import Cause, Expected

# The relative error beyond which a prediction is of little use.
UNTRUSTED = 0.2
# A prediction that hardly varies is measured against this share of the runs' standard deviation.
LEAST_VARIATION = 0.5
# Variation below this share of a channel's value is rounding.
ROUNDING = 1e-9


@dataclasses.dataclass(frozen=True)
class Validation:
    """Errors on the training runs, each the 2-norm over that of the run's variation in time.

    Attributes:
        expected: the error to expect at a new parameter up to `until`, in the worst field: the
            rms of the estimate over the part of the range that the runs cover.
        expected_worst: the same where it is largest.
        suspects: the runs that disagree with their neighbours far more than the others do.
        routes: for each route that took part, its name and its expected error, or why it has none.
        leave_one_out: of each run's window, predicted from the other runs. Runs on the edge of
            the range are then extrapolated, so most queries do better.
        backtest: of the last fifth of each run, forecast from the rest. On the interpolate-first
            route, that of an interpolated run beside it. 0 where no run is forecast.
        combined: of each run up to `until`, predicted from the others, against its own forecast.
        trusted_until: for each run, until when the expected error, counted from the start, is
            below 20 % halfway to its nearest neighbour.
        basis: what the basis misses.
        noise: white noise that was found and removed.
        notes: what was done to the data.
        expected_by_field: for each field, its name and its own `expected`. Empty in a model that
            0.2 saved.

    After `select`, the expected errors describe the selected channels, and the rest the fit to all.
    They stay as they were if a selected channel lies in a moving frame, or in a driven model that
    0.2 saved.

    For a driven model, `expected` is the error of the held-out simulations, and `expected_worst`
    that of the worst fold. `leave_one_out` has one error a fold, `noise` is an upper bound, and
    `suspects`, `backtest`, `combined` and `trusted_until` are empty.
    """

    expected: float
    expected_worst: float
    suspects: tuple[int, ...]
    routes: tuple[tuple[str, float | str], ...]
    leave_one_out: tuple[float, ...]
    backtest: tuple[float, ...]
    combined: tuple[float, ...]
    trusted_until: tuple[float, ...]
    basis: float
    noise: float
    notes: tuple[str, ...]
    expected_by_field: tuple[tuple[str, float], ...] = ()

    def for_selection(self, expected: Expected | None, fields: list[str]) -> "Validation":
        if expected is None:
            kept = tuple(x for x in self.expected_by_field if x[0] in fields)
            return dataclasses.replace(self, expected_by_field=kept)
        typical, worst, by_field = expected
        return dataclasses.replace(
            self, expected=typical, expected_worst=worst, expected_by_field=by_field
        )


def untrusted(
    cause: Cause,
    point: Float[np.ndarray, " param"],
    field: str,
    error: float,
    horizon: tuple[float, float, float],
    extent: str,
) -> str:
    """The warning. `horizon` is the last time to be trusted, and then the first and last of all."""
    until, first, last = horizon
    time = told_apart(*horizon, digits=4)[0]
    trusted = f", and the model can be trusted until t = {time}" * bool(first < until < last)
    place = f"at mu = [{', '.join(f'{value:.4g}' for value in point)}] " * bool(len(point))
    return (
        f"{cause.problem}: {place}the expected error{f' of {field}' if field else ''} is "
        f"{percent(error, 2)} of the variation{trusted}.{extent} {cause.remedy} See error_estimate."
    )
