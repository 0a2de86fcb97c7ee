"""Checking what `Snapshots` is given beside the states."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ..utils.checks import as_real, is_traced
from ..utils.formatting import told_apart


def real_array(name: str, values: Any) -> np.ndarray:
    if is_traced(values):
        raise ValueError(
            f"{name} cannot be traced: only states and params can. Give a NumPy array."
        )
    try:
        if not np.iscomplexobj(values) and np.asarray(values).dtype.kind not in "mM":
            return np.array(values, dtype=float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a regular array of real numbers: convert it to floats.")


def checked_params(values: Any, may_repeat: bool) -> Float[np.ndarray, "run param"]:
    params = as_real("params", values) if is_traced(values) else real_array("params", values)
    if params.ndim not in (1, 2) or len(params) == 0 or not (params.size or may_repeat):
        raise ValueError(
            f"params has shape {params.shape}. Give (p,) or (p, d): one row for each of p runs."
        )
    params = params[:, None] if params.ndim == 1 else params
    if is_traced(params):
        return params
    first_seen: dict[tuple[float, ...], int] = {}
    for run, row in enumerate(params.tolist()):
        if not np.isfinite(row).all():
            raise ValueError(
                f"run {run} has the parameters {row}, with NaN or infinity. "
                "Give finite values, or leave the run out."
            )
        earlier = first_seen.setdefault(tuple(row), run)
        if earlier != run and not may_repeat:
            raise ValueError(
                f"run {earlier} and run {run} have the same parameter value {row}. Repeated values "
                "cannot be interpolated: average the runs, or keep one of them. If they differ in "
                "a control signal or in their start, give controls= or vary_initial=True."
            )
    return params


def checked_times(values: Any, runs: int) -> np.ndarray | tuple[np.ndarray, ...]:
    per_run = bool(np.iterable(values)) and len(values) > 0 and np.ndim(values[0]) > 0
    if per_run and len(values) != runs:
        raise ValueError(
            f"times holds {len(values)} vectors but params has {runs} rows. "
            "Give one vector of shape (m,) for all runs, or one vector a run."
        )
    vectors = [real_array("times", vector) for vector in (values if per_run else [values])]
    for run, times in enumerate(vectors):
        owner = f"The times of run {run}" if per_run else "The times"
        if times.ndim != 1 or len(times) < 2:
            raise ValueError(
                f"{owner} have shape {times.shape}: too few snapshots, or not a vector. "
                "Give a vector of at least 2 times."
            )
        if not np.isfinite(times).all():
            raise ValueError(f"{owner} hold NaN or infinity. Drop those snapshots.")
        for index in np.flatnonzero(np.diff(times) <= 0)[:1]:
            before, after = told_apart(times[index], times[index + 1])
            raise ValueError(
                f"{owner} do not increase: index {index} is {before} and the next is "
                f"{after}. Sort the snapshots and drop repeated times."
            )
    shared = all(np.array_equal(times, vectors[0]) for times in vectors)
    return vectors[0] if shared else tuple(vectors)


def _is_bound(end: Any, channels: int) -> bool:
    return end is None or (isinstance(end, int | np.integer) and abs(int(end)) <= channels)


def checked_fields(fields: Mapping[str, slice], channels: int) -> dict[str, slice]:
    checked: dict[str, slice] = {}
    for name, part in fields.items():
        if (
            not isinstance(part, slice)
            or part.step not in (None, 1)
            or not all(_is_bound(end, channels) for end in (part.start, part.stop))
            or not range(channels)[part]
        ):
            raise ValueError(
                f"The field {name!r} is {part!r}. A field is a non-empty slice of adjacent "
                f"channels within 0:{channels}: reorder the channels if need be."
            )
        start, stop, _ = part.indices(channels)
        checked[str(name)] = slice(start, stop)
    return checked


def checked_names(what: str, names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    labels = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(labels) != count:
        raise ValueError(f"{what} has {len(labels)} entries: give exactly {count}.")
    return labels


def checked_controls(
    values: Any, lengths: list[int]
) -> tuple[Float[np.ndarray, "time control"], ...]:
    """One array a run, with one row for each of its `lengths` times."""
    layout = "Give (run, time, control), or one array (time, control) a run"
    if (count := operator.length_hint(values)) != len(lengths):
        remedy = " For a single run, try [controls]." * (lengths == [count])
        raise ValueError(
            f"controls has {count} entries, but there are {len(lengths)} run(s). {layout}.{remedy}"
        )
    runs: list[np.ndarray] = []
    for run, length in enumerate(lengths):
        if np.ma.is_masked(values[run]):
            raise ValueError(f"The controls of run {run} have masked values. Fill them.")
        signal = real_array(f"The controls of run {run}", values[run])
        signal = signal[:, None] if signal.ndim == 1 else signal
        if signal.ndim != 2 or len(signal) != length or not signal.size:
            remedy = ": try controls.T" * (signal.shape[1:] == (length,))
            raise ValueError(
                f"The controls of run {run} have shape {signal.shape}, but it has {length} times. "
                f"{layout}{remedy}."
            )
        if runs and signal.shape[1] != runs[0].shape[1]:
            raise ValueError(
                f"run {run} has {signal.shape[1]} control(s) and run 0 has {runs[0].shape[1]}. "
                "Give all runs the same controls, with a constant for one that was not used."
            )
        for time, control in np.argwhere(~np.isfinite(signal))[:1]:
            raise ValueError(
                f"The controls of run {run} hold NaN or infinity at time index {time}, control "
                f"{control}. Controls must be finite: fill the gap, or cut the run before it."
            )
        runs.append(signal)
    return tuple(runs)


def from_columns(what: str, table: Any, names: Any) -> tuple[np.ndarray, Any]:
    """A mapping or a data frame as an array; and its labels, unless there are `names`."""
    labels = list(table.columns if hasattr(table, "columns") else table)
    if len(set(labels)) < len(labels) or len({np.shape(table[x]) for x in labels}) != 1:
        raise ValueError(f"{what} needs columns of one length, each with a name of its own.")
    values = np.column_stack([np.asarray(table[label]) for label in labels])
    if names is not None and set(names) == set(labels):
        return values[:, [labels.index(name) for name in names]], names
    return values, labels if names is None and all(isinstance(x, str) for x in labels) else names
