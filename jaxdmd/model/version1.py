"""Reading model files of format version 1: the nodes that have changed since."""

from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

from ..alignment import Clock
from ..dmd import KernelDMD
from ..encoding.decoder import Decoder
from ..routes.aligned.errors import ErrorTerm, Kriging, RunErrors
from ..routes.aligned.predictor import ClockedPredictor
from ..routes.aligned.uncertainty import AlignedUncertainty, rebudgeted
from ..routes.tables.forecast_first import SumOfForecasts
from ..routes.tables.interpolate_first import ForecastOfSum
from ..storage.tree import Schema, node
from ..uncertainty.coverage import coverage
from ..uncertainty.report import Validation
from .surrogate import Surrogate

_UNCHANGED = (
    "cardinal features scaling curve polynomial labels rbf exact_dmd projected_dmd optimized_dmd"
)
_NOTE = (
    "An earlier release made this model. Its estimate leaves out what the design cannot show, and "
    "may be far too small there: fit again to include that."
)


def version_1(current: Schema) -> Schema:
    def model(scales: Any, **stored: Any) -> Any:
        converted = _converted(SimpleNamespace(**stored), scales)
        absent = dict.fromkeys(["_geometry", "_missing", "_scenario", "control_names"])
        return current["model"].build(**stored | converted | absent)

    return {name: current[name] for name in _UNCHANGED.split()} | {
        "model": node(
            model,
            "params rbf dmd surrogate=_surrogate uncertainty=_uncertainty spectral=_spectral "
            "scales labels=_labels validation",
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


def _converted(model: SimpleNamespace, scales: Any) -> dict[str, Any]:
    """The estimate stays as it was saved. What warnings need is derived from it."""
    stored, params = model._surrogate, np.asarray(model.params)
    predictor, decoded = _predictors(stored)
    surrogate = Surrogate(stored.bounds, predictor, Decoder(stored.decoder, scales=scales), decoded)
    if model._uncertainty is None:
        return {"_surrogate": surrogate}
    with jax.core.eval_context():
        errors = _uncertainty(model._uncertainty, stored, params)
        on_device = jax.device_put(errors)
    groups = model._labels.groups(stored.decoder.shape[1])
    budget, survey = rebudgeted(predictor, stored.decoder, errors, params, groups)
    typical, worst, by_field = survey.expected
    found = {"notes": (*model.validation["notes"], _NOTE), "expected_by_field": by_field}
    return {
        "_surrogate": surrogate,
        "_uncertainty": AlignedUncertainty(on_device, budget),
        "validation": Validation(
            typical, worst, suspects=(), routes=(), **model.validation | found
        ),
    }


def _predictors(stored: SimpleNamespace) -> tuple[ClockedPredictor, ClockedPredictor | None]:
    """Of the coordinates, and of the channels themselves."""
    parts = stored.cardinal, stored.clock, stored.table
    if stored.dmd is not None:
        return ForecastOfSum(*parts, stored.dmd), None
    decoded = None if stored.decoded is None else SumOfForecasts(*parts[:2], stored.decoded)
    return SumOfForecasts(*parts), decoded


def _uncertainty(
    stored: SimpleNamespace, surrogate: SimpleNamespace, params: np.ndarray
) -> RunErrors:
    kriging = ErrorTerm(Kriging(surrogate.cardinal, stored.levels), stored.interpolation)
    scaling = jax.tree.map(np.asarray, surrogate.cardinal.scaling)
    # Without samples, a gap in the design warns and leaves the estimate alone.
    found = filter(None, coverage(params, scaling, np.ones(params.shape[1])))
    gaps = [ErrorTerm(x, np.zeros_like(stored.interpolation[:1])) for x in found]
    noise, halfway, floor = stored.variances
    resampling, coarseness = stored.roughness
    return RunErrors(
        cardinal=surrogate.cardinal,
        between=(kriging, *gaps),
        forecast=stored.forecast,
        noise=noise,
        halfway=halfway,
        floor=floor,
        resampling=resampling,
        coarseness=coarseness,
    )
