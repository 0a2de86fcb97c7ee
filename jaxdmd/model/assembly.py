"""Putting a model together from a fitted route."""

import jax
import numpy as np
from jaxtyping import Bool

from ..data.labels import Labels
from ..data.snapshots import Snapshots
from ..encoding.limits import Limits
from ..numerics.backend import namespace
from ..routes.contract import Fitted
from ..utils.checks import is_traced
from .missing import if_any
from .model import Model
from .surrogate import Surrogate


def assembled(
    data: Snapshots, fitted: Fitted, missing: Bool[np.ndarray, " channel"], limits: Limits | None
) -> Model:
    bounds = namespace(data.params).stack([data.params.min(axis=0), data.params.max(axis=0)])
    surrogate = Surrogate(bounds, fitted.predictor, fitted.decoder, None, limits, fitted.end_slack)
    uncertainty = fitted.uncertainty
    if not is_traced(surrogate):
        with jax.core.eval_context():
            surrogate, uncertainty = jax.device_put((surrogate, uncertainty))
    return Model(
        params=data.params,
        rbf=fitted.rbf,
        dmd=fitted.dmd,
        _surrogate=surrogate,
        _uncertainty=uncertainty,
        _spectral=fitted.spectral,
        _scenario=None,
        _missing=if_any(missing),
        _labels=Labels.of(data),
        _geometry=data._geometry,
        control_names=data.control_names,
        validation=fitted.validation,
        _steady=data.steady or None,
    )
