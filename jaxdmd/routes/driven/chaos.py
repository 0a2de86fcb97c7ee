"""For how long a chaotic system can be predicted. Its models are judged over that time only:
over a whole run the mean would win."""

from typing import NamedTuple

import numpy as np

from ...uncertainty.report import UNTRUSTED
from .direct import DirectTrial
from .folds import Folds, windowed

# A nudge of this size is followed until it has grown to the second. Only chaos makes it do so in a
# run that stays within so many times the runs' rms, and again in the run's second half.
_NUDGE, _APART, _BOUNDED = 1e-6, 1e-2, 10.0
# Models are compared over this share of the time for which they can be predicted, in this many
# steps at least.
_JUDGED, _LEAST_STEPS = 0.25, 8
# A model that is lost before an error has grown e-fold this often may be chaotic by its own fault.
_LEAST_FOLDINGS = 2
# The nudge is given to this many runs, and followed for at most this many steps.
_RUNS, _MOST_STEPS = 4, 2**14


class Chaos(NamedTuple):
    # In steps: until a typical held-out error is too large, and in which an error grows by e.
    horizon: float
    lyapunov_time: float


def chaos_of(trial: DirectTrial) -> Chaos | None:
    """None unless the trial follows the runs for a while, and small errors grow exponentially."""
    records, sizes = trial.records, trial.records.basis.sizes
    longest = np.argsort(-records.lengths, kind="stable")[:_RUNS]
    length = min(int(np.median(records.lengths[longest])) // 2, _MOST_STEPS)
    longest = longest[records.lengths[longest] >= length]
    firsts = np.column_stack([records.edges[longest], records.edges[longest + 1] - length])
    rows = firsts.reshape(-1, 1) + np.arange(length)
    variances = trial.variances[:1, :length]
    given = records.states[rows[:, : variances.shape[1]]]
    run, nudged = (
        trial.simulated_from(given + x, trial.model, rows, variances)[0] for x in (0, _NUDGE)
    )
    apart = np.linalg.norm((nudged - run) * sizes, axis=2) > _APART
    diverges = apart.any(axis=1) & (np.linalg.norm(run * sizes, axis=2).max(axis=1) < _BOUNDED)
    if diverges.reshape(-1, 2).mean(axis=0).min() < 0.5:
        return None
    lyapunov_time = float(np.median(apart.argmax(axis=1)[diverges]) / np.log(_APART / _NUDGE))
    # An error at the rounding of the data takes no longer than this to become large.
    probe = trial.judged(windowed(trial.folds, int(-np.log(_NUDGE**2) * lyapunov_time) + 2))
    pairs = zip(probe.tested, probe.folds.folds, strict=True)
    errors = [probe.errors(x.model, fold.pieces, probe.variances, True)[0][0] for x, fold in pairs]
    worst = np.maximum.accumulate(np.linalg.norm(np.vstack(errors) * sizes, axis=2), axis=1)
    typical = np.median(worst, axis=0)
    beyond = lyapunov_time * max(np.log(UNTRUSTED / (typical[-1] + _NUDGE**2)), 0)
    horizon = float((typical <= UNTRUSTED).sum() + beyond)
    is_predictable = horizon > max(_LEAST_STEPS, _LEAST_FOLDINGS * lyapunov_time)
    return Chaos(horizon, lyapunov_time) if is_predictable else None


def within_horizon(folds: Folds, chaos: Chaos) -> Folds:
    return windowed(folds, max(int(_JUDGED * chaos.horizon), _LEAST_STEPS))
