"""Until when each training run can be trusted."""

import numpy as np
from jaxtyping import Float

from ..routes.contract import HeldOut, Trained
from ..utils.backend import squared
from .report import UNTRUSTED

# With fewer runs inside the range than this, those on its edge are judged too.
_LEAST_INNER = 4
# A run may be this many times larger than in its window before it counts as having blown up.
_MOST_GROWTH = 1e6


def trusted_until(
    trained: Trained, held_out: HeldOut, until: Float[np.ndarray, " run"]
) -> Float[np.ndarray, " run"]:
    runs = trained.cleaned.runs
    ends = np.minimum(runs.ends, until)
    trusted = ends + _forecast_shares(trained, UNTRUSTED) * (until - ends)
    # Leaving a run out doubles the gap around it, and of two runs leaves no trend at all.
    share = _agreeing_share(trained, held_out, UNTRUSTED * (2 if len(until) > 2 else 5))
    return (
        np.minimum(trusted, runs.starts + share * (until - runs.starts)) if share < 1 else trusted
    )


def _forecast_shares(trained: Trained, limit: float) -> Float[np.ndarray, " run"]:
    """For each run, the share of its forecast before the estimated error passes `limit` times
    the run's variation; 1 if it never does."""
    energies = squared(trained.forecast_errors).sum(axis=(0, 3))
    firsts = trained.alignment.last_observed.astype(int) + 1
    return np.array(
        [_share(trained, k, energies[k], first, limit) for k, first in enumerate(firsts)]
    )


def _agreeing_share(trained: Trained, held_out: HeldOut, limit: float) -> float:
    """The same for the leave-one-out error, over the whole time range. It is that of the lower
    quartile of the inner runs; those on the edge are extrapolated, and judged by their median."""
    energies = squared(held_out.residuals).sum(axis=2)
    # A start-up may differ between runs and then die away, which is no loss of trust.
    shares = np.array(
        [
            _share(trained, k, energies[k], first, limit) if held_out.combined[k] > limit else 1.0
            for k, first in enumerate(trained.alignment.first_observed)
        ]
    )
    params, (low, high) = trained.cleaned.runs.params, trained.cleaned.runs.bounds
    inner = (((params > low) & (params < high)) | (low == high)).all(axis=1)
    if inner.sum() >= _LEAST_INNER:
        return float(np.quantile(shares[inner], 0.25, method="lower"))
    return float(np.quantile(shares, 0.5, method="higher"))


def _share(trained: Trained, index: int, energy: np.ndarray, first: int, limit: float) -> float:
    run, last = trained.table[index], int(trained.alignment.last_wanted[index]) + 1
    mean = run[
        trained.alignment.first_observed[index] : int(trained.alignment.last_observed[index]) + 1
    ].mean(axis=0)
    # A run that grows is judged against its size at the time.
    size, signal = trained.cleaned.runs.sizes[index], squared(run[first:last] - mean).sum(axis=1)
    allowed = limit**2 * np.clip(signal, size**2, (_MOST_GROWTH * size) ** 2)
    failing = np.flatnonzero(~(np.cumsum(energy[first:last]) <= np.cumsum(allowed)))
    return failing[0] / len(signal) if len(failing) else 1.0
