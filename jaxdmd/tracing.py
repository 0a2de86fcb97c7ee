"""The fit of traced runs, as one compiled program: the basis, the RBF and the DMD of each run."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .alignment import Alignment, align
from .data.labels import channel_owners
from .data.runs import ReducedRuns
from .data.snapshots import Snapshots
from .dmd import AbstractDMD
from .encoding.basis.blocks import storage_precision
from .encoding.basis.traced import traced_basis
from .encoding.cleaning.resampling import is_even
from .encoding.cleaning.stage import RESTING_TIMES
from .encoding.decoder import Decoder
from .forecasting.candidates import is_complete as is_complete_variant
from .identification.settings import GeneratorDMD
from .rbf import RBF
from .rbf.search import is_complete
from .routes.contract import AbstractRoute, Fitted, Settings
from .utils.checks import is_traced

_OUTSIDE = "or fit outside the JAX transformation"


@dataclasses.dataclass(frozen=True)
class _Plan:
    """All that is not traced. Equal plans share one compilation."""

    route: Any
    clock: str
    # Of each run: its first time, its step, its length and its `until`.
    timings: tuple[tuple[float, float, int, float], ...]
    params: tuple[tuple[float, ...], ...] | None
    fields: tuple[tuple[int, int], ...]
    steady: bool
    precision: float
    tolerance: float
    most: int


def require_traceable(data: Snapshots, route: str | None, settings: Settings) -> None:
    """Nothing can be chosen from the values of traced runs."""
    rbf, dmd, fault = settings.rbf, settings.dmd, None
    if data._is_driven:
        fault = f"A driven model is found by a search. Leave the controls out, {_OUTSIDE}."
    elif not (isinstance(rbf, RBF) and is_complete(rbf)):
        fault = "No RBF can be chosen. Give rbf= with a shape, such as a plain fit's model.rbf."
    elif settings.transport:
        fault = f"No features can be followed. Leave transport out, {_OUTSIDE}."
    elif data.steady:
        return
    elif isinstance(dmd, GeneratorDMD):
        fault = f"A vector field is found by a search. Give a variant such as ExactDMD, {_OUTSIDE}."
    elif not (isinstance(dmd, AbstractDMD) and is_complete_variant(dmd)):
        fault = "No DMD can be chosen. Give one variant as dmd=, with a rank and any kernel width."
    elif getattr(dmd, "balance", False):
        fault = f"A balanced kernel has no derivative. Leave balance out, {_OUTSIDE}."
    elif settings.clock not in ("physical", "window"):
        fault = "Only their times can align them. Give clock='physical' or 'window'."
    elif route in ("modal", "pooled"):
        fault = f"route={route!r} needs their values. Give 'forecast_first' or 'interpolate_first'."
    elif not all(is_even(data.run_times(run)) for run in range(len(data))):
        fault = "They cannot be resampled. Save each run at evenly spaced times."
    elif is_traced(data.params) and isinstance(data.times, tuple):
        fault = "The clock would depend on traced params. Give all runs the same times."
    if fault is not None:
        raise ValueError(f"The runs are traced. {fault}")


def fit_traced_runs(
    route: AbstractRoute, data: Snapshots, until: Float[np.ndarray, " run"], scale_fields: bool
) -> Fitted:
    settings, traced = route.settings, is_traced(data.params)
    if traced and np.ptp(until):
        raise ValueError("The params are traced, so all runs need the same until. Give one number.")
    times = [RESTING_TIMES if data.steady else data.run_times(run) for run in range(len(data))]
    pairs = zip(times, until.tolist(), strict=True)
    plan = _Plan(
        type(route),
        settings.clock or "physical",
        tuple((float(t[0]), float(np.ptp(t) / (len(t) - 1)), len(t), end) for t, end in pairs),
        None if traced else tuple(map(tuple, data.params.tolist())),
        tuple((part.start, part.stop) for part in data.fields.values() if scale_fields),
        data.steady,
        storage_precision(data),
        settings.basis_tolerance,
        settings.max_basis,
    )
    states = data._runs if is_traced(data.states) else list(map(data.run_states, range(len(data))))
    return _fitted(plan, data.params, states, settings.rbf, settings.dmd)


@eqx.filter_jit
def _fitted(plan: _Plan, params: Any, states: Any, rbf: Any, dmd: AbstractDMD | None) -> Fitted:
    params = params if plan.params is None else np.array(plan.params)
    dtype = complex if any(run.dtype.kind == "c" for run in states) else float
    runs: list[Any] = [jnp.asarray(run, dtype) for run in states]
    owners = channel_owners([slice(*part) for part in plan.fields], runs[0].shape[1])
    basis = traced_basis(runs, owners, plan.precision, plan.tolerance, plan.most)
    runs, matrix, scales = list[Any](basis.runs), basis.decoder, basis.scales
    if plan.steady:
        runs = [jnp.repeat(run, len(RESTING_TIMES), axis=0) for run in runs]
    alignment, dmd = _alignment(plan), dmd and dmd._in_coordinates(matrix)
    reduced = dataclasses.replace(alignment.runs, params=params, states=runs)
    predictor = plan.route.of_runs(reduced, runs, alignment, rbf, dmd)
    decoder = Decoder(matrix, scales=scales)
    return Fitted(predictor, decoder, rbf, dmd, dmd, end_slack=alignment.end_slack)


def _alignment(plan: _Plan) -> Alignment:
    """These clocks read no states; and no parameters either, if all runs have the same times."""
    starts, steps, lengths, until = map(np.array, zip(*plan.timings, strict=True))
    params = np.arange(len(starts))[:, None] + 1.0 if plan.params is None else np.array(plan.params)
    runs = ReducedRuns(params, starts, steps, [np.zeros((length, 1)) for length in lengths])
    return align(runs, until, plan.clock, rivals=False, may_backcast=False, may_warp=False)[0]
