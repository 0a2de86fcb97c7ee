"""The variant that gives a committee's model its spectrum."""

import dataclasses

import numpy as np

from ..dmd import AbstractDMD, ExactDMD
from .backtest import Case
from .candidates import spread_delays
from .committee import extend_alone
from .interpolation import Trial


def spectral_variant(trial: Trial, noise_level: float) -> AbstractDMD:
    """Exact DMD, cut where the interpolation's own error would add false modes, and with delays
    only where a backtest needs them."""
    central = int(np.argmin(trial.errors[0]))
    tolerance = float(np.clip(max(trial.errors[0, central], noise_level / 10), 1e-8, 1e-2))
    run = trial.runs.states[central]
    case = Case(run, run, trial.runs.sizes[central], 1)
    # A large offset would use up the singular value sum, and leave no share for the motion.
    affine = bool(np.linalg.norm(run.mean(axis=0)) > 10 * case.size)
    plain = ExactDMD(tolerance=tolerance, affine=affine)
    span = int(trial.runs.lengths.min()) // 4
    delayed = dataclasses.replace(plain, **spread_delays(span, run.shape[1], 128))
    errors = [extend_alone(dmd, case).backtest for dmd in (plain, delayed)]
    return delayed if errors[0] > 3 * max(errors[1], tolerance) else plain
