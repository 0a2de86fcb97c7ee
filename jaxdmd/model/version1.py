"""Reading model files of format version 1: the nodes that have changed since."""

import dataclasses
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

from ..alignment import Clock
from ..dmd import KernelDMD
from ..routes.aligned.estimate import reassessed
from ..routes.contract import AbstractPredictor
from ..routes.tables.forecast_first import SumOfForecasts
from ..routes.tables.interpolate_first import ForecastOfSum
from ..storage.tree import Schema, node
from ..uncertainty.coverage import coverage
from ..uncertainty.report import Validation
from ..uncertainty.terms import ErrorTerm, Kriging, Uncertainty
from .surrogate import Surrogate

_UNCHANGED = (
    "cardinal features scaling curve polynomial labels rbf exact_dmd projected_dmd optimized_dmd"
)
_NOTE = (
    "An earlier release made this model. Its estimate leaves out what the design cannot show, and "
    "may be far too small there: fit again to include that."
)


def version_1(current: Schema) -> Schema:
    def model(**stored: Any) -> Any:
        converted = _converted(SimpleNamespace(**stored))
        return current["model"].build(**stored | converted, _geometry=None, _missing=None)

    return {name: current[name] for name in _UNCHANGED.split()} | {
        "model": node(
            model,
            "params rbf dmd surrogate=_surrogate uncertainty=_uncertainty spectral=_spectral "
            "scales=_scales labels=_labels validation",
        ),
        "clock": node(
            Clock,
            "kind samples observed fixed_end start step window until lead=start_tolerance "
            "opens=first_valid",
        ),
        "kernel_dmd": node(KernelDMD, " ".join(current["kernel_dmd"].fields.keys() - {"balance"})),
        "surrogate": node(SimpleNamespace, "bounds cardinal clock table decoder dmd decoded"),
        "uncertainty": node(SimpleNamespace, "interpolation levels forecast variances roughness"),
        "validation": node(dict, "leave_one_out backtest combined trusted_until basis noise notes"),
    }


def _converted(model: SimpleNamespace) -> dict[str, Any]:
    """The estimate stays as it was saved. What warnings need is derived from it."""
    surrogate, params = _surrogate(model._surrogate), np.asarray(model.params)
    if model._uncertainty is None:
        return {"_surrogate": surrogate, "_outlook": None}
    with jax.core.eval_context():
        uncertainty = _uncertainty(model._uncertainty, model._surrogate, params)
        on_device = jax.device_put(uncertainty)
    parts = surrogate.predictor, surrogate.decoder, uncertainty, params, model._labels
    outlook, survey = reassessed(*parts)
    stored = model.validation | {"notes": (*model.validation["notes"], _NOTE)}
    report = Validation(survey.typical, survey.worst, suspects=(), routes=(), **stored)
    return {
        "_surrogate": surrogate,
        "_uncertainty": on_device,
        "_outlook": outlook,
        "validation": report,
    }


def _surrogate(stored: SimpleNamespace) -> Surrogate:
    parts = stored.cardinal, stored.clock, stored.table
    if stored.dmd is not None:
        return Surrogate(stored.bounds, ForecastOfSum(*parts, stored.dmd), stored.decoder)
    predictor = SumOfForecasts(*parts)
    decoded: AbstractPredictor | None = None
    if stored.decoded is not None:
        decoded = dataclasses.replace(predictor, table=stored.decoded)
    return Surrogate(stored.bounds, predictor, stored.decoder, decoded)


def _uncertainty(
    stored: SimpleNamespace, surrogate: SimpleNamespace, params: np.ndarray
) -> Uncertainty:
    kriging = ErrorTerm(Kriging(surrogate.cardinal, stored.levels), stored.interpolation)
    scaling = jax.tree.map(np.asarray, surrogate.cardinal.scaling)
    # Without samples, a gap in the design warns and leaves the estimate alone.
    found = filter(None, coverage(params, scaling, np.ones(params.shape[1])))
    gaps = [ErrorTerm(x, np.zeros_like(stored.interpolation[:1])) for x in found]
    noise, halfway, floor = stored.variances
    resampling, coarseness = stored.roughness
    return Uncertainty(
        cardinal=surrogate.cardinal,
        terms=(kriging, *gaps),
        forecast=stored.forecast,
        noise=noise,
        halfway=halfway,
        floor=floor,
        resampling=resampling,
        coarseness=coarseness,
    )
