"""The variant that gives a committee's model its spectrum."""

import dataclasses

import numpy as np
from jaxtyping import Float

from ..data.runs import ReducedRuns
from ..dmd import AbstractDMD, ExactDMD
from ..selection import margins
from ..selection.race import race_of
from .candidates import spread_delays
from .committee import forecast_all
from .task import ForecastTask

# From the accuracy of the basis, to a cut that still keeps the main modes.
_TOLERANCES = (1e-8, 1e-2)
# An offset of this many times the variation would use up the sum of singular values.
_LARGE_OFFSET = 10
_COLUMNS = 128


def spectral_variant(
    runs: ReducedRuns, errors: Float[np.ndarray, " run"], noise_level: float
) -> AbstractDMD:
    """Exact DMD, cut where the interpolation's own `errors` would add false modes, and with
    delays only where a backtest needs them."""
    central = int(np.argmin(errors))
    tolerance = float(np.clip(max(errors[central], noise_level / 10), *_TOLERANCES))
    run = runs.states[central]
    task = ForecastTask(run, run, runs.sizes[central], 1)
    affine = bool(np.linalg.norm(run.mean(axis=0)) > _LARGE_OFFSET * task.size)
    plain = ExactDMD(tolerance=tolerance, affine=affine)
    span = int(runs.lengths.min()) // 4
    delayed = dataclasses.replace(plain, **spread_delays(span, run.shape[1], _COLUMNS))
    backtests = [forecast_all(dmd, [task], False)[0].backtest for dmd in (plain, delayed)]
    return race_of([plain, delayed], np.log(np.maximum(backtests, tolerance)), margins.DELAYS)
