"""The whole of a model's knowledge of its error: for a route's winner, or for a finished model."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Inexact

from ...alignment import Clock
from ...data.labels import Labels
from ...encoding.transport import Framed
from ...numerics.backend import Array
from ...uncertainty.coverage import Gaps
from ...uncertainty.holes import Holes
from ...uncertainty.outlook import Outlook, outlook_of
from ...uncertainty.report import UNTRUSTED
from ...uncertainty.terms import Uncertainty
from ...uncertainty.trust import Survey, Trust
from ...utils.stopwatch import stage
from ..contract import AbstractPredictor, Trained
from .calibration import calibrate_uncertainty


class Estimate(NamedTuple):
    uncertainty: Uncertainty
    outlook: Outlook
    survey: Survey


@stage("Error estimate")
def estimated(trained: Trained, labels: Labels) -> Estimate:
    uncertainty, clock = calibrate_uncertainty(trained), trained.alignment.clock
    params, decoder = trained.cleaned.runs.params, trained.cleaned.decoder
    outlook = outlook_of(uncertainty, clock, params, trained.table, decoder, labels)
    return Estimate(uncertainty, *_surveyed(uncertainty, clock, outlook, params))


@stage("Error estimate")
def estimated_in_frames(trained: Trained, framed: Framed) -> Estimate:
    """Errors in the frames' columns are as large as in the channels. The columns vary far more,
    though, so the errors are measured against the variation of the channels."""
    uncertainty, clock = calibrate_uncertainty(trained), trained.alignment.clock
    params, decoder, transport = (
        trained.cleaned.runs.params,
        trained.cleaned.decoder,
        framed.transport,
    )
    uncertainty = uncertainty.plus(
        framed.loss_beside_noise if trained.cleaned.noise_level else framed.loss
    )
    outlook = outlook_of(uncertainty, clock, params, trained.table, decoder, framed.labels)
    moving = outlook.owners[[frame.first_column for frame in transport.frames]]
    signal, variation = outlook.signal.copy(), outlook.variation.copy()
    signal[:, moving], variation[:, moving] = framed.variations[..., None], framed.variations
    outlook = dataclasses.replace(
        outlook,
        owners=np.asarray(transport.owners(outlook.owners)),
        signal=signal,
        variation=variation,
    )
    uncertainty = uncertainty.with_variances(transport.spread)
    return Estimate(uncertainty, *_surveyed(uncertainty, clock, outlook, params))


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
    table = np.array(list(map(predictor.coordinates, points, clock.sample_times(points))))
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
