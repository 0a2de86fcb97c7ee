"""The estimated clock: runs are compared at equal phase, found by matching them."""

import numpy as np
from jaxtyping import Float

from .curves import FittedCurve, trend
from .matching import estimate_stretches, stretches_about_zero
from .phases import Proposal, Windows

# Stretches whose logarithms differ by less than this are the same.
_SAME = 1e-6


def propose(own: Windows, rivals: bool, may_backcast: bool, forced: bool) -> list[Proposal]:
    """One way to match the runs, or with `rivals` all that differ. Unless the clock is `forced`,
    a way that finds equal speeds is left to the physical clock."""
    runs = own.runs
    estimates = estimate_stretches(runs, both=rivals)
    distinct = estimates if _differ(estimates[0] / estimates[-1]) else estimates[:1]
    found = [_proposal(own, x, about_zero=False) for x in distinct if forced or _differ(x)]
    if rivals and may_backcast and runs.starts.min() >= 0 and runs.starts.any():
        # Runs that began together at zero, and were recorded later, are out of phase by then.
        stretches = stretches_about_zero(runs, estimates[-1])
        if _differ(stretches):
            earliest = Windows(runs, np.full(len(stretches), runs.starts.min()))
            found.append(_proposal(earliest if np.ptp(own.starts) else own, stretches, True))
    return found


def _differ(stretches: Float[np.ndarray, " run"]) -> bool:
    return bool(np.ptp(np.log(stretches)) > _SAME)


def _proposal(windows: Windows, stretches: Float[np.ndarray, " run"], about_zero: bool) -> Proposal:
    # The trend defines the clock, so it has no error: what it misses is left to the interpolation.
    stretch = FittedCurve(trend(windows.runs.params, stretches).curve, np.zeros(len(stretches)))
    return Proposal("estimated", windows, stretch, about_zero)
