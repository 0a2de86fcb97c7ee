"""The error estimate of a trained candidate, and the error that it leads one to expect."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ...utils.stopwatch import stage
from ..contract import Problem
from .budget import Budget, budget_of
from .calibration import calibrate_uncertainty
from .candidate import Trained
from .errors import ErrorTerm, RunErrors
from .survey import Survey
from .uncertainty import surveyed


class Estimate(NamedTuple):
    errors: RunErrors
    budget: Budget
    survey: Survey


@stage("Error estimate")
def estimated(trained: Trained, problem: Problem, *more: ErrorTerm) -> Estimate:
    errors, clock, framed = calibrate_uncertainty(trained), trained.alignment.clock, problem.framed
    errors = dataclasses.replace(errors, between=(*errors.between, *more))
    params, decoder = trained.cleaned.runs.params, trained.cleaned.decoder
    if framed is not None:
        loss = framed.loss_beside_noise if trained.cleaned.noise_level else framed.loss
        errors = dataclasses.replace(errors, floor=errors.floor + loss)
    groups = problem.labels.groups(decoder.shape[1])
    budget = budget_of(errors, clock, params, trained.table, decoder, groups)
    if framed is not None:
        # Errors in the frames' columns are as large as in the channels. The columns vary far
        # more, though, so the errors are measured against the variation of the channels.
        transport, signal, variation = (
            framed.transport,
            budget.signal.copy(),
            budget.variation.copy(),
        )
        moving = budget.owners[[frame.first_column for frame in transport.frames]]
        signal[:, moving], variation[:, moving] = framed.variations[..., None], framed.variations
        owners = np.asarray(transport.owners(budget.owners))
        budget = dataclasses.replace(budget, owners=owners, signal=signal, variation=variation)
        errors = errors.with_variances(transport.spread)
    return Estimate(errors, *surveyed(errors, budget, clock, params))
