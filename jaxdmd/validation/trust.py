"""How far the model can be trusted: the report, and warnings for what it shows to be poor."""

import numpy as np
from jaxtyping import Float

from ..data.snapshots import Snapshots
from ..routes.contract import Trained
from ..utils.backend import squared
from ..utils.warnings import warn
from .report import Validation

# The relative error beyond which a prediction is of little use.
_UNTRUSTED = 0.2


def assess(data: Snapshots, trained: Trained, until: Float[np.ndarray, " run"]) -> Validation:
    """The report, and a warning for what it shows to be poor."""
    cleaned = trained.cleaned
    ends = np.minimum(cleaned.runs.ends, until)
    shares = trusted_share(trained, _UNTRUSTED)
    trusted = ends + shares * (until - ends)
    if shares.min() < 1:
        worst = int(np.argmin(np.where(shares < 1, trusted, np.inf)))
        warn(
            f"The forecast cannot be trusted up to until: for {(shares < 1).sum()} of {len(data)} "
            f"runs its estimated error passes {_UNTRUSTED:.0%} of the variation, first for "
            f"{data._describe_run(worst)}, which can be trusted until t = {trusted[worst]:.6g}. "
            "The runs may be chaotic, or end before an event. Use longer runs or an earlier "
            "until, and see error_estimate."
        )
    # Leaving a run out doubles the gap around it, and of two runs leaves no trend at all.
    limit = _UNTRUSTED * (2 if len(data) > 2 else 5)
    share = agreeing_share(trained, limit)
    if share < 1:
        starts = cleaned.runs.starts
        trusted = np.minimum(trusted, starts + share * (until - starts))
        warn(
            f"Between the runs, predictions can be trusted until t = {np.median(trusted):.6g} "
            "only: after that, runs that are left out are often missed by more than "
            f"{limit:.0%} of their variation. They may be chaotic, or too far apart. "
            "Add runs between them, and see error_estimate."
        )
    return Validation(
        leave_one_out=tuple(trained.held_out.window.tolist()),
        backtest=tuple(trained.backtests.tolist()),
        combined=tuple(trained.held_out.combined.tolist()),
        trusted_until=tuple(trusted.tolist()),
        basis=cleaned.basis_loss,
        noise=cleaned.noise_level,
        notes=cleaned.notes,
    )


def trusted_share(trained: Trained, limit: float) -> Float[np.ndarray, " run"]:
    """For each run, the share of its forecast before the estimated error passes `limit` times
    the run's variation; 1 if it never does."""
    energies = squared(trained.forecast_errors).sum(axis=(0, 3))
    firsts = trained.alignment.last_observed.astype(int) + 1
    return np.array(
        [_share(trained, k, energies[k], first, limit) for k, first in enumerate(firsts)]
    )


def agreeing_share(trained: Trained, limit: float) -> float:
    """The same for the leave-one-out error, over the whole time range. It is that of the lower
    quartile of the inner runs; those on the edge are extrapolated, and judged by their median."""
    energies = squared(trained.held_out.residuals).sum(axis=2)
    # A start-up may differ between runs and then die away, which is no loss of trust.
    shares = np.array(
        [
            _share(trained, k, energies[k], first, limit)
            if trained.held_out.combined[k] > limit
            else 1.0
            for k, first in enumerate(trained.alignment.first_observed)
        ]
    )
    params, (low, high) = trained.cleaned.runs.params, trained.cleaned.runs.bounds
    inner = (((params > low) & (params < high)) | (low == high)).all(axis=1)
    if inner.sum() >= 4:
        return float(np.quantile(shares[inner], 0.25, method="lower"))
    return float(np.quantile(shares, 0.5, method="higher"))


def _share(trained: Trained, index: int, energy: np.ndarray, first: int, limit: float) -> float:
    run, last = trained.table[index], int(trained.alignment.last_wanted[index]) + 1
    mean = run[
        trained.alignment.first_observed[index] : int(trained.alignment.last_observed[index]) + 1
    ].mean(axis=0)
    # A run that grows is judged against its size at the time.
    size, signal = trained.cleaned.runs.sizes[index], squared(run[first:last] - mean).sum(axis=1)
    allowed = limit**2 * np.clip(signal, size**2, (1e6 * size) ** 2)
    failing = np.flatnonzero(~(np.cumsum(energy[first:last]) <= np.cumsum(allowed)))
    return failing[0] / len(signal) if len(failing) else 1.0
