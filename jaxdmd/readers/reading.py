"""`read`: from a user's files to `Snapshots`."""

import dataclasses
import itertools
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..data.masking import BLANKED
from ..data.snapshots import Snapshots
from ..utils.warnings import DataWarning, warn
from .arrays import runs as array_files
from .arrays.labelled import read_labelled
from .faults import mark_constant_codes, mark_missing
from .notes import absolute_folders, without_folders
from .options import OR_DRIVEN, OR_STEADY, Options, as_keys, as_range
from .origins import with_origin
from .raw import Raw, Run, in_time_range, kept
from .repairs import repair
from .sources import read_path

if TYPE_CHECKING:
    import xarray

# In one warning. `Snapshots.notes` has them all.
_MOST_NOTES = 12


def read(
    source: "str | os.PathLike[str] | xarray.Dataset | xarray.DataArray",
    *,
    params: str | int | os.PathLike[str] | Sequence[str | int] | None = None,
    times: str | int | None = None,
    states: str | int | Sequence[str | int] | None = None,
    controls: str | int | Sequence[str | int] | None = None,
    vary_initial: bool = False,
    steady: bool = False,
    names: Sequence[str] | None = None,
    axes: Sequence[str] | None = None,
    time_step: float | None = None,
    time_range: tuple[float | None, float | None] | None = None,
    time_origin: Literal["file", "start"] | None = None,
    keep: Mapping[str, float | Sequence[float]] | Sequence[float] | None = None,
    repeats: Literal["refuse", "mean", "first"] = "refuse",
    faults: Literal["refuse", "drop", "keep"] = "refuse",
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
    sheets: str | int | Sequence[str | int] | None = None,
) -> Snapshots:
    """Read runs from files. Options are needed only where the data is ambiguous.

    Args:
        source: a `.npz`, HDF5 or MATLAB file; a file from `Snapshots.save`; a COMSOL export; one
            long table; a workbook; a folder with a `runs.csv`; a pattern of file names such as
            `"cells/Q30_*_{rate}C.csv"`, where `{rate}` is a parameter, `{time}` the time of a
            snapshot and `*` any text; or an xarray object. A run of a folder or pattern may be a
            mesh: an OpenFOAM case, or PVD, numbered VTK, VTKHDF, XDMF, Exodus or EnSight files.
        params: the variables or columns that hold the parameters; `[]` for driven runs with none.
            For a table with a column for each run, the file of a table with a row for each.
        times: the variable or column that holds the time.
        states: the variables, columns or arrays to model; by default, all the other columns of a
            table, or the arrays of a mesh that change.
            Each quantity becomes a field. A column is given by name, or by position from 0; text
            such as `"2"` that names no column counts as a position.
        controls: the variables or columns that hold the signals which drive the runs. With
            these or `vary_initial`, one file may be one run, and parameters may repeat or be
            absent, as in the pattern `"cycle_*.csv"`.
        vary_initial: the runs differ in their initial state.
        steady: the runs have no time. A table then has a row a run, a file of a pattern is one
            field in space, and of a solver's iterations the last is taken. It is needed only
            where a column, an axis or a step could be a time.
        names: names for all the columns of a table, in place of its header if it has one.
        axes: the order of the axes of an array of states, such as `["channel", "time", "run"]`.
        time_step: the time between snapshots, for data that holds no times.
        time_range: the first and the last time to keep. `None` leaves an end open.
        time_origin: `"start"` counts each run's times from its first snapshot, as runs need that
            were stamped by a running clock; `time_range` then means those times. `"file"` keeps
            them as written. So does `None`, but it warns where they look like such stamps.
        keep: the parameter values to keep, as `{"rate": [1, 2, 4]}`, or as `[1, 2, 4]` where
            there is one parameter.
        repeats: for runs with the same parameters: `"refuse"` them, take their `"mean"`, or take
            the `"first"`. Driven runs are all kept.
        faults: for snapshots with a missing value or a sensor fault: `"refuse"` them, `"drop"`
            them, or `"keep"` huge values as true ones, in `fit` too. A channel without a value in
            any run is no fault: `fit` leaves it out.
        delimiter: what separates the columns of a table; `" "` stands for any white space.
        decimal: the decimal mark of a table.
        encoding: the encoding of a table, such as `"cp1251"`.
        dates: the order of day, month and year in dates such as `01/02/2024`: `"dmy"`, `"mdy"`
            or `"ymd"`.
        sheets: the sheets of a workbook, by name or position; by default, all that hold a table.

    Whatever is changed on the way is told in a `DataWarning` and kept in `Snapshots.notes`.

    Raises:
        ValueError: the data is ambiguous or broken. The message gives the place and the remedy.
        OSError: a file is missing or cannot be opened.
        MemoryError: the data would not fit in memory. Nothing was allocated.
    """
    time_keys = as_keys("times", times)
    if time_keys and len(time_keys) > 1:
        raise ValueError(f"times is {times!r:.60}. Give one name or position.")
    options = Options(
        params=as_keys("params", params),
        times=time_keys[0] if time_keys else None,
        states=as_keys("states", states),
        controls=as_keys("controls", controls),
        vary_initial=bool(vary_initial),
        steady=bool(steady),
        names=_words(names),
        axes=_words(axes),
        time_step=time_step,
        time_range=as_range(time_range),
        time_origin=time_origin,
        keep=keep,
        repeats=repeats,
        faults=faults,
        delimiter="\t" if delimiter == r"\t" else delimiter,
        decimal=decimal,
        encoding=encoding,
        dates=dates,
        sheets=as_keys("sheets", sheets),
    )
    guess = None
    try:
        data, notes = _snapshots_of(source, _raw(source, options), options)
    except ValueError as refusal:
        if (guess := _as_steady(source, options, refusal)) is None:
            raise
    if guess is not None:
        data, notes = _snapshots_of(source, guess, options)
    if len(notes) > _MOST_NOTES:
        notes = [*notes[:_MOST_NOTES], f"{len(notes) - _MOST_NOTES} more are in the notes."]
    if notes:
        warn("\n".join(notes), DataWarning)
    return data


def _raw(source: Any, options: Options) -> Raw:
    if isinstance(source, str | os.PathLike):
        return read_path(source, options)
    if hasattr(source, "dims") and hasattr(source, "coords"):
        return read_labelled(source, options)
    raise TypeError(
        f"read takes a path or an xarray object, not {type(source).__name__}. For arrays, use "
        "jaxdmd.Snapshots(params, times, states)."
    )


def _as_steady(source: Any, options: Options, refusal: ValueError) -> Raw | None:
    """What cannot be read as runs in time is steady if nothing in it could be a time."""
    if not options.may_be_steady:
        return None
    try:
        return _raw(source, dataclasses.replace(options, steady=True, guessed=True))
    except (ValueError, MemoryError) as error:
        if OR_STEADY in str(refusal) and OR_STEADY not in str(error):
            raise ValueError(f"{refusal} As steady runs they are refused too: {error}") from None
        return None


def _snapshots_of(source: Any, raw: Raw, options: Options) -> tuple[Snapshots, list[str]]:
    """The runs, and the notes that are new."""
    folders = absolute_folders(source, raw, options)
    try:
        runs = _chosen_and_repaired(raw, options)
        notes = dict.fromkeys(without_folders(raw.notes, folders))
        new = [note for note in notes if note not in (raw.saved_notes or ())]
        return _assembled(raw, runs, new, options), new
    except ValueError as error:
        # A refusal shows no notes, and the source itself seems to lack nothing.
        if cause := next((note for note in raw.notes if BLANKED in note), None):
            raise ValueError(f"{error} Note that {cause}") from None
        raise


def _chosen_and_repaired(raw: Raw, options: Options) -> list[Run]:
    keep, repeats, faults = options.keep, options.repeats, options.faults
    raw.vary_initial |= options.vary_initial
    if raw.driven and repeats != "refuse":
        raise ValueError(
            f"repeats={repeats!r} does not apply to runs that differ in their controls or in their "
            "start: all of them are kept. Leave it out."
        )
    points = np.array([run.params for run in raw.runs])
    if not (points.size or raw.driven):
        raise ValueError(
            f"{raw.runs[0].origin} is one run, without parameters. Export the whole sweep, or read "
            f"a pattern of file names such as 'run_{{rate}}.txt'. {OR_DRIVEN}"
        )
    raw.runs = list(itertools.compress(raw.runs, kept(points, raw.param_names, keep, "the data")))
    raw.runs = with_origin(raw, options.time_origin)
    for index, run in enumerate(raw.runs):
        if not (inside := in_time_range(run.times, options.time_range, run.origin)).all():
            raw.runs[index] = run.take(inside)
    if raw.saved_notes is not None and faults != "drop":
        return raw.runs
    mark_missing(raw, faults)
    mark_constant_codes(raw, faults)
    return repair(raw, options)


def _assembled(raw: Raw, runs: list[Run], notes: list[str], options: Options) -> Snapshots:
    states = _stacked_if_cheap([run.states for run in runs])
    data = Snapshots(
        np.array([run.params for run in runs]),
        None if raw.steady else [run.times for run in runs],
        states[:, 0] if raw.steady and isinstance(states, np.ndarray) else states,
        fields=raw.fields,
        param_names=raw.param_names or None,
        channel_names=raw.channel_names,
        notes=[*(raw.saved_notes or ()), *notes],
        points=raw.points,
        mesh=raw.mesh,
        controls=None if runs[0].controls is None else [run.controls for run in runs],
        control_names=raw.control_names,
        vary_initial=raw.vary_initial,
        faults="keep" if options.faults == "keep" else "refuse",
    )
    data._geometry = data._geometry or raw.geometry
    return data


def _words(value: Sequence[str] | None) -> list[str] | None:
    if value is None:
        return None
    return [str(word).strip() for word in (value.split(",") if isinstance(value, str) else value)]


def _stacked_if_cheap(runs: list[Any]) -> Any:
    alike = all(isinstance(run, np.ndarray) and run.shape == runs[0].shape for run in runs)
    return np.stack(runs) if alike and len(runs) * runs[0].nbytes <= array_files.LARGE else runs
