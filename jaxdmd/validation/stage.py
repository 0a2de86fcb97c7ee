"""The validation stage after the judge: the winner's error estimate, its report, its warnings."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..alignment import Clock
from ..data.labels import Labels
from ..data.snapshots import Snapshots
from ..routes.contract import Trained
from ..utils.warnings import warn
from .calibration import calibrate_uncertainty
from .coverage import Gaps
from .horizon import trusted_until
from .outlook import Outlook, outlook_of
from .report import UNTRUSTED, Validation
from .suspects import Suspect
from .trust import Survey, Trust
from .uncertainty import Uncertainty


class Assessment(NamedTuple):
    uncertainty: Uncertainty
    outlook: Outlook
    report: Validation


def assess(
    data: Snapshots, trained: Trained, until: Float[np.ndarray, " run"], suspects: list[Suspect]
) -> Assessment:
    cleaned, clock = trained.cleaned, trained.alignment.clock
    held_out = trained.held_out(cleaned.runs.design.singles)
    uncertainty = calibrate_uncertainty(trained)
    parts = data.params, trained.table, cleaned.decoder, Labels.of(data)
    outlook, survey = surveyed(
        uncertainty, clock, outlook_of(uncertainty, clock, *parts), data.params
    )
    findings = [suspect.describe(data) for suspect in suspects]
    for finding in findings:
        warn(finding)
    Trust(uncertainty, outlook, clock).warn_of_range(survey)
    report = Validation(
        expected=survey.typical,
        expected_worst=float(survey.errors.max()),
        suspects=tuple(suspect.run for suspect in suspects),
        leave_one_out=tuple(held_out.window.tolist()),
        backtest=tuple(trained.backtests.tolist()),
        combined=tuple(held_out.combined.tolist()),
        trusted_until=tuple(trusted_until(trained, held_out, until).tolist()),
        basis=cleaned.basis_loss,
        noise=cleaned.noise_level,
        notes=(*cleaned.notes, *findings),
    )
    return Assessment(uncertainty, outlook, report)


def surveyed(
    uncertainty: Uncertainty, clock: Clock, outlook: Outlook, params: Float[np.ndarray, "run param"]
) -> tuple[Outlook, Survey]:
    """The outlook, which now knows whether any query could need a warning, and the survey."""
    survey = Trust.on_host(uncertainty, outlook, clock).survey(params)
    gaps = any(
        isinstance(x.geometry, Gaps) and np.isfinite(x.geometry.limits).any()
        for x in uncertainty.terms
    )
    # Half the limit, as the survey can miss the very worst point.
    watchful = gaps or not survey.peak < UNTRUSTED / 2
    return dataclasses.replace(outlook, watchful=watchful), survey
