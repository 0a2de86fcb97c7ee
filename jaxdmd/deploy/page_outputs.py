"""What a page draws: fields along a line, in a plane or in a volume, and single channels."""

import dataclasses
import importlib.util
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from ..data.geometry import Geometry, Placement
from ..plot.fields import drawable
from ..plot.flattening import FlatField, flattened
from .program import Program

# More channels of one field than this, with no places, are drawn over their numbers.
_FEW = 12


def outputs(program: Program) -> dict[str, Any]:
    """A field lists its channels site by site, and its `shape` says where each site is drawn."""
    model, geometry = program.model, program.model._geometry
    missing, fields = np.asarray(model.missing), []
    shapes: list[dict[str, Any]] = []
    left = np.ones(model.channels, bool)
    if geometry is not None:
        kinds = sorted({x.on_cells for x in drawable(geometry)})
        shapes += [_shape(geometry, on_cells) for on_cells in kinds]
        for x in drawable(geometry):
            channels = np.arange(x.start, x.stop)
            fields.append(_field(x.name, channels, x.components, kinds.index(x.on_cells)))
        for x in geometry.placements:
            left[x.start : x.stop] = False
    groups, singles = model._labels.groups(model.channels), []
    for group, name in enumerate(groups.names):
        own = np.flatnonzero(left & (groups.owners == group))
        if len(own) <= _FEW:
            singles += own[~missing[own]].tolist()
        else:
            fields.append(_field(name or "channels", own, 1, len(shapes)))
            names = [program.channels[channel] for channel in own]
            shapes.append(_line(own, "channel") | {"names": names})
    return {
        "isComplex": program.is_complex,
        "shapes": shapes,
        "fields": [x for x in fields if not missing[x["channels"]].all()],
        "singles": [{"name": program.channels[x], "channel": x} for x in sorted(singles)],
        "missing": missing.sum(),
    }


def _field(
    name: str, channels: Int[np.ndarray, " own"], components: int, shape: int
) -> dict[str, Any]:
    return {"name": name, "channels": channels, "components": components, "shape": shape}


def _line(x: Float[np.ndarray, " site"], name: str) -> dict[str, Any]:
    order = np.argsort(x, kind="stable")
    return {"kind": "line", "axes": [name], "positions": [x[order]], "sites": order}


def _shape(geometry: Geometry, on_cells: bool) -> dict[str, Any]:
    """`sites` gives the site of each position, or with `onTriangles` that of each triangle."""
    nodes = next(filter(geometry.holds_nodes, geometry.placements), None)
    points = geometry.sites(Placement("", 0, 0, on_cells, 1))
    if geometry.mesh is not None and importlib.util.find_spec("pyvista") is None:
        # Without its cells, a mesh is drawn like bare points.
        geometry = dataclasses.replace(geometry, mesh=None, points=points, centres=None)
        nodes, on_cells = None if on_cells else nodes, False
    try:
        flat = _numbered(geometry, on_cells)
    except ValueError:
        return _dots("volume", points, list("xyz"))
    if len(flat.axis_names) == 1:
        shape = _line(flat.positions[:, 0], flat.axis_names[0])
    elif flat.triangles is None or not len(flat.triangles):
        shape = _dots("plane", points if flat.on_triangles else flat.positions, flat.axis_names)
    else:
        shape = {"kind": "plane", "axes": flat.axis_names, "positions": flat.positions.T}
        shape |= {"triangles": flat.triangles.ravel(), "onTriangles": flat.on_triangles}
        shape["sites"] = flat.values.astype(int)
    if nodes is not None and len(geometry.placements) > 1 and (flat.on_triangles or not on_cells):
        corners = _numbered(geometry, False).values.astype(int)
        shape["motion"] = _motion(geometry, nodes, corners, flat, shape)
    return shape


def _numbered(geometry: Geometry, on_cells: bool) -> FlatField:
    """With each site's number as its value."""
    field = Placement("", 0, 0, on_cells, 1)
    numbers = np.arange(len(geometry.sites(field)), dtype=float)
    return flattened(geometry, geometry.points, field, numbers)


def _dots(kind: str, points: Float[np.ndarray, "site axis"], axes: list[str]) -> dict[str, Any]:
    """A site colours what is nearest to it, up to a radius: a share of the box's sides."""
    shares = points / np.maximum(np.ptp(points, axis=0), 1e-300)[None]
    neighbour = min(len(points), 7 if kind == "volume" else 2)
    radii = KDTree(shares).query(shares, [neighbour])[0][:, 0]
    shape = {"kind": kind, "axes": axes, "positions": points.T, "radii": radii.round(5)}
    return shape | {"sites": np.arange(len(points))}


def _motion(
    geometry: Geometry,
    nodes: Placement,
    corners: Int[np.ndarray, " position"],
    flat: FlatField,
    shape: dict[str, Any],
) -> dict[str, Any]:
    """A position is `offsets + directions @ x`, for the predicted `x` from its channel on."""
    at_rest = geometry.points[corners]
    centre, middle = at_rest.mean(axis=0, keepdims=True), flat.positions.mean(axis=0, keepdims=True)
    directions = np.linalg.lstsq(at_rest - centre, flat.positions - middle, rcond=1e-9)[0]
    order = shape["sites"] if shape["kind"] == "line" else slice(None)
    return {
        "channels": nodes.start + nodes.components * corners[order],
        "directions": directions.T,
        "offsets": (middle - centre @ directions)[0],
    }
