"""What validation found, as a user reads it."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Validation:
    """Errors on the training runs, each the 2-norm over that of the run's variation in time.

    Attributes:
        leave_one_out: of each run's window, predicted from the other runs. Runs on the edge of
            the range are then extrapolated, so most queries do better.
        backtest: of the last fifth of each run, forecast from the rest.
        combined: of each run up to `until`, predicted from the others, against its own forecast.
        trusted_until: for each run, the time at which its forecast's estimated error passes
            20 %, or leave-one-out errors often pass 40 %.
        basis: what the basis misses.
        noise: white noise that was found and removed.
        notes: what was done to the data.
    """

    leave_one_out: tuple[float, ...]
    backtest: tuple[float, ...]
    combined: tuple[float, ...]
    trusted_until: tuple[float, ...]
    basis: float
    noise: float
    notes: tuple[str, ...]
