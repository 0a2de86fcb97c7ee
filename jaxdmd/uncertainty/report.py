"""What validation found, as a user reads it."""

import dataclasses

# The relative error beyond which a prediction is of little use.
UNTRUSTED = 0.2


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
        backtest: of the last fifth of each run, forecast from the rest.
        combined: of each run up to `until`, predicted from the others, against its own forecast.
        trusted_until: for each run, until when the expected error, counted from the start, is
            below 20 % halfway to its nearest neighbour.
        basis: what the basis misses.
        noise: white noise that was found and removed.
        notes: what was done to the data.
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
