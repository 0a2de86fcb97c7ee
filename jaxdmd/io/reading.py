"""`read`: from a user's files to `Snapshots`."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

from ..snapshots import Snapshots

if TYPE_CHECKING:
    import xarray


def read(
    source: "str | os.PathLike[str] | xarray.Dataset | xarray.DataArray",
    *,
    params: str | int | Sequence[str | int] | None = None,
    times: str | int | None = None,
    states: str | int | Sequence[str | int] | None = None,
    names: Sequence[str] | None = None,
    axes: Sequence[str] | None = None,
    time_step: float | None = None,
    keep: Mapping[str, float | Sequence[float]] | Sequence[float] | None = None,
    repeats: Literal["refuse", "mean", "first"] = "refuse",
    faults: Literal["refuse", "drop", "keep"] = "refuse",
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Snapshots:
    """Read runs from files. Options are needed only where the data is ambiguous.

    Args:
        source: a `.npz`, HDF5 or MATLAB file; a file from `Snapshots.save`; a COMSOL export; one
            long table; a folder with a `runs.csv`; a pattern of file names such as
            `"cells/Q30_*_{rate}C.csv"`, where `{rate}` is a parameter and `*` is any text; or an
            xarray object.
        params: the variables or columns that hold the parameters.
        times: the variable or column that holds the time.
        states: the variables or columns to model, each of which becomes a field. By default, all
            the other columns of a table. A column is given by name, or by position from 0; text
            such as `"2"` that names no column counts as a position.
        names: names for all the columns of a table, in place of its header if it has one.
        axes: the order of the axes of an array of states, such as `["channel", "time", "run"]`.
        time_step: the time between snapshots, for data that holds no times.
        keep: the parameter values to keep, as `{"rate": [1, 2, 4]}`, or as `[1, 2, 4]` where
            there is one parameter.
        repeats: for runs with the same parameters: `"refuse"` them, take their `"mean"`, or take
            the `"first"`.
        faults: for snapshots with a missing value or a sensor fault: `"refuse"` them, `"drop"`
            them, or `"keep"` huge values as true ones.
        delimiter: what separates the columns of a table; `" "` stands for any white space.
        decimal: the decimal mark of a table.
        encoding: the encoding of a table, such as `"cp1251"`.

    Whatever is changed on the way is told in a `DataWarning` and kept in `Snapshots.notes`.

    Raises:
        ValueError: the data is ambiguous or broken. The message gives the place and the remedy.
        OSError: a file is missing or cannot be opened.
        MemoryError: the data would not fit in memory. Nothing was allocated.
    """
    raise NotImplementedError
