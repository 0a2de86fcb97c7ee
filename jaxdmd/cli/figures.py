"""What `jaxdmd predict --plot` draws, and how any command saves a plot."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from ..model import Model
from ..model.blocks import already_warned
from ..model.meshes import require_geometry
from ..model.names import channel_identifiers
from ..plot.axes import point_label
from ..plot.fields import drawable, field
from ..storage.atomic import atomic_path
from ..utils.formatting import plain
from .results import Result

_MOST_PANELS = 8
# The length of Matplotlib's colour cycle.
_MOST_CURVES = 10


def planned(
    model: Model, points: Float[np.ndarray, "point param"], times: Float[np.ndarray, "point time"]
) -> Callable[[Result], Figure]:
    """What draws the result. A plot that cannot be drawn is refused now, before the long work."""
    if model._geometry is not None:
        figure = fields(model, points, times[:, -1])
        return lambda _: figure
    if model.steady:
        return partial(profiles, panels=steady_panels(model, len(points)))
    check_curves(len(points), model.channels)
    return curves


def check_curves(points: int, channels: int) -> None:
    if channels > _MOST_PANELS:
        raise ValueError(
            f"A plot holds {_MOST_PANELS} channels, and there are {channels}. Pick some, as in "
            "--select 0 1."
        )
    if points > _MOST_CURVES:
        raise ValueError(
            f"A plot can tell {_MOST_CURVES} points apart, and there are {points}. Give fewer."
        )


def curves(result: Result) -> Figure:
    """A panel for each channel, since their units may differ, and a curve for each point."""
    assert result.times is not None
    states, errors, names = result.states, result.error_estimate, result.channel_names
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
    labels = [point_label(result.param_names, mu) or "prediction" for mu in result.params]
    title = None if errors is None else "bands: ±2σ"
    figure.legend(panels[0].lines, labels, title=title, loc="outside right upper")
    panels[-1].set_xlabel("time")
    return figure


def steady_panels(model: Model, points: int) -> dict[str, slice]:
    """The channels of each panel: a field, or else each of a few channels, or else all."""
    panels = model.fields
    if sum(part.stop - part.start for part in panels.values()) != model.channels:
        few = model.channels <= _MOST_PANELS
        singles = {name: slice(k, k + 1) for k, name in enumerate(channel_identifiers(model))}
        panels = singles if few else {"states": slice(0, model.channels)}
    check_curves(points if len(panels) < model.channels else 1, len(panels))
    return panels


def profiles(result: Result, panels: dict[str, slice]) -> Figure:
    """Steady results: a field is a curve over its channels, and a number is drawn by point."""
    states, errors = result.states.real, result.error_estimate
    bands = np.zeros(states.shape) if errors is None else 2 * errors
    labels = [point_label(result.param_names, mu) for mu in result.params]
    varied = np.flatnonzero(np.ptp(result.params, axis=0))
    figure = Figure(figsize=(8, 1.6 + 2 * len(panels)), layout="constrained")
    axes, lines = figure.subplots(len(panels), squeeze=False)[:, 0], []
    for ax, (name, part) in zip(axes, panels.items(), strict=True):
        ax.set_ylabel(plain(f"Re {name}" if result.states.dtype.kind == "c" else name))
        if part.stop - part.start > 1:
            for curve, band in zip(states[:, part], bands[:, part], strict=True):
                [line] = ax.plot(curve)
                x = np.arange(len(curve))
                ax.fill_between(x, curve - band, curve + band, fc=line.get_color(), alpha=0.25)
            ax.set_xlabel("channel")
            lines = ax.lines
            continue
        x = result.params[:, varied[0]] if len(varied) == 1 else np.arange(len(states))
        ax.errorbar(x, states[:, part.start], bands[:, part.start], fmt="o", capsize=3)
        if len(varied) == 1:
            ax.set_xlabel(plain(result.param_names[varied[0]]))
        elif len(labels) <= _MOST_CURVES:
            ax.set_xticks(x, [label.replace(", ", "\n") for label in labels])
        else:
            ax.set_xlabel("point")
    if lines:
        figure.legend(lines, labels, loc="outside right upper")
    axes[0].set_title("" if errors is None else "±2σ", loc="right")
    return figure


def fields(
    model: Model, points: Float[np.ndarray, "point param"], times: Float[np.ndarray, " point"]
) -> Figure:
    """A panel for each field in space and each point."""
    names = [placement.name for placement in drawable(require_geometry(model))]
    if (count := len(names) * len(points)) > _MOST_PANELS:
        raise ValueError(
            f"A plot holds {_MOST_PANELS} panels, and {len(names)} field(s) at {len(points)} "
            f"point(s) need {count}. Give fewer points, or pick fields, as in --select {names[0]}."
        )
    # The "constrained" layout lets the labels of a map at its true shape slip off the page.
    figure = Figure(layout="compressed")
    panels = iter(figure.subplots(count, squeeze=False)[:, 0])
    for name in names:
        for mu, time in zip(points, times, strict=True):
            # The query for the output gives the warnings.
            with already_warned():
                ax = field(model, mu, None if model.steady else time, name, ax=next(panels))
    # A map at its true shape takes the height that this needs, within reason.
    shape = 0.4 if ax.get_aspect() == "auto" else min(ax.get_data_ratio(), 1.0)
    figure.set_size_inches(8, count * (1 + 6.2 * shape))
    return figure


def save(figure: Figure, path: Path) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=120, format=path.suffix[1:].lower())
