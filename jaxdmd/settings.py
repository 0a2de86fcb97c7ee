"""Checking the arguments of `fit`, before any data is read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from .alignment import CLOCKS, MOST_STEPS
from .data.snapshots import Snapshots
from .dmd import AbstractDMD, ExactDMD
from .forecasting import candidates
from .rbf import RBF, search
from .routes import ROUTES
from .routes.contract import AbstractRoute
from .routes.driven.settings import DrivenDMD
from .utils.checks import is_traced, require_choice
from .utils.formatting import told_apart

# A backtest needs one snapshot to predict, and two steps to learn from.
_LEAST_SNAPSHOTS = 4
# A control that varies by less than this share of its value holds only rounding errors.
_CONSTANT = 1e-9


def checked_routes(
    data: Snapshots,
    route: str | None,
    rbf: Any,
    dmd: Any,
    clock: Any,
    progress: Any,
) -> list[AbstractRoute]:
    """The routes to be tried, with their settings. Without `route`, all contend, unless `rbf`,
    `dmd` or `clock` is given: then the first serves."""
    dmd = tuple(dmd) if isinstance(dmd, Sequence) and not isinstance(dmd, str) else dmd
    require_choice("route", route, (None, *ROUTES))
    names = [name for name in ROUTES if ROUTES[name].contends] if route is None else [route]
    if not (rbf is None and dmd is None and clock is None):
        names = names[:1]
    _check_settings(data, rbf, dmd, clock, names[0])
    return [ROUTES[x](rbf, dmd, progress) for x in names]


def require_snapshots(data: Any) -> None:
    if not isinstance(data, Snapshots):
        raise TypeError(
            f"data is a {type(data).__name__}. Wrap it as jaxdmd.Snapshots(params, times, states)."
        )


def checked_driven(
    data: Snapshots, route: Any, rbf: Any, dmd: Any, clock: Any, transport: Any
) -> tuple[DrivenDMD, ...]:
    """What is given for each member of a driven model."""
    only = {"route": "pooled", "clock": "physical", "rbf": None, "transport": False}
    for (name, possible), value in zip(only.items(), (route, clock, rbf, transport), strict=True):
        if value is not None and value != possible:
            raise ValueError(
                f"{name}={value!r} cannot serve runs with controls or varied initial states, which "
                f"are pooled in one model on physical time. Leave {name} out."
            )
    members = tuple(dmd) if isinstance(dmd, list | tuple) and dmd else (dmd,)
    _require_length(data, _LEAST_SNAPSHOTS)
    signals = np.vstack([data.run_controls(run) for run in range(len(data))])
    for control in np.flatnonzero(np.ptp(signals, axis=0) <= _CONSTANT * np.abs(signals[0]))[:1]:
        name = repr(data.control_names[control]) if data.control_names else control
        raise ValueError(
            f"Control {name} never varies: it is {signals[0, control]:g} in all runs, so its "
            "effect cannot be learned. Leave it out, or add runs in which it varies."
        )
    return tuple(map(_as_driven, members))


def _require_length(data: Snapshots, least: int) -> None:
    for run in range(len(data)):
        if (length := len(data.run_times(run))) < least:
            raise ValueError(
                f"Too few snapshots: {data._describe_run(run)} has {length}, and at least {least} "
                "are needed. Save more times, or leave the run out."
            )


def _as_driven(dmd: Any) -> DrivenDMD:
    if dmd is None or isinstance(dmd, DrivenDMD):
        return dmd or DrivenDMD()
    if type(dmd) is ExactDMD and not (dmd.tolerance or dmd.skip or dmd.stabilize or dmd.lag > 1):
        return DrivenDMD(dmd.rank, delays=dmd.delays, degree=1, units=0)
    raise ValueError(
        f"dmd={dmd!r} cannot serve runs with controls or varied initial states. Give a "
        "jaxdmd.DrivenDMD, or ExactDMD with only a rank and delays for a linear model."
    )


def _check_settings(data: Snapshots, rbf: Any, dmd: Any, clock: str | None, route: str) -> None:
    require_choice("clock", clock, (None, *CLOCKS))
    if clock == "warped" and not ROUTES[route].warps:
        raise ValueError(
            f"route={route!r} needs even steps in time, which clock='warped' does not keep. Leave "
            "one of them out."
        )
    if rbf is not None and not isinstance(rbf, RBF):
        raise TypeError(f"rbf is {rbf!r}. Give an object such as jaxdmd.RBF('gaussian').")
    members = () if dmd is None else dmd if isinstance(dmd, tuple) else (dmd,)
    if any(isinstance(member, DrivenDMD) for member in members):
        raise ValueError("DrivenDMD needs Snapshots with controls= or vary_initial=True.")
    if not all(isinstance(member, AbstractDMD) for member in members):
        raise TypeError(f"dmd is {dmd!r}. Give an object such as jaxdmd.ExactDMD(rank=10).")
    if isinstance(dmd, tuple) and (
        not dmd
        or not ROUTES[route].takes_committee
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
    _require_length(data, least)
    if is_traced(rbf, dmd) and not (
        clock is not None
        and rbf is not None
        and search.is_complete(rbf)
        and isinstance(dmd, AbstractDMD)
        and candidates.is_complete(dmd)
    ):
        raise ValueError(
            "Under a JAX transformation fit cannot choose settings. Give clock= (such as "
            "'physical'), rbf= with a shape, and one dmd= with a rank and any kernel width."
        )


def checked_transport(data: Snapshots, route: AbstractRoute, transport: Any) -> bool | None:
    """None if validation is to decide."""
    if transport is not None and not isinstance(transport, bool | np.bool_):
        raise TypeError(f"transport is {transport!r}. Give True or False, or leave it out.")
    # A dictionary is a function of the channels themselves.
    if hasattr(route.dmd, "dictionary"):
        if transport:
            raise ValueError("ExtendedDMD cannot work in a moving frame. Give KernelDMD instead.")
        return False
    # Bare channels need not lie on a line, so a method that is given by hand gets them as they are.
    by_hand = not route.contends or (route.takes_committee and isinstance(route.dmd, AbstractDMD))
    if transport is None:
        return False if by_hand and data.points is None else None
    return bool(transport)


def checked_until(data: Snapshots, until: Any) -> Float[np.ndarray, " run"]:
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
        given, start = told_apart(values[run], starts[run])
        raise ValueError(
            f"until is {given}, but {data._describe_run(run)} starts at {start}. "
            "Give a finite physical time after the start."
        )
    steps = (ends - starts) / [len(data.run_times(run)) - 1 for run in range(len(data))]
    reach = np.maximum(starts + MOST_STEPS * steps, ends)
    for run in np.flatnonzero(values > reach)[:1]:
        given, end, most = told_apart(values[run], ends[run], reach[run])
        raise ValueError(
            f"until is {given}, but {data._describe_run(run)} ends at {end}, and a "
            f"forecast takes at most {MOST_STEPS:,} of its steps. Give an until below "
            f"{most}, in the unit of the runs' times."
        )
    return values
