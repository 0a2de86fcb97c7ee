"""From runs on one mesh to states."""

import collections
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..folder import Files
from ..options import OR_STEADY, TABLE_FORMAT, Options, refuse_controls
from ..raw import Raw, Run, fields_of, in_time_range, size_of
from .cadence import solution_of, steps_with
from .formats import is_mesh, is_run, series_of, steps_matching
from .layout import Changed, StepsOnDisk, values_of
from .series import BrokenStep, Series, first_gap, usual_gap
from .survey import survey

# States of more bytes stay on disk. `fit` reads blocks of this size anyway.
LARGE = 2**27
_Groups = list[tuple[Float[np.ndarray, " param"], Sequence[Path]]]
# The parameters of each run, and its series with the steps that are used.
_Chosen = tuple[list[Float[np.ndarray, " param"]], list[tuple[Series, Int[np.ndarray, " time"]]]]


def read_sweep(files: Files, where: str, options: Options) -> Raw:
    refuse_controls(options, "a mesh")
    options.refuse("a mesh", "times", "names", "axes", *TABLE_FORMAT)
    notes = list(files.notes)
    params, runs = (_last_steps if options.steady else _all_steps)(
        _grouped(files, where), options, notes
    )
    found = survey(runs, options.states)
    while True:
        layout = found.layout()
        states: list = [StepsOnDisk(series, rows, layout) for series, rows in runs]
        try:
            if size_of(states) <= LARGE:
                states = [run[:] for run in states]
            break
        except Changed as change:
            found.varying.add(change.key)
    widths = [sites * components for sites, components in layout.fitted.values()]
    return Raw(
        [
            Run(point, series.times[rows], values, series.origin, rows, "step")
            for point, (series, rows), values in zip(params, runs, states, strict=True)
        ],
        fields_of([found.names[key] for key in layout.fitted], widths),
        files.param_names,
        steady=options.steady,
        notes=notes + found.notes,
        mesh=found.mesh(layout),
    )


def _all_steps(groups: _Groups, options: Options, notes: list[str]) -> _Chosen:
    runs, solution = [], None
    for _, paths in groups:
        series = series_of(paths, options)
        notes += series.notes
        series, rows, solution = _chosen_steps(series, solution, options, notes)
        runs.append((series, _used_steps(series, rows, options, notes)))
    if options.time_step is not None:
        _require_one_cadence([series for series, _ in runs])
    notes += _incomplete(runs)
    return [point for point, _ in groups], runs


def _last_steps(groups: _Groups, options: Options, notes: list[str]) -> _Chosen:
    """A steady solver writes its iterations as times, and the last is the solution."""
    found = []
    for point, paths in groups:
        series = dataclasses.replace(series_of(paths, options), steady=True)
        options.end_guess_if(len(series.times) != 1)
        if not len(series.times):
            raise ValueError(f"The run {series.origin} has no step. Leave it out with keep=.")
        times = np.where(True if series.solved is None else series.solved, series.times, -np.inf)
        found.append((point, series, np.flatnonzero(times == times.max())[-1:]))
    ends = [series.times[rows[0]] for _, series, rows in found]
    params, runs = [], []
    for (point, series, rows), end in zip(found, ends, strict=True):
        if end == 0 < max(ends):
            finding = f"The run {series.origin} ends at t = 0, so its solver has not run."
            if options.faults != "drop":
                raise ValueError(f"{finding} Leave it out with faults='drop' or keep=.")
            notes.append(f"{finding} It was left out.")
        elif options.faults != "drop" or len(_sound_steps(series, rows, notes)):
            params.append(point)
            runs.append((series, rows))
    if not runs:
        raise ValueError(f"{notes[-1]} No run is left: write them again.")
    if any(len(series.times) > 1 for series, _ in runs):
        lasts = [series.times[rows[0]] for series, rows in runs]
        span = " to ".join(dict.fromkeys(f"{last:g}" for last in (min(lasts), max(lasts))))
        notes.append(f"The last step of each run was taken as its steady state, at t = {span}.")
    return params, runs


def _grouped(files: Files, where: str) -> _Groups:
    """The paths of each run. Files of one step each make up a run if their parameters agree."""
    groups: dict[object, tuple[np.ndarray, list[Path]]] = {}
    for path, point in zip(files.paths, files.params, strict=True):
        if not path.exists():
            groups[path] = point, steps_matching(path)
        else:
            groups.setdefault(path if is_run(path) else tuple(point), (point, []))[1].append(path)
    for _, paths in groups.values():
        if not any(map(is_mesh, paths)):
            raise ValueError(
                f"{paths[0]} is cut short or no mesh, but other runs of {where} are meshes. Write "
                "it again, or leave it out."
            )
    return list(groups.values())


def _chosen_steps(
    series: Series, solution: set[str] | None, options: Options, notes: list[str]
) -> tuple[Series, Int[np.ndarray, " time"], set[str]]:
    """The series on the times asked for, its steps in their range, and what those hold."""

    def counted_from(rows: Any) -> tuple[Series, Int[np.ndarray, " time"]]:
        origin = series.times[rows].min() if options.time_origin == "start" else 0
        moved = dataclasses.replace(series, times=series.times - origin)
        return moved, np.flatnonzero(in_time_range(moved.times, options.time_range, series.origin))

    moved, rows = counted_from(slice(None) if series.solved is None else series.solved)
    if solution is None:
        solution = solution_of(moved, rows, options.states)
    chosen = steps_with(solution, moved, rows, remarks := list[str]())
    # The start is the first step that is used, unless it is the time range that leaves it out.
    from_start = options.time_origin == "start" and len(chosen) and moved.times[rows].min() <= 0
    if from_start and moved.times[chosen].min() != 0:
        moved, rows = counted_from(chosen)
        chosen = steps_with(solution, moved, rows, remarks := [])
    notes += remarks
    return moved, chosen, solution


def _used_steps(
    series: Series, rows: Int[np.ndarray, " time"], options: Options, notes: list[str]
) -> Int[np.ndarray, " time"]:
    if series.numbers is not None and (gap := first_gap(series.numbers[rows])) is not None:
        before, after = series.numbers[rows[gap : gap + 2]]
        finding = f"The run {series.origin} lacks the step(s) between {before:g} and {after:g}."
        if options.faults != "drop":
            raise ValueError(
                f"{finding} Restore them, keep to one side with time_range=, or bridge the gap "
                "with faults='drop'."
            )
        notes.append(finding)
    if options.faults == "drop":
        rows = _sound_steps(series, rows, notes)
    if len(rows) < 2:
        raise ValueError(
            f"The run {series.origin} has {len(rows)} step(s). It needs at least 2: let the solver "
            f"write more, or leave it out with keep=. {OR_STEADY}"
        )
    return rows


def _require_one_cadence(runs: Sequence[Series]) -> None:
    """Files twice as far apart may be every other step, or steps of half the length."""
    gaps = {
        series.origin: usual_gap(series.numbers) for series in runs if series.numbers is not None
    }
    finest, coarsest = min(gaps, key=gaps.__getitem__), max(gaps, key=gaps.__getitem__)
    if not np.isclose(gaps[finest], gaps[coarsest], atol=0):
        raise ValueError(
            f"The files of {coarsest} are numbered {gaps[coarsest]:g} apart, and those of {finest} "
            f"{gaps[finest]:g}, so one time step may not suit both. List each run with its times "
            "in a .pvd file, or number them alike."
        )


def _incomplete(runs: Sequence[tuple[Series, Int[np.ndarray, " time"]]]) -> list[str]:
    """Runs may differ in length, but one that falls short of most has probably failed."""
    times = [frozenset(series.times[rows].tolist()) for series, rows in runs]
    [(usual, count)] = collections.Counter(times).most_common(1)
    return [
        f"The run {series.origin} lacks {len(usual - own)} of the {len(usual)} steps that most "
        f"runs have, the first at t = {min(usual - own):g}."
        for (series, _), own in zip(runs, times, strict=True)
        if 2 * count > len(runs) and own < usual
    ]


def _sound_steps(
    series: Series, rows: Int[np.ndarray, " time"], notes: list[str]
) -> Int[np.ndarray, " time"]:
    """Those that can be read, and hold the arrays that most steps do."""
    read, causes, contents = series.open(), {}, {}
    for row in rows.tolist():
        try:
            step = read(row)
            for key in step.arrays:
                values_of(step, key)
            contents[row] = set(step.arrays)
        except BrokenStep as cause:
            causes[row] = str(cause)
    for key in sorted(set().union(*contents.values())):
        lacking = [row for row, keys in contents.items() if key not in keys]
        if 2 * len(lacking) < len(contents):
            causes |= dict.fromkeys(lacking, f"the array {key.name!r} is missing")
    if causes:
        row = min(causes)
        notes.append(
            f"The run {series.origin}, at t = {series.times[row]:g}: {causes[row]}. "
            f"{len(causes)} broken step(s) of {len(rows)} were dropped."
        )
    return rows[~np.isin(rows, list(causes))]
