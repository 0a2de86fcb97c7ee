"""Putting a model together, from the judge's winner or from traced settings."""

import jax
import numpy as np
from jaxtyping import Bool

from ..alignment import Alignment
from ..contest import Result
from ..data.labels import Labels
from ..data.snapshots import Snapshots
from ..dmd import AbstractDMD
from ..encoding.cleaning import Cleaned
from ..encoding.transport import Framed
from ..rbf import RBF
from ..routes.aligned.report import Assessment
from ..routes.contract import AbstractPredictor, AbstractRoute
from ..routes.driven.stage import Driven
from .driven import DrivenModel
from .missing import if_any
from .model import Model
from .parametric import ParametricModel
from .surrogate import Surrogate


def validated_model(
    data: Snapshots, result: Result, assessment: Assessment, missing: Bool[np.ndarray, " channel"]
) -> Model:
    trained = result.winner
    surrogate = _surrogate(trained.cleaned, trained.predictor, result.framed)
    with jax.core.eval_context():
        if result.framed is None:
            surrogate = surrogate.with_decoder(surrogate.decoder)
        surrogate, uncertainty = jax.device_put((surrogate, assessment.uncertainty))
    return ParametricModel(
        params=data.params,
        rbf=trained.rbf,
        dmd=trained.dmd,
        _surrogate=surrogate,
        _uncertainty=uncertainty,
        _outlook=assessment.outlook,
        _spectral=trained.spectral,
        _scales=None if result.framed else trained.cleaned.scales,
        _labels=Labels.of(data),
        _geometry=data._geometry,
        _missing=if_any(missing),
        validation=assessment.report,
    )


def driven_model(data: Snapshots, found: Driven, missing: Bool[np.ndarray, " channel"]) -> Model:
    surrogate, uncertainty = jax.device_put((found.surrogate, found.uncertainty))
    return DrivenModel(
        params=data.params,
        rbf=None,
        dmd=found.dmd if len(found.dmd) > 1 else found.dmd[0],
        _surrogate=surrogate,
        _uncertainty=uncertainty,
        _scenario=None,
        _control_names=data.control_names,
        _labels=Labels.of(data),
        _geometry=data._geometry,
        _missing=if_any(missing),
        validation=found.report,
    )


def traced_model(
    data: Snapshots,
    cleaned: Cleaned,
    alignment: Alignment,
    route: AbstractRoute,
    framed: Framed | None,
    missing: Bool[np.ndarray, " channel"],
) -> Model:
    """The same arithmetic, without the validation that needs concrete numbers."""
    assert isinstance(route.rbf, RBF) and isinstance(route.dmd, AbstractDMD)
    predictor = route.train(cleaned, alignment, route.rbf, route.dmd)
    return ParametricModel(
        params=data.params,
        rbf=route.rbf,
        dmd=route.dmd,
        _surrogate=_surrogate(cleaned, predictor, framed),
        _uncertainty=None,
        _outlook=None,
        _spectral=route.dmd,
        _scales=None if framed else cleaned.scales,
        _labels=Labels.of(data),
        _geometry=data._geometry,
        _missing=if_any(missing),
        validation=None,
    )


def _surrogate(cleaned: Cleaned, predictor: AbstractPredictor, framed: Framed | None) -> Surrogate:
    if framed is None:
        return Surrogate(cleaned.runs.bounds, predictor, cleaned.decoder)
    decoder = framed.decoder(cleaned.decoder)
    return Surrogate(cleaned.runs.bounds, predictor, decoder, transport=framed.transport)
