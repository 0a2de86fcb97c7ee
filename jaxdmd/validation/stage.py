"""The validation stage after the judge: the winner's error estimate, its report, its warnings."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Inexact

from ..alignment import Clock
from ..data.labels import Labels
from ..data.snapshots import Snapshots
from ..routes.contract import AbstractPredictor, Trained
from ..utils.backend import Array
from ..utils.warnings import warn
from .calibration import calibrate_uncertainty
from .coverage import Gaps
from .holes import Holes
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
    outlook, survey = _surveyed(
        uncertainty, clock, outlook_of(uncertainty, clock, *parts), data.params
    )
    findings = [suspect.describe(data) for suspect in suspects]
    for finding in findings:
        warn(finding)
    trust = Trust(uncertainty, outlook, clock)
    trust.warn_of_range(survey, bool(suspects))
    report = Validation(
        expected=survey.typical,
        expected_worst=survey.worst,
        suspects=tuple(suspect.run for suspect in suspects),
        leave_one_out=tuple(held_out.window.tolist()),
        backtest=tuple(trained.backtests.tolist()),
        combined=tuple(held_out.combined.tolist()),
        trusted_until=tuple(trust.trusted_until(data.params, until).tolist()),
        basis=cleaned.basis_loss,
        noise=cleaned.noise_level,
        notes=(*cleaned.notes, *findings),
    )
    return Assessment(uncertainty, outlook, report)


def reassessed(
    predictor: AbstractPredictor,
    decoder: Inexact[Array, "rank channel"],
    uncertainty: Uncertainty,
    params: Float[Array, "run param"],
    labels: Labels,
    negligible: Float[np.ndarray, " channel"] | float = 0.0,
) -> tuple[Outlook, Survey]:
    """From a finished model, whose own predictions stand in for the runs."""
    parts = predictor, decoder, uncertainty, params
    predictor, rows, uncertainty, points = jax.tree.map(np.asarray, parts)
    clock = predictor.clock
    timing = clock.timing(points)
    times = timing.start[:, None] + np.outer(timing.step, np.arange(clock.samples))
    table = np.array(list(map(predictor.coordinates, points, times)))
    outlook = outlook_of(uncertainty, clock, points, table, rows, labels, negligible)
    return _surveyed(uncertainty, clock, outlook, points)


def _surveyed(
    uncertainty: Uncertainty, clock: Clock, outlook: Outlook, params: Float[np.ndarray, "run param"]
) -> tuple[Outlook, Survey]:
    """The outlook, which now knows whether any query could need a warning, and the survey."""
    survey = Trust.on_host(uncertainty, outlook, clock).survey(params)
    gaps = any(
        isinstance(x, Holes) or (isinstance(x, Gaps) and np.isfinite(x.limits).any())
        for x in (term.geometry for term in uncertainty.terms)
    )
    # Half the limit, as the survey can miss the very worst point.
    watchful = gaps or not survey.peak < UNTRUSTED / 2
    return dataclasses.replace(outlook, watchful=watchful), survey
