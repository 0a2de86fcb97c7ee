"""Queries of the other kinds of model, each on a problem that it is made for."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxdmd
from jaxdmd.utils.formatting import duration

from ..driven.made import hardening_spring
from ..generality import hard
from ..pages import table
from .timing import repeated

_SWEEP = 200
FITS: tuple[tuple[str, Any, dict[str, Any]], ...] = (
    ("Forecast first, forced oscillator", hard.forced_oscillator, {"route": "forecast_first"}),
    ("Modal, forced oscillator", hard.forced_oscillator, {"route": "modal"}),
    ("Pooled, Hopf bifurcation", hard.hopf_bifurcation, {"route": "pooled"}),
    ("Transported, drifting plume", hard.drifting_plume, {"transport": True}),
)


def _models() -> Iterator[tuple[str, jaxdmd.Model, np.ndarray, np.ndarray, dict[str, Any]]]:
    """A name, the model, its training parameters, the times of a query, and its other arguments."""
    for name, make, settings in FITS:
        problem = make()
        model = jaxdmd.fit(problem.data, problem.until, **settings)
        yield name, model, problem.data.params, problem.test_times[0], {}
    driven = hardening_spring()
    data, run = driven.data(), driven.test[0]
    history = {"controls": run.controls, "initial": run.states[0]}
    yield "Driven, hardening spring", jaxdmd.fit(data), data.params, run.times, history


def _row(
    name: str, model: jaxdmd.Model, params: np.ndarray, t: np.ndarray, more: dict
) -> list[str]:
    many = np.linspace(params.min(axis=0), params.max(axis=0), _SWEEP)
    one = repeated(lambda: model.predict(many[_SWEEP // 2], t, **more), 25)
    each = repeated(lambda: model.sweep(many, t, **more), 3).seconds / _SWEEP
    size = f"{len(t):,} x {model.channels:,}"
    return [name, size, duration(one.first), duration(one.seconds), duration(each)]


def measure() -> str:
    head = [
        "Model",
        "Times x channels",
        "First call",
        "One call",
        f"A point in a sweep of {_SWEEP}",
    ]
    with warnings.catch_warnings(action="ignore", category=jaxdmd.AccuracyWarning):
        return table(head, [_row(*each) for each in _models()])
