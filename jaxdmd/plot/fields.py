"""A prediction in space, at one time."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float, Inexact
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.geometry import Geometry, Placement
from ..model import Model
from ..model.arguments import Point, without_time
from ..model.blocks import already_warned
from ..model.meshes import one_time, require_geometry
from ..utils.formatting import plain
from .axes import axes_or_new, point_label, require_model
from .flattening import FlatField, flattened

# Half the width of a curve's error band, in standard deviations.
_DEVIATIONS = 2
# A domain more slender than this would be a sliver at its true shape.
_MOST_SLENDER = 20
# In inches: the longer side of a map, and the room for its labels and colour bar.
_MAP_SIDE, _MARGINS = 6.0, np.array([1.8, 1.0])
_ONLY_FOR_MAPS = ("cmap", "norm", "vmin", "vmax", "shading", "edgecolor", "edgecolors")


def field(
    model: Model,
    mu: Point | None,
    time: ArrayLike | str | None = None,
    name: str | None = None,
    *,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A field at one time: a curve with its error band in one dimension, and a map in two.

    A mesh that is one cell thick counts as flat. Of a vector or a tensor the magnitude is drawn,
    and of a complex scalar the real part.

    Args:
        time: left out for a steady model.
        name: may be left out if the model has one field in space.
        style: for Matplotlib, such as `color=` for a curve, or `cmap=` and `vmax=` for a map.
    """
    require_model(model)
    if isinstance(time, str):
        time, name = without_time(model.steady, time, name)
    geometry, t = require_geometry(model), one_time(model, time)
    title = [point_label(model.param_names, model._point(mu)), f"t = {t[0]:g}" * (not model.steady)]
    model = model._in_time()
    drawn = _named(geometry, name)
    state = np.asarray(model.predict(mu, t))[0]
    moved = (x.of(state).real for x in geometry.placements if geometry.holds_nodes(x))
    values, label = _scalar(drawn, state)
    flat = flattened(geometry, next(moved, geometry.points), drawn, values)
    if len(flat.axis_names) == 2:
        ax = draw_map(flat, plain(label), ax, style)
    else:
        if unfit := [key for key in style if key in _ONLY_FOR_MAPS]:
            raise ValueError(
                f"{unfit[0]}= is for a map, but this field lies along a line and is drawn as a "
                "curve. Leave it out, or give a curve's style, such as color=."
            )
        errors = None
        # A model fitted under a JAX transformation was not validated, so it has no estimate.
        if model.validation is not None:
            with already_warned():
                estimate = np.asarray(model.error_estimate(mu, t))[0]
            errors = np.linalg.norm(drawn.of(estimate), axis=1)
        ax = axes_or_new(ax)
        _curve(flat, errors, ax, style)
        ax.set_ylabel(plain(label))
    ax.set(xlabel=flat.axis_names[0], title=", ".join(filter(None, title)))
    return ax


def drawable(geometry: Geometry) -> list[Placement]:
    """The nodes' own coordinates show as the shape of the other fields, if there are any."""
    others = [field for field in geometry.placements if not geometry.holds_nodes(field)]
    return others or list(geometry.placements)


def _named(geometry: Geometry, name: str | None) -> Placement:
    fields = {field.name: field for field in geometry.placements}
    if name is None and len(only := drawable(geometry)) == 1:
        return only[0]
    if name not in fields:
        problem = "several fields" if name is None else f"no field {name!r}"
        raise ValueError(f"The model has {problem} in space. Name one of {list(fields)}.")
    return fields[name]


def _scalar(
    field: Placement, state: Inexact[np.ndarray, " channel"]
) -> tuple[Float[np.ndarray, " site"], str]:
    values = field.of(state)
    if field.components > 1:
        return np.linalg.norm(values, axis=1), f"|{field.name}|"
    return values[:, 0].real, f"Re {field.name}" if np.iscomplexobj(values) else field.name


def _curve(
    flat: FlatField, errors: Float[np.ndarray, " site"] | None, ax: Axes, style: dict[str, Any]
) -> None:
    order = np.argsort(flat.positions[:, 0], kind="stable")
    x, values = flat.positions[order, 0], flat.values[order]
    (line,) = ax.plot(x, values, **style)
    if errors is not None:
        band = _DEVIATIONS * errors[order]
        ax.fill_between(x, values - band, values + band, color=line.get_color(), alpha=0.25, lw=0)
    if "label" in style:
        ax.legend()


def draw_map(flat: FlatField, label: str, ax: Axes | None, style: dict[str, Any]) -> Axes:
    (x, y), values = flat.positions.T, flat.values
    shape = np.ptp(flat.positions, axis=0) / np.ptp(flat.positions, axis=0).max()
    to_scale = shape.min() * _MOST_SLENDER > 1
    if ax is None:
        size = tuple(_MAP_SIDE * shape + _MARGINS) if to_scale else None
        ax = Figure(figsize=size, layout="constrained").add_subplot()
    # As vectors, the triangles of a fine mesh would make a PDF huge, and show seams.
    style = {"rasterized": True, **style}
    colours: Any
    if flat.triangles is None:
        colours = ax.scatter(x, y, c=values, **style)
    else:
        given: dict[str, Any]
        given = {"facecolors": values} if flat.on_triangles else {"shading": "gouraud"}
        at_nodes = () if flat.on_triangles else (values,)
        if at_nodes:
            # Shading would fade a triangle with a missing corner to black.
            given["mask"] = np.isnan(values)[flat.triangles].any(axis=1)
        colours = ax.tripcolor(x, y, *at_nodes, triangles=flat.triangles, **(given | style))
        ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    ax.set(ylabel=flat.axis_names[1], aspect="equal" if to_scale else "auto")
    # An inset keeps the height of the map, whatever its shape.
    ax.figure.colorbar(colours, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=label)
    return ax
