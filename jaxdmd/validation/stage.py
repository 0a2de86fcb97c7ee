"""The validation stage after the judge: the winner's error estimate, its report, its warnings."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..data.snapshots import Snapshots
from ..utils.warnings import warn
from .contest import Result
from .outlook import Outlook
from .report import Validation
from .suspects import Suspect
from .trust import Trust
from .uncertainty import Uncertainty


class Assessment(NamedTuple):
    uncertainty: Uncertainty
    outlook: Outlook
    report: Validation


def assess(
    data: Snapshots, result: Result, until: Float[np.ndarray, " run"], suspects: list[Suspect]
) -> Assessment:
    trained = result.winner
    cleaned, clock = trained.cleaned, trained.alignment.clock
    held_out = trained.held_out(cleaned.runs.design.singles)
    uncertainty, outlook, survey = result.estimate
    findings = [suspect.describe(data) for suspect in suspects]
    for finding in findings:
        warn(finding)
    trust = Trust(uncertainty, outlook, clock)
    trust.warn_of_range(survey, bool(suspects))
    report = Validation(
        expected=survey.typical,
        expected_worst=survey.worst,
        suspects=tuple(suspect.run for suspect in suspects),
        routes=result.scores,
        leave_one_out=tuple(held_out.window.tolist()),
        backtest=tuple(trained.backtests.tolist()),
        combined=tuple(held_out.combined.tolist()),
        trusted_until=tuple(trust.trusted_until(data.params, until).tolist()),
        basis=cleaned.basis_loss,
        noise=cleaned.noise_level,
        notes=(*cleaned.notes, *findings),
    )
    return Assessment(uncertainty, outlook, report)
