"""The paper's result figures."""

import io
from pathlib import Path
from typing import cast

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image

from jaxdmd import plot
from jaxdmd.cli.paper_examples import Study, errors
from jaxdmd.systems import Battery

from .cache import replacing
from .measure import MENDED, PLAIN, POSITIONS, TUNED, Outcome
from .tables import impedances, in_order

_UNITS = {"fitzhugh-nagumo": "", "ferrocyanide": " (A/m²)", "battery": " (V)"}


def figures(study: Study, outcome: Outcome) -> dict[str, Figure]:
    drawn = {"solutions": _solutions(study, outcome), "averages": _averages(study, outcome)}
    if study.name == "fitzhugh-nagumo":
        drawn["cycles"] = _limit_cycles(study, outcome)
        drawn["overview"] = _overview(study, outcome)
    if study.name == "battery":
        drawn["impedance"] = _impedance(study, outcome)
    return {f"{study.name}-{name}.png": figure for name, figure in drawn.items()}


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90)
    image = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    with replacing(path) as file:
        image.save(file, "png", optimize=True)


def _overview(study: Study, outcome: Outcome) -> Figure:
    """The README's picture: what goes in, and what the plain call makes of it."""
    figure = Figure(figsize=(10, 2.7), layout="constrained")
    given, asked = figure.subplots(1, 2, sharex=True, sharey=True)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(study.params)))
    for mu, run, colour in zip(study.params, outcome.trained_on, colours, strict=True):
        given.plot(study.window(mu), run[:, 0], color=colour, lw=0.8)
    span = f"{study.system.param_names[0]} from {study.params[0]:g} to {study.params[-1]:g}"
    given.set(title=f"{len(study.params)} runs, {span}", xlabel="time (s)", ylabel="v at x = 0")
    index, mu = study.shown_indices[0], study.shown[0]
    t = study.times(mu)
    asked.axvspan(study.window(mu)[-1], t[-1], color="0.92", label="after the runs end")
    asked.plot(t, outcome.attempts[PLAIN].outputs[index, :, 0], "C1", lw=2.5, label="jaxdmd.fit")
    asked.plot(t, outcome.truth[index, :, 0], "k--", lw=0.9, label="new simulation")
    asked.set(title=f"An unseen {study.describe(mu)}", xlabel="time (s)", xlim=t[[0, -1]])
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _solutions(study: Study, outcome: Outcome) -> Figure:
    """The outputs above, and their errors over time below."""
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    columns, names = figure.subplots(2, 2, sharex="col").T, study.system.output_names
    mended, tuned = (outcome.attempts[label].outputs for label in (MENDED, PLAIN))
    for index, (above, below) in zip(study.shown_indices, columns, strict=True):
        mu = study.test_params[index]
        t = study.times(mu)
        for channel, name in enumerate(names):
            above.plot(t, mended[index, :, channel], lw=2, label=f"{name}, mended")
        above.plot(t, outcome.truth[index], "k--", lw=0.8)[0].set_label("reference")
        above.set(title=study.describe(mu), ylabel=", ".join(names) + _UNITS[study.name])
        above.ticklabel_format(useOffset=False)
        error, tuned_error = (100 * errors(outcome.truth, x)[index] for x in (mended, tuned))
        below.semilogy(t, error, lw=0.9)
        below.semilogy(t, tuned_error.max(axis=1), "C2", lw=0.9, label="fit, no fields")
        bound = 100 * study.reported.maximum
        below.axhline(bound, color="C3", ls=":", label="the paper's maximum")
        below.set(xlabel="time (s)", ylabel="error (% of peak)", ylim=(1e-8 * bound, 10 * bound))
        for ax in (above, below):
            ax.axvline(study.window(mu)[-1], color="0.6")
    handles = [x for ax in columns[0] for x in ax.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure


def _averages(study: Study, outcome: Outcome) -> Figure:
    measures = list(dict.fromkeys((False, study.has_offset)))
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    axes = figure.subplots(1, len(measures), squeeze=False)[0]
    colours = {MENDED: "C0", PLAIN: "C2", TUNED: "C9"}
    for ax, of_swing in zip(axes, measures, strict=True):
        spare = iter(("C3", "C1", "C4", "C8"))
        for label in in_order(outcome):
            error = errors(outcome.truth, outcome.attempts[label].outputs, of_swing)
            # A forecast that blew up would flatten all the others.
            worst = np.minimum(100 * error.mean(axis=1).max(axis=1), 1e6)
            colour = colours.get(label) or next(spare)
            ax.semilogy(
                study.test_params, worst, "o-", ms=4, color=colour, label=label.replace("`", "")
            )
        if not of_swing:
            ax.axhline(100 * study.reported.average, color="C0", ls=":", label="The paper's figure")
        unit = f" ({study.unit})" if study.unit else ""
        ax.set(xscale=study.scale, xlabel=study.system.param_names[0] + unit)
        ax.set_ylabel(f"time-average error (% of {'swing' if of_swing else 'peak'})")
    handles = {x.get_label(): x for ax in axes for x in ax.get_legend_handles_labels()[0]}
    figure.legend(handles=list(handles.values()), loc="outside right upper")
    return figure


def _limit_cycles(study: Study, outcome: Outcome) -> Figure:
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    axes = figure.subplots(1, 2, subplot_kw={"projection": "3d"})
    curves = (
        (outcome.attempts[MENDED].probes, {"color": "C0", "lw": 1.8, "label": "mended"}),
        (outcome.probes, {"color": "k", "lw": 0.7, "ls": "--", "label": "reference"}),
    )
    for index, ax in zip(study.shown_indices, axes, strict=True):
        for probes, style in curves:
            for x, v, w in zip(POSITIONS, *np.split(probes[index].T, 2), strict=True):
                ax.plot(np.full_like(v, x), v, w, **style)
        ax.set(xlabel="x", ylabel="v", zlabel="w", title=study.describe(study.test_params[index]))
        ax.locator_params(nbins=4)
        ax.view_init(20, -40)
        ax.set_box_aspect((5, 4, 3), zoom=0.92)
    figure.legend(handles=axes[0].lines[:: len(POSITIONS)], loc="outside lower center", ncols=2)
    return figure


def _impedance(study: Study, outcome: Outcome) -> Figure:
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    axes = figure.subplot_mosaic("NM;NP", width_ratios=(3, 2))
    points = {"ls": "none", "mfc": "none", "ms": 8}
    tested = np.array(study.test_params, float)
    for hertz, values, style in (
        (
            study.params,
            cast(Battery, study.system).impedance(study.params),
            {"color": "0.6", "label": "linearised"},
        ),
        (
            tested,
            impedances(study, outcome.truth),
            {**points, "marker": "o", "color": "k", "label": "reference"},
        ),
        (
            tested,
            impedances(study, outcome.attempts[MENDED].outputs),
            {**points, "marker": "x", "color": "C0", "label": "mended"},
        ),
    ):
        plot.nyquist(1e3 * values, unit="mΩ m²", ax=axes["N"], **style)
        plot.bode(hertz, 1e3 * values, unit="mΩ m²", ax=(axes["M"], axes["P"]), **style)
    marked = 1e3 * values[study.shown_indices[1]]
    axes["N"].annotate(
        f"{study.shown[1]:g} Hz",
        (marked.real, -marked.imag),
        (40, -8),
        textcoords="offset points",
        arrowprops={"arrowstyle": "->", "shrinkB": 5},
    )
    return figure
