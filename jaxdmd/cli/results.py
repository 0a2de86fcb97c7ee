"""Predictions as CSV, as NumPy and MATLAB files, and as a plot."""

import csv
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from jaxtyping import Float, Inexact

from ..storage.atomic import atomic_path
from ..utils.formatting import distinct, plain
from ..utils.progress import progress_bar

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA = ("=", "+", "-", "@")
_MOST_PANELS = 8
# The length of Matplotlib's colour cycle.
_MOST_CURVES = 10


class Result(NamedTuple):
    """The names are those of the variables in `.npz` and `.mat` files."""

    params: Float[np.ndarray, "point param"]
    times: Float[np.ndarray, "point time"]
    states: Inexact[np.ndarray, "point time channel"]
    error_estimate: Float[np.ndarray, "point time channel"] | None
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
    header = [*result.param_names, "time", *(name + part for name in names for part in parts)]
    if errors is not None:
        header += [f"{name}_error" for name in names]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(distinct([f"'{x}" if x.lstrip().startswith(_FORMULA) else x for x in header]))
    # A bar would be mixed into a table that goes to the same terminal.
    show = False if stream.isatty() else None
    rows = np.ndindex(result.times.shape)
    for point, time in progress_bar(rows, "Writing", show, result.times.size):
        values = np.ascontiguousarray(states[point, time]).view(states.real.dtype)
        writer.writerow(
            [
                *result.params[point].tolist(),
                # Fifteen digits hide the rounding of a grid such as 0.1, 0.2, 0.3.
                f"{result.times[point, time]:.15g}",
                *(values.tolist() if values.itemsize == 8 else map(str, values)),
                *(() if errors is None else errors[point, time].tolist()),
            ]
        )


def check_plot(points: int, channels: int) -> None:
    if channels > _MOST_PANELS:
        raise ValueError(
            f"A plot holds {_MOST_PANELS} channels, and there are {channels}. Pick some, as in "
            "--select 0 1."
        )
    if points > _MOST_CURVES:
        raise ValueError(
            f"A plot can tell {_MOST_CURVES} points apart, and there are {points}. Give fewer."
        )


def save_plot(result: Result, path: Path) -> None:
    """A panel for each channel, since their units may differ, and a curve for each point."""
    from matplotlib.figure import Figure

    states, errors, names = result.states, result.error_estimate, result.channel_names
    with atomic_path(path) as temporary:
        figure = Figure(figsize=(8, 1.6 + 2 * len(names)), layout="constrained")
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for channel, (ax, name) in enumerate(zip(panels, names, strict=True)):
            ax.set_ylabel(plain(f"Re {name}" if states.dtype.kind == "c" else name))
            for point, times in enumerate(result.times):
                order = np.argsort(times)
                t, curve = times[order], states[point, order, channel].real
                ax.plot(t, curve, color=f"C{point}", marker="o" if len(t) < 20 else None)
                if errors is not None:
                    band = 2 * errors[point, order, channel]
                    ax.fill_between(t, curve - band, curve + band, fc=f"C{point}", alpha=0.25)
        labels = [
            ", ".join(f"{name} = {x:g}" for name, x in zip(result.param_names, mu, strict=True))
            for mu in result.params
        ]
        title = None if errors is None else "bands: ±2σ"
        figure.legend(panels[0].lines, map(plain, labels), title=title, loc="outside right upper")
        panels[-1].set_xlabel("time")
        figure.savefig(temporary, dpi=120, format=path.suffix[1:].lower())
