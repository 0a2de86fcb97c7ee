"""From an xarray `Dataset` or `DataArray` to runs, without importing xarray."""

import datetime
import itertools
import math
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ...data.masking import decoded
from ...utils.memory import require_memory_to_read
from ..options import (
    COUNTERS,
    OR_STEADY,
    TABLE_FORMAT,
    Options,
    is_counter,
    is_time,
    listing,
    pick,
    pick_all,
    plain,
)
from ..raw import Raw, array_runs, fields_of, kept, numbered_names, size_of
from . import runs as array_files
from .on_disk import Field, FlatRun, RunOnDisk
from .stored import PACKED, is_packed

WHERE = "the xarray object"
_SPACE = {"x", "y", "z", "r", "lat", "lon", "latitude", "longitude", "space", "channel", "node"}
_SITES = {"cell", "point", "component", "element"}
# The dimension of length 1 along which steady runs are read like any others.
_ONCE = "steady state"


def read_labelled(source: Any, options: Options) -> Raw:
    options.refuse(WHERE, "names", "axes", *TABLE_FORMAT)
    data = (
        source if hasattr(source, "data_vars") else source.to_dataset(name=source.name or "states")
    )
    data = data.rename(
        {name: str(name) for name in {*data.variables, *data.dims} if name != str(name)}
    )
    remarks = {name: [PACKED] * is_packed(variable) for name, variable in data.variables.items()}
    data = _decoded(data, remarks)
    names = list(dict.fromkeys([*data.dims, *data.variables]))
    time = _ONCE if options.steady else _time_name(data, names, options)
    controls = [names[k] for k in pick_all(options.controls or [], names, WHERE, "variable")]
    variables = [name for name in data.data_vars if name not in (time, *controls)]
    if options.steady:
        given = [names[k] for k in pick_all(options.params or [], names, WHERE, "coordinate")]
        # Other variables with a number for each run are results, and no parameters.
        data = data.set_coords([name for name in given if name in variables])
        data = data.expand_dims({time: [0.0]})
        variables = [name for name in variables if name not in given]
    if options.states is None:
        along = data[time].dims[-1:] if time in data.dims else data[time].dims
        chosen = [name for name in variables if set(along) <= set(data[name].dims)]
    else:
        chosen = [variables[k] for k in pick_all(options.states, variables, WHERE, "variable")]
    notes: list[str] = []
    if options.params is None:
        params = _evident_params(data, chosen, time, options)
        notes += [f"{listing(params)} gave the parameters."] * bool(params)
    else:
        params = [names[k] for k in pick_all(options.params, names, WHERE, "coordinate")]
    for name in params:
        if name not in data.variables or data[name].dtype.kind not in "fiub":
            raise ValueError(
                f"{name!r} of {WHERE} has no real values. Give it numbers, by assign_coords."
            )
    run_dims = list(dict.fromkeys(dim for name in params for dim in data[name].dims))
    if options.driven:
        # Driven runs may share their parameters, so that only a counter tells them apart.
        counters = [dim for name in chosen for dim in data[name].dims if is_counter(dim)]
        run_dims = list(dict.fromkeys(run_dims + [d for d in counters if (d,) != data[time].dims]))
    time_dims = [dim for dim in data[time].dims if dim not in run_dims]
    if len(time_dims) != 1:
        raise ValueError(
            f"{time!r} of {WHERE} lies along {data[time].dims} and the parameters along "
            f"{tuple(run_dims)}. The time needs one dimension of its own: check times= and params=."
        )
    dims = [*run_dims, *time_dims]
    usable = [n for n in chosen if set(dims) <= set(data[n].dims) and data[n].dtype.kind in "fciub"]
    shown = tuple(run_dims if options.steady else dims)
    if not usable or (options.states is not None and usable != chosen):
        raise ValueError(
            f"The states need numbers along {shown}. Choose such variables of {WHERE} with "
            f"states=, from {listing(variables)}."
        )
    if options.states is None and (unused := [n for n in variables if n not in usable + params]):
        notes.append(f"Left out, as they are not numbers along {shown}: {listing(unused)}.")
    if options.steady:
        others = {dim for name in usable for dim in data[name].dims} - set(dims)
        options.end_guess_if({plain(dim).removesuffix("s") for dim in others} - _SPACE - _SITES)
        options.end_guess_if(any(is_time(name) and data[name].size > 1 for name in names))
        notes += [f"The dimension {dim!r} was taken as channels." for dim in others if is_time(dim)]

    def spread(name: str, along: list[str]) -> np.ndarray:
        return data[name].variable.set_dims({dim: data.sizes[dim] for dim in along}).values

    count = math.prod(data.sizes[dim] for dim in run_dims)
    points = np.array([spread(name, run_dims).ravel() for name in params], float)
    points = points.reshape(len(params), count).T
    wanted = kept(points, params, options.keep, WHERE)
    times = _seconds(spread(time, dims).reshape(len(points), -1), time, options, notes)
    runs = _runs([data[name].variable for name in usable], dims, wanted)
    notes += [
        f"{name!r} {remark}"
        for name in (*params, time, *usable, *controls)
        for remark in remarks.get(name, ())
    ]
    widths = [data[name].size // math.prod(data.sizes[dim] for dim in dims) for name in usable]
    signals = [_signal(data, name, dims)[wanted] for name in controls]
    joined = [np.hstack(run) for run in zip(*signals, strict=True)]
    found = array_runs(points[wanted], list(times[wanted]), runs, WHERE, joined)
    labels = numbered_names(controls, [signal.shape[2] for signal in signals]) or None
    fields = fields_of(usable, widths)
    return Raw(found, fields, params, control_names=labels, steady=options.steady, notes=notes)


def _decoded(data: Any, remarks: dict[str, list[str]]) -> Any:
    for name in list(data.variables):
        stored, assign = data[name], data.assign_coords if name in data.coords else data.assign
        if getattr(stored.dtype, "tz", None):
            in_utc = stored.variable.to_index().tz_convert(None).to_numpy()
            data = assign({name: (stored.dims, in_utc)})
        elif isinstance(stored.dtype, np.dtype):
            values = decoded(stored, remarks[name])
            data = data if values is stored else assign({name: values.variable})
    return data


def _runs(variables: list[Any], dims: list[str], wanted: Bool[np.ndarray, " run"]) -> list[Any]:
    """`dims` are those of the runs, and then that of the time."""

    def field(variable: Any, run: dict[str, int]) -> Field:
        axes = [dims[-1], *(dim for dim in variable.dims if dim not in dims)]

        def read(index: tuple[Any, ...]) -> np.ndarray:
            # Transposing before it is loaded would make xarray index every value by itself.
            block = variable.isel(run | dict(zip(axes, index, strict=False))).compute()
            return block.transpose(*axes).values

        return Field(tuple(variable.sizes[axis] for axis in axes), variable.dtype, read)

    size = wanted.mean() * size_of(variables)
    lazy = size > array_files.LARGE and not all(getattr(x, "_in_memory", True) for x in variables)
    if not lazy:
        require_memory_to_read(2 * size, WHERE)
        # A chunk that spans several runs would otherwise be computed for each.
        variables = [x.compute() for x in variables] if wanted.all() else variables
    elif all(x.chunks for x in variables) and any(
        max(x.chunksizes[dim]) > 1 for x in variables for dim in dims[:-1]
    ):
        # As one (run, time, channel) array, `fit` computes such chunks once for all their runs.
        shape = len(wanted), variables[0].sizes[dims[-1]], -1
        whole = np.concatenate([x.transpose(*dims, ...).data.reshape(shape) for x in variables], 2)
        return [RunOnDisk(whole, run) for run in np.flatnonzero(wanted).tolist()]
    steps = variables[0].chunksizes.get(dims[-1])
    grid = itertools.product(*(range(variables[0].sizes[dim]) for dim in dims[:-1]))
    places = [dict(zip(dims, index, strict=False)) for index in itertools.compress(grid, wanted)]
    runs = [FlatRun([field(x, run) for x in variables], steps and (steps[0], 1)) for run in places]
    return runs if lazy else [run[:] for run in runs]


def _signal(data: Any, name: str, dims: list[str]) -> Float[np.ndarray, "run time control"]:
    """A control that lacks a dimension of the runs is the same along it."""
    variable = data[name].variable
    if dims[-1] not in variable.dims or variable.dtype.kind not in "fiub":
        raise ValueError(
            f"A control needs real numbers along {dims[-1]!r}, which {name!r} of {WHERE} does not "
            "have. Check controls=."
        )
    sizes = {dim: data.sizes[dim] for dim in (*dims, *variable.dims)}
    values = variable.set_dims(sizes).transpose(*sizes).values.astype(float)
    return values.reshape(math.prod(values.shape[: len(dims) - 1]), sizes[dims[-1]], -1)


def _time_name(data: Any, names: list[str], options: Options) -> str:
    if options.times is not None:
        time = names[pick(options.times, names, WHERE, "coordinate")]
    else:
        found = [name for name in names if is_time(name)]
        found = [name for name in found if name in data.variables] or found
        found = [name for name in found if name in data.dims] or found
        if len(found) != 1:
            raise ValueError(
                f"Say which of {listing(names)} is the time of {WHERE}, with times=. {OR_STEADY}"
            )
        time = found[0]
    if time not in data.variables and options.time_step is None:
        raise ValueError(f"{time!r} of {WHERE} has no values. Assign them, or give time_step=.")
    return time


def _evident_params(data: Any, chosen: list[str], time: str, options: Options) -> list[str]:
    driven = options.driven
    shared = [dim for dim in data.dims if all(dim in data[name].dims for name in chosen)]
    dims = [dim for dim in shared if dim != time and plain(dim) not in _SPACE]
    if options.steady:
        dims = list(filter(is_counter, dims)) or dims
    candidates = {
        dim: [
            name
            for name, variable in data.variables.items()
            if variable.dims == (dim,)
            and variable.dtype.kind in "fiu"
            and name != time
            and plain(name) not in COUNTERS | _SPACE
        ]
        for dim in dims
    }
    found = [names for dim, names in candidates.items() if names and is_counter(dim)]
    found = found or [names for names in candidates.values() if names]
    others = [dim for dim in dims if (dim,) != data[time].dims]
    if driven and not found and (not others or any(map(is_counter, others))):
        return []
    if len(found) != 1:
        raise ValueError(
            f"It is not clear which coordinates of {WHERE} are parameters. Name them with "
            f"params=, from {listing([name for name in data.variables if name not in chosen])}."
            + " If there are none, call any dimension of runs 'run', and give params=[]."
            * driven
        )
    return found[0]


def _seconds(
    times: np.ndarray, name: str, options: Options, notes: list[str]
) -> Float[np.ndarray, "run time"]:
    if options.time_step is not None:
        return np.tile(options.time_step * np.arange(times.shape[1]), (len(times), 1))
    if times.dtype == object:
        times = _as_dates(times)
    if times.dtype.kind in "mM":
        dated = times.dtype.kind == "M"
        notes.append(f"{name!r} was turned into seconds" + " from a run's start" * dated + ".")
        starts = np.take_along_axis(times, np.isnat(times).argmin(axis=1)[:, None], axis=1)
        return (times - starts if dated else times) / np.timedelta64(1, "s")
    if times.dtype.kind not in "fiu":
        raise ValueError(f"{name!r} of {WHERE} holds {times.dtype}. Convert it to real numbers.")
    return times.astype(float)


def _as_dates(times: np.ndarray) -> np.ndarray:
    """Those of Python, pandas or cftime as NumPy's, as far apart as in their own calendar."""
    import pandas

    known = ~pandas.isna(times)
    # Within one zone, Python subtracts what the clock shows, though it may have been put forward.
    values = [x.astimezone(datetime.UTC) if getattr(x, "tzinfo", None) else x for x in times[known]]
    dated = all(hasattr(x, "timetuple") for x in values)
    if not (dated or all(isinstance(x, datetime.timedelta) for x in values)):
        return times
    try:
        spans = pandas.to_timedelta([x - values[0] for x in values] if dated else values).to_numpy()
    except TypeError:
        raise ValueError(
            f"The times of {WHERE} mix calendars, or dates with and without a zone. Convert them."
        ) from None
    found = np.full(times.shape, "NaT", spans.dtype)
    found[known] = spans
    return np.datetime64(0, "s") + found if dated else found
