"""Putting a model together, from the judge's winner or from traced settings."""

import jax

from ..alignment import Alignment
from ..cleaning import Cleaned
from ..data.labels import Labels
from ..data.snapshots import Snapshots
from ..dmd import AbstractDMD
from ..rbf import RBF
from ..routes.contract import AbstractRoute, Trained
from ..validation.report import Validation
from ..validation.uncertainty import Uncertainty
from .model import Model
from .surrogate import Surrogate


def validated_model(
    data: Snapshots, trained: Trained, uncertainty: Uncertainty, validation: Validation
) -> Model:
    cleaned = trained.cleaned
    surrogate = Surrogate(cleaned.runs.bounds, trained.predictor, cleaned.decoder)
    with jax.core.eval_context():
        surrogate = jax.device_put(surrogate.with_decoder(cleaned.decoder))
        uncertainty = jax.device_put(uncertainty)
    return Model(
        params=data.params,
        rbf=trained.rbf,
        dmd=trained.dmd,
        _surrogate=surrogate,
        _uncertainty=uncertainty,
        _spectral=trained.spectral,
        _scales=cleaned.scales,
        _labels=_labels(data),
        validation=validation,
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
        _spectral=route.dmd,
        _scales=cleaned.scales,
        _labels=_labels(data),
        validation=None,
    )


def _labels(data: Snapshots) -> Labels:
    fields = tuple((name, part.start, part.stop) for name, part in data.fields.items())
    return Labels(fields, data.param_names, data.channel_names)
