"""The validation stage after the judge: the winner's error estimate, its report, its warnings."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...contest import Result
from ...data.snapshots import Snapshots
from ...uncertainty.outlook import Outlook
from ...uncertainty.report import Validation
from ...uncertainty.terms import Uncertainty
from ...uncertainty.trust import Trust
from ...utils.stopwatch import stage
from ...utils.warnings import warn
from .suspects import Suspect


class Assessment(NamedTuple):
    uncertainty: Uncertainty
    outlook: Outlook
    report: Validation


@stage("Error estimate")
def assess(
    data: Snapshots, result: Result, until: Float[np.ndarray, " run"], suspects: list[Suspect]
) -> Assessment:
    trained = result.winner
    cleaned, clock = trained.cleaned, trained.alignment.clock
    held_out = trained.held_out(cleaned.runs.design.singles)
    uncertainty, outlook, survey = result.estimate
    findings = [suspect.describe(data) for suspect in suspects]
    for finding in (*cleaned.warnings, *findings):
        warn(finding)
    trust = Trust(uncertainty, outlook, clock)
    trust.warn_of_range(survey, bool(suspects))
    # In moving frames the runs vary more than their channels do.
    factors = 1.0 if result.framed is None else cleaned.runs.sizes / result.framed.sizes
    report = Validation(
        expected=survey.typical,
        expected_worst=survey.worst,
        suspects=tuple(suspect.run for suspect in suspects),
        routes=result.scores,
        leave_one_out=tuple((factors * held_out.window).tolist()),
        backtest=tuple((factors * trained.backtests).tolist()),
        combined=tuple((factors * held_out.combined).tolist()),
        trusted_until=tuple(trust.trusted_until(data.params, until).tolist()),
        basis=cleaned.basis_loss * float(np.median(factors)),
        noise=cleaned.noise_level * float(np.median(factors)),
        notes=(*cleaned.notes, *result.notes, *findings),
    )
    return Assessment(uncertainty, outlook, report)
