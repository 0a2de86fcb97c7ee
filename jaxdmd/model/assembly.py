"""Putting a model together, from the judge's winner or from traced settings."""

import jax

from ..alignment import Alignment
from ..cleaning import Cleaned
from ..data.labels import Labels
from ..data.snapshots import Snapshots
from ..dmd import AbstractDMD
from ..rbf import RBF
from ..routes.contract import AbstractRoute, Trained
from ..validation.stage import Assessment
from .model import Model
from .surrogate import Surrogate


def validated_model(data: Snapshots, trained: Trained, assessment: Assessment) -> Model:
    cleaned = trained.cleaned
    surrogate = Surrogate(cleaned.runs.bounds, trained.predictor, cleaned.decoder)
    with jax.core.eval_context():
        surrogate = jax.device_put(surrogate.with_decoder(cleaned.decoder))
        uncertainty = jax.device_put(assessment.uncertainty)
    return Model(
        params=data.params,
        rbf=trained.rbf,
        dmd=trained.dmd,
        _surrogate=surrogate,
        _uncertainty=uncertainty,
        _outlook=assessment.outlook,
        _spectral=trained.spectral,
        _scales=cleaned.scales,
        _labels=Labels.of(data),
        _geometry=data._geometry,
        validation=assessment.report,
    )


def traced_model(
    data: Snapshots, cleaned: Cleaned, alignment: Alignment, route: AbstractRoute
) -> Model:
    """The same arithmetic, without the validation that needs concrete numbers."""
    assert isinstance(route.rbf, RBF) and isinstance(route.dmd, AbstractDMD)
    predictor = route.train(cleaned, alignment, route.rbf, route.dmd)
    return Model(
        params=data.params,
        rbf=route.rbf,
        dmd=route.dmd,
        _surrogate=Surrogate(cleaned.runs.bounds, predictor, cleaned.decoder),
        _uncertainty=None,
        _outlook=None,
        _spectral=route.dmd,
        _scales=cleaned.scales,
        _labels=Labels.of(data),
        _geometry=data._geometry,
        validation=None,
    )
