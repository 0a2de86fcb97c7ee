"""Reading model files of format version 1: the nodes that have changed since."""

import dataclasses
from types import SimpleNamespace
from typing import Any

from ..routes.contract import AbstractPredictor
from ..routes.forecast_first import SumOfForecasts
from ..routes.interpolate_first import ForecastOfSum
from ..storage.tree import Node, Schema, node
from ..validation.uncertainty import Uncertainty
from .surrogate import Surrogate

_UNCHANGED = (
    "cardinal features scaling clock curve polynomial labels validation rbf exact_dmd "
    "projected_dmd optimized_dmd kernel_dmd"
)


def version_1(current: Schema) -> Schema:
    def model(**parts: Any) -> Any:
        stored, errors = parts["_surrogate"], parts["_uncertainty"]
        parts["_surrogate"] = _surrogate(stored)
        if errors is not None:
            parts["_uncertainty"] = _uncertainty(errors, stored)
        return current["model"].build(**parts)

    return {name: current[name] for name in _UNCHANGED.split()} | {
        "model": Node(model, current["model"].fields),
        "surrogate": node(SimpleNamespace, "bounds cardinal clock table decoder dmd decoded"),
        "uncertainty": node(SimpleNamespace, "interpolation levels forecast variances roughness"),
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


def _uncertainty(stored: SimpleNamespace, surrogate: SimpleNamespace) -> Uncertainty:
    noise, halfway, floor = stored.variances
    resampling, coarseness = stored.roughness
    return Uncertainty(
        cardinal=surrogate.cardinal,
        interpolation=stored.interpolation,
        levels=stored.levels,
        forecast=stored.forecast,
        noise=noise,
        halfway=halfway,
        floor=floor,
        resampling=resampling,
        coarseness=coarseness,
    )
