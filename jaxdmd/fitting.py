"""The entry points that turn snapshots into a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float
from threadpoolctl import threadpool_limits

from ._checks import is_traced, require_choice, require_positive, require_x64, whole_number
from .assembly import traced_model, validated_model
from .basis import reduce
from .clock import CLOCKS
from .dmd import AbstractDMD, KernelDMD
from .model import Model
from .rbf import RBF
from .selection import candidates, interpolation
from .selection.clocks import layouts
from .selection.preparation import prepare
from .selection.routes import forecast_first, interpolate_first
from .snapshots import Snapshots

ROUTES = ("forecast_first", "interpolate_first")
_LEAST_SNAPSHOTS = 4


def fit(
    data: Snapshots,
    until: ArrayLike | Sequence[float] | None = None,
    *,
    rbf: RBF | None = None,
    dmd: AbstractDMD | Sequence[AbstractDMD] | None = None,
    clock: str | None = None,
    route: str = "forecast_first",
    scale_fields: bool = True,
    denoise: bool = True,
    basis_tolerance: float = 1e-9,
    max_basis: int = 256,
    progress: bool | None = None,
) -> Model:
    """A surrogate of the runs, for new parameters and times up to `until`.

    What is left out is chosen by validation on `data`; what is given is never overridden.

    Args:
        until: the last time to be predicted: one number, or one a run. By default each window
            is doubled.
        rbf: the interpolation in the parameter. If it has no shape factor, only that is chosen.
        dmd: the forecaster. If it has no rank or kernel width, only those are chosen. Several
            variants form a committee, weighted by their backtests.
        clock: at which times runs are compared. "physical": equal times. "window": equal shares
            of each run's window. "estimated": equal phase, as estimated from the data.
        route: "forecast_first" extends each run once, here. "interpolate_first" runs DMD on the
            interpolated run at each query.
        scale_fields: give each of the data's fields the same weight.
        denoise: remove white noise, if any is found.
        basis_tolerance: the share of the runs' variation that the basis may miss.
        max_basis: the most vectors in the basis.
        progress: show progress bars; by default on a terminal only.

    With `rbf`, `dmd` and `clock` given in full, the model can be differentiated with respect to
    the shape factor and the kernel width.
    """
    require_x64()
    forecaster = tuple(dmd) if isinstance(dmd, Sequence) and not isinstance(dmd, str) else dmd
    _check_settings(data, rbf, forecaster, clock, route)
    require_positive("basis_tolerance", basis_tolerance, or_zero=True)
    ends = _checked_until(data, until)
    most, online = whole_number("max_basis", max_basis, 2), route == "interpolate_first"
    reduced = reduce(data, scale_fields, basis_tolerance, most, progress)
    # From here on the matrices are small: threads pay between them, not within one.
    with threadpool_limits(1):
        prepared = prepare(data, reduced, denoise)
        # Telling two estimated clocks apart takes validation. A traced fit has none, and the
        # same settings must give the same model when they are not traced.
        given = rbf is not None and isinstance(forecaster, AbstractDMD) and clock is not None
        options = layouts(prepared.runs, ends, clock, rivals=not given)
        if isinstance(forecaster, AbstractDMD):
            forecaster = forecaster._in_coordinates(prepared.decoder)
            if rbf is not None and is_traced(rbf, forecaster):
                return traced_model(data, prepared, options[0], rbf, forecaster, online)
        if online and not isinstance(forecaster, tuple):
            found = interpolate_first(prepared, options, rbf, forecaster, progress)
        else:
            found = forecast_first(prepared, options, rbf, forecaster, most, progress)
        return validated_model(data, found, online, ends)


def fit_paper(
    data: Snapshots,
    until: ArrayLike | Sequence[float] | None = None,
    *,
    rbf: RBF | None = None,
    dmd: AbstractDMD | None = None,
    clock: str = "physical",
    progress: bool | None = None,
) -> Model:
    """Algorithm 4 of Sun et al.: RBF interpolation inside the window, then DMD of that run.

    Fields are not scaled and noise is not removed. By default the RBF is the paper's inverse
    multiquadric without a tail, on parameters scaled to [0, 1] and with its shape factor by
    leave-one-out; as printed it is `RBF(shape=1 / 30, scale="none", degree=-1)`. The default DMD
    is the Gaussian `KernelDMD(stabilize=True)`, with its width and rank by backtest.
    """
    return fit(
        data,
        until,
        rbf=RBF(degree=-1) if rbf is None else rbf,
        dmd=KernelDMD(stabilize=True) if dmd is None else dmd,
        clock=clock,
        route="interpolate_first",
        scale_fields=False,
        denoise=False,
        basis_tolerance=1e-11,
        progress=progress,
    )


def _check_settings(data: Snapshots, rbf: Any, dmd: Any, clock: str | None, route: str) -> None:
    if not isinstance(data, Snapshots):
        raise TypeError(
            f"data is a {type(data).__name__}. Wrap it as jaxdmd.Snapshots(params, times, states)."
        )
    require_choice("route", route, ROUTES)
    require_choice("clock", clock, (None, *CLOCKS))
    if rbf is not None and not isinstance(rbf, RBF):
        raise TypeError(f"rbf is {rbf!r}. Give an object such as jaxdmd.RBF('gaussian').")
    members = () if dmd is None else dmd if isinstance(dmd, tuple) else (dmd,)
    if not all(isinstance(member, AbstractDMD) for member in members):
        raise TypeError(f"dmd is {dmd!r}. Give an object such as jaxdmd.ExactDMD(rank=10).")
    if isinstance(dmd, tuple) and (
        not dmd
        or route != "forecast_first"
        or not all(candidates.is_complete(x) and not hasattr(x, "dictionary") for x in dmd)
    ):
        raise ValueError(
            "A committee needs members, route='forecast_first', a rank or tolerance and any "
            "kernel width for each member, and no ExtendedDMD. Or give a single variant."
        )
    if len(data) < 2:
        raise ValueError(
            "Too few runs: there is 1, and interpolation needs at least 2. Add runs, or decompose "
            "this one alone with jaxdmd.ExactDMD().fit(states, dt)."
        )
    least = max([_LEAST_SNAPSHOTS, *(member._least_snapshots() for member in members)])
    for run in range(len(data)):
        if len(data.run_times(run)) < least:
            raise ValueError(
                f"Too few snapshots: {data._describe_run(run)} has {len(data.run_times(run))}, and "
                f"at least {least} are needed. Save more times, or leave the run out."
            )
    if is_traced(rbf, dmd) and not (
        clock is not None
        and rbf is not None
        and interpolation.is_complete(rbf)
        and isinstance(dmd, AbstractDMD)
        and candidates.is_complete(dmd)
    ):
        raise ValueError(
            "Under a JAX transformation fit cannot choose settings. Give clock= (such as "
            "'physical'), rbf= with a shape, and one dmd= with a rank and any kernel width."
        )


def _checked_until(data: Snapshots, until: Any) -> Float[np.ndarray, " run"]:
    starts, ends = np.array([data.run_times(run)[[0, -1]] for run in range(len(data))]).T
    if until is None:
        return 2 * ends - starts
    values = np.asarray(until, float)
    if values.shape not in ((), (len(data),)):
        raise ValueError(
            f"until has shape {values.shape}. Give one number, or one for each of {len(data)} runs."
        )
    values = np.broadcast_to(values, ends.shape)
    for run in np.flatnonzero(~(np.isfinite(values) & (values > starts)))[:1]:
        raise ValueError(
            f"until is {values[run]:g}, but {data._describe_run(run)} starts at {starts[run]:g}. "
            "Give a finite physical time after the start."
        )
    return values
