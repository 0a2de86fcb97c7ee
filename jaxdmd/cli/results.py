"""Predictions as CSV, and as NumPy and MATLAB files."""

import csv
import math
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from jaxtyping import Float, Inexact

from ..storage.atomic import atomic_path
from ..utils.formatting import distinct
from ..utils.progress import progress_bar

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA = ("=", "+", "-", "@")


class Result(NamedTuple):
    """The names are those of the variables in `.npz` and `.mat` files."""

    params: Float[np.ndarray, "point param"]
    # None for a steady model, whose arrays lack that axis.
    times: Float[np.ndarray, "point time"] | None
    states: Inexact[np.ndarray, "point *time channel"]
    error_estimate: Float[np.ndarray, "point *time channel"] | None
    param_names: list[str]
    channel_names: list[str]


def save(result: Result, path: Path) -> None:
    suffix = path.suffix.lower()
    variables = {name: np.asarray(x) for name, x in result._asdict().items() if x is not None}
    with atomic_path(path) as temporary:
        if suffix == ".csv":
            with open(temporary, "w", encoding="utf-8", newline="") as text:
                write_csv(result, text)
            return
        with open(temporary, "wb") as file:
            if suffix == ".npz":
                np.savez(file, allow_pickle=False, **variables)
            else:
                import scipy.io

                # Cell arrays, since a character matrix would pad the names with blanks.
                cells = {k: x.astype(object) for k, x in variables.items() if x.dtype.kind == "U"}
                scipy.io.savemat(file, variables | cells)


def write_csv(result: Result, stream: TextIO) -> None:
    """One row for each point and time, with all the digits that the values have."""
    states, errors, names = result.states, result.error_estimate, result.channel_names
    parts = ("_real", "_imag") if states.dtype.kind == "c" else ("",)
    header = [*result.param_names, *["time"] * (result.times is not None)]
    header += [name + part for name in names for part in parts]
    if errors is not None:
        header += [f"{name}_error" for name in names]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(distinct([f"'{x}" if x.lstrip().startswith(_FORMULA) else x for x in header]))
    # A bar would be mixed into a table that goes to the same terminal.
    show = False if stream.isatty() else None
    rows = states.shape[:-1]
    for row in progress_bar(np.ndindex(rows), "Writing", show, math.prod(rows)):
        # The view puts the two parts of a complex value side by side.
        values = np.ascontiguousarray(states[row]).view(states.real.dtype)
        writer.writerow(
            [
                *result.params[row[0]].tolist(),
                # Fifteen digits hide the rounding of a grid such as 0.1, 0.2, 0.3.
                *(() if result.times is None else [f"{result.times[row]:.15g}"]),
                # As a Python float, a value in single precision would gain false digits.
                *(values.tolist() if values.itemsize == 8 else map(str, values)),
                *(() if errors is None else errors[row].tolist()),
            ]
        )
