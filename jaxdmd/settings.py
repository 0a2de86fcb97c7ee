"""Checking the arguments of `fit`, before any data is read."""

import copy
from typing import Any

import numpy as np
from jaxtyping import Float

from .alignment import MOST_STEPS
from .data.snapshots import Snapshots
from .predictor import STEADY
from .routes import ROUTES
from .routes.contract import AbstractRoute, Settings
from .utils.checks import is_traced, require_choice
from .utils.formatting import distinct, told_apart

_MOST_SCALARS, _MOST_NAMED = 16, 256


def checked_routes(data: Snapshots, name: str | None, settings: Settings) -> list[AbstractRoute]:
    """The routes to be tried, with their settings. Without a `name`, all that serve the runs
    contend, unless `rbf`, `dmd` or `clock` is given: then those with the first one's name."""
    if data.steady and name not in (None, STEADY):
        raise ValueError(f"route={name!r} needs runs in time, and these are steady. Leave it out.")
    name = None if data.steady else name
    require_choice("route", name, (None, *dict.fromkeys(x.predictor.route for x in ROUTES)))
    serving = [route for route in ROUTES if route.serves(data)]
    kinds = [x for x in serving if (x.contends if name is None else x.predictor.route == name)]
    if not kinds:
        raise ValueError(
            f"route={name!r} cannot serve runs with controls or varied initial states, which are "
            "pooled in one model on physical time. Leave route out."
        )
    if settings.dmd is not None and not (kinds := [x for x in kinds if x.takes(settings.dmd)]):
        raise ValueError(f"route={name!r} cannot use dmd={settings.dmd!r}. Leave one of them out.")
    if not (settings.rbf is None and settings.dmd is None and settings.clock is None):
        kinds = [x for x in kinds if x.predictor.route == kinds[0].predictor.route]
    checked = kinds[0].checked(data, settings)
    return [kind(checked) for kind in kinds]


def require_snapshots(data: Any) -> None:
    if not isinstance(data, Snapshots):
        raise TypeError(
            f"data is a {type(data).__name__}. Wrap it as jaxdmd.Snapshots(params, times, states)."
        )


def with_scalar_fields(data: Snapshots) -> Snapshots:
    """A few steady results, such as a capacity and a delay, are each a field with its own unit."""
    bare = data.steady and not data.fields and data.points is None
    if not (bare and 1 < data.channels <= (_MOST_NAMED if data.channel_names else _MOST_SCALARS)):
        return data
    twin, names = (
        copy.copy(data),
        data.channel_names or map("channel {}".format, range(data.channels)),
    )
    twin.fields = {name: slice(k, k + 1) for k, name in enumerate(distinct(list(names)))}
    return twin


def checked_until(data: Snapshots, until: Any) -> Float[np.ndarray, " run"]:
    if is_traced(until):
        raise ValueError("until is traced, and it fixes the model's size. Give a number.")
    if isinstance(until, str) and until != "end" and not _is_number(until):
        raise ValueError(f"until is {until!r}. Give a time, one for each run, or 'end'.")
    to_the_end = isinstance(until, str) and until == "end"
    if data.steady:
        if until is not None and not to_the_end:
            raise ValueError("Steady runs have no time. Leave until out.")
        return np.ones(len(data))
    starts, ends = np.array([data.run_times(run)[[0, -1]] for run in range(len(data))]).T
    if to_the_end:
        return ends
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


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
