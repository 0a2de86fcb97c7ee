"""The two routes, from prepared runs to a validated table."""

import dataclasses
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Inexact

from .._devices import threaded
from .._progress import progress_bar
from ..dmd import AbstractDMD
from ..rbf import RBF
from .backtest import Case, shortlist, spread_out
from .borrowing import borrow
from .candidates import completions, is_complete
from .clocks import Layout
from .committee import Extension, extend_alone, extend_together, most_reliable
from .interpolation import Trial, best_trial
from .preparation import Prepared
from .travelling import add_travel

Forecaster: TypeAlias = AbstractDMD | tuple[AbstractDMD, ...]
_PROBES = 5


class Validated(NamedTuple):
    prepared: Prepared
    # Its table reaches as far as the clock, on either route.
    trial: Trial
    dmd: Forecaster
    forecast_errors: Inexact[np.ndarray, "sample run phase rank"]
    backtests: Float[np.ndarray, " run"]


def forecast_first(
    prepared: Prepared,
    layouts: list[Layout],
    rbf: RBF | None,
    dmd: Forecaster | None,
    max_basis: int,
    progress: bool | None,
) -> Validated:
    runs = prepared.runs
    steps = np.max([layout.lengths() for layout in layouts], axis=0) - runs.lengths
    cases = list(map(Case, prepared.raw, runs.states, runs.sizes, np.maximum(steps, 0).tolist()))
    spread = spread_out(runs.params, _PROBES)
    probes = [cases[index] for index in spread]
    if dmd is None:
        dmd = tuple(shortlist([case.in_own_frame() for case in probes], None, progress))
        prepared, cases = add_travel(prepared, cases, spread, max_basis)
    elif not isinstance(dmd, tuple):
        dmd = _one_variant(dmd, probes, progress)
    extensions = _extend(dmd, cases, progress)
    # Each run as its values and two samples of their errors, side by side.
    whole = [
        np.concatenate([np.pad(case.smooth[None], ((0, 2), (0, 0), (0, 0))), _stacked(x)], axis=1)
        for case, x in zip(cases, extensions, strict=True)
    ]
    sources = [_with_past(whole, cases, layout, dmd, progress) for layout in layouts]

    def table(index: int, part: int) -> np.ndarray:
        layout = layouts[index]
        return np.asarray(layout.table([run[part] for run in sources[index]], layout.clock.samples))

    tables = [table(index, 0) for index in range(len(layouts))]
    trial = best_trial(prepared.runs, layouts, tables, rbf)
    chosen = next(index for index, layout in enumerate(layouts) if layout is trial.layout)
    errors = np.array([table(chosen, 1), table(chosen, 2)])
    if isinstance(dmd, tuple):
        trial, errors = borrow(trial, errors)
    return Validated(prepared, trial, dmd, errors, np.array([x.backtest for x in extensions]))


def _stacked(extension: Extension) -> Inexact[np.ndarray, "3 step rank"]:
    return np.concatenate([extension.values[None], extension.errors])


def _with_past(
    whole: list[np.ndarray],
    cases: list[Case],
    layout: Layout,
    dmd: Forecaster,
    progress: bool | None,
) -> list[np.ndarray]:
    """The runs, forecast backwards as far as the layout starts before them."""
    if not layout.backs.any():
        return whole
    reversed_cases = [
        Case(case.states[::-1], case.smooth[::-1], case.size, steps)
        for case, steps in zip(cases, layout.backs.tolist(), strict=True)
    ]
    pasts = [_stacked(x)[:, ::-1] for x in _extend(dmd, reversed_cases, progress)]
    return [np.concatenate(pair, axis=1) for pair in zip(pasts, whole, strict=True)]


def interpolate_first(
    prepared: Prepared,
    layouts: list[Layout],
    rbf: RBF | None,
    dmd: AbstractDMD | None,
    progress: bool | None,
) -> Validated:
    runs, layouts = prepared.runs, [layout for layout in layouts if not layout.backs.any()]
    tables = [np.asarray(layout.table(list(runs.states), layout.shared)) for layout in layouts]
    trial = best_trial(runs, layouts, tables, rbf)
    steps = trial.layout.clock.samples - trial.layout.shared
    cases = [Case(run, run, size, steps) for run, size in zip(trial.table, runs.sizes, strict=True)]
    # A query's DMD sees an interpolated run, which is less clean than any training run.
    blends = np.tensordot(trial.cardinal.weights(_midpoints(trial)), trial.table, axes=1)
    between = [Case(run, run, size, steps) for run, size in zip(blends, runs.sizes, strict=True)]
    probes = [between[index] for index in spread_out(runs.params, 2 * _PROBES)]
    dmd = _one_variant(dmd, probes, progress)
    own, queried = _extend(dmd, cases, progress), _extend(dmd, between, progress)
    table = np.concatenate([trial.table, [x.values for x in own]], axis=1)
    errors = np.array([[x.errors[0] for x in extensions] for extensions in (own, queried)]) / 2**0.5
    errors = np.pad(errors, ((0, 0), (0, 0), (trial.layout.shared, 0), (0, 0)))
    backtests = np.array([x.backtest for x in queried])
    return Validated(prepared, dataclasses.replace(trial, table=table), dmd, errors, backtests)


def _midpoints(trial: Trial) -> Float[np.ndarray, "run param"]:
    """A point between each run and its nearest neighbour, nearer to the run so that none repeat."""
    centres, params = np.asarray(trial.cardinal.features.centres), trial.runs.params
    distances = np.linalg.norm(centres[:, None] - centres[None], axis=-1)
    return 0.6 * params + 0.4 * params[np.argsort(distances, axis=1, kind="stable")[:, 1]]


def _one_variant(dmd: AbstractDMD | None, probes: list[Case], progress: bool | None) -> AbstractDMD:
    if dmd is not None and is_complete(dmd):
        return dmd
    length = min(len(case.states) - case.held_back for case in probes)
    families = None if dmd is None else completions(dmd, length)
    return most_reliable(shortlist(probes[:_PROBES], families, progress), probes)


def _extend(dmd: Forecaster, cases: list[Case], progress: bool | None) -> list[Extension]:
    def extend(case: Case) -> Extension:
        return extend_together(dmd, case) if isinstance(dmd, tuple) else extend_alone(dmd, case)

    # Re-lifting is a Python loop, in which threads only wait for each other.
    each: Any = map if getattr(dmd, "relift", False) else threaded
    return list(progress_bar(each(extend, cases), "Forecasts", progress, len(cases)))
