"""A field in space as values on a line, or on triangles in a plane."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from ..data.geometry import Geometry, Placement
from ..data.mesh import import_pyvista

# An extent below this share of the largest is rounding: solvers often write six digits.
_FLAT = 1e-5
# A triangle this many times wider than the finest at each of its corners spans a hole. A
# smaller factor riddles random points with holes.
_HOLE = 4.0
# Fewer wide triangles side by side are a chance gap among scattered points.
_LEAST_HOLE = 4
# Predicted nodes that leave their plane by less than this share of the mesh do so by error.
_STRAY = 0.01
_VALUES = "drawn"


class FlatField(NamedTuple):
    positions: Float[np.ndarray, "site 1_or_2"]
    axis_names: list[str]
    # At the positions, or with `on_triangles` on those.
    values: Float[np.ndarray, " place"]
    # None on a line, and on curves in a plane.
    triangles: Int[np.ndarray, "triangle 3"] | None = None
    on_triangles: bool = False


def flattened(
    geometry: Geometry,
    nodes: Float[np.ndarray, "node dimension"],
    field: Placement,
    values: Float[np.ndarray, " site"],
) -> FlatField:
    """`nodes` are those of `geometry`, wherever they have moved."""
    nodes = _kept_flat(nodes, geometry.points)
    if geometry.mesh is None:
        return _on_bare_points(nodes, values)
    import_pyvista("Drawing a field on a mesh")
    mesh = dataclasses.replace(geometry, placements=()).dataset(np.empty(0))
    mesh = mesh.cast_to_unstructured_grid()
    mesh.clear_data()
    mesh.points = nodes
    sites = np.asarray(mesh.cell_centers().points if field.on_cells else mesh.points)
    cell_dimension = _cell_dimension(mesh)
    if cell_dimension == 0:
        return _on_bare_points(sites, values)
    thin = _thin_axes(nodes) if cell_dimension == 3 else []
    directions, names = _directions(nodes, thin)
    if len(names) == 1 or cell_dimension == 1:
        return FlatField(sites @ directions, names, values)

    (mesh.cell_data if field.on_cells else mesh.point_data)[_VALUES] = values
    surface = _triangulated_surface(mesh)
    nodes, triangles = np.asarray(surface.points), surface.regular_faces
    # Of a layer of cells, the lower side.
    lower = nodes[:, thin] < (nodes.min(axis=0) + np.ptp(nodes, axis=0) / 2)[None, thin]
    shown = lower[triangles].all(axis=(1, 2))
    values = np.asarray(surface[_VALUES][shown] if field.on_cells else surface[_VALUES])
    return FlatField(nodes @ directions, names, values, triangles[shown], field.on_cells)


def _kept_flat(
    nodes: Float[np.ndarray, "node dimension"], at_rest: Float[np.ndarray, "node dimension"]
) -> Float[np.ndarray, "node dimension"]:
    strayed = np.ptp(nodes - at_rest, axis=0) < _STRAY * np.ptp(at_rest, axis=0).max()
    flat = np.isin(np.arange(nodes.shape[1]), _thin_axes(at_rest))
    return np.where((flat & strayed & (nodes.shape[1] == 3))[None], at_rest, nodes)


def _on_bare_points(
    points: Float[np.ndarray, "site dimension"], values: Float[np.ndarray, " site"]
) -> FlatField:
    directions, names = _directions(points, [])
    positions = points @ directions
    triangles = _triangles_without_holes(positions) if len(names) == 2 else None
    return FlatField(positions, names, values, triangles)


def _cell_dimension(mesh: Any) -> int:
    examples = np.unique(mesh.celltypes, return_index=True)[1]
    return max((mesh.GetCell(cell).GetCellDimension() for cell in examples.tolist()), default=0)


def _thin_axes(nodes: Float[np.ndarray, "node dimension"]) -> list[int]:
    """Those with nodes on two levels at most, as in a two-dimensional OpenFOAM case."""
    inset = np.minimum(nodes - nodes.min(axis=0)[None], nodes.max(axis=0)[None] - nodes)
    thin = np.flatnonzero(inset.max(axis=0) <= _FLAT * np.ptp(nodes, axis=0)).tolist()
    # A single cell has no direction that matters more than another.
    return thin if len(thin) < 3 else []


def _directions(
    nodes: Float[np.ndarray, "node dimension"], ignored: list[int]
) -> tuple[Float[np.ndarray, "dimension 1_or_2"], list[str]]:
    """Of the line or plane that holds the nodes, with names: coordinate axes where they serve."""
    offsets = nodes - nodes.mean(axis=0, keepdims=True)
    offsets[:, ignored] = 0
    extents = np.ptp(offsets, axis=0)
    # Two coordinates may be in any units, so only a third can be negligible beside the others.
    least = _FLAT * extents.max() if nodes.shape[1] == 3 else 0
    axes = np.flatnonzero(extents > least).tolist() or [0]
    scaled = offsets[:, axes] / np.where(extents > 0, extents, 1)[None, axes]
    dimension = max(int(np.linalg.matrix_rank(scaled, rtol=_FLAT)), 1)
    if dimension == 3:
        raise ValueError(
            "The field is three-dimensional, and a plot shows one or two dimensions. Write a .pvd "
            "series for ParaView with model.export or jaxdmd predict -o, or slice model.to_pyvista."
        )
    if dimension == len(axes):
        return np.eye(nodes.shape[1])[:, axes], ["xyz"[axis] for axis in axes]
    principal = np.linalg.svd(offsets, full_matrices=False).Vh[:dimension]
    principal = np.array([x * np.sign(x[np.argmax(np.abs(x))]) for x in principal])
    names = [f"along ({', '.join(f'{x:z.2f}' for x in direction)})" for direction in principal]
    return principal.T, names


def _triangulated_surface(mesh: Any) -> Any:
    from vtkmodules.vtkFiltersCore import vtkTriangleFilter
    from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

    surface, triangles = vtkGeometryFilter(), vtkTriangleFilter()
    surface.SetInputData(mesh)
    triangles.SetInputConnection(surface.GetOutputPort())
    triangles.PassVertsOff()
    triangles.PassLinesOff()
    triangles.Update()
    return import_pyvista("Drawing a field on a mesh").wrap(triangles.GetOutput())


def _triangles_without_holes(points: Float[np.ndarray, "site 2"]) -> Int[np.ndarray, "triangle 3"]:
    """Delaunay's, less those whose circumcircle, which holds no point, is unusually wide."""
    points = points - points.mean(axis=0, keepdims=True)
    delaunay = Delaunay(points)
    triangles = delaunay.simplices
    sides = points[np.roll(triangles, 1, axis=1)] - points[triangles]
    areas = np.abs(np.linalg.det(sides[:, :2])) / 2
    with np.errstate(divide="ignore"):
        radii = np.linalg.norm(sides, axis=2).prod(axis=1) / (4 * areas)
    finest = np.full(len(points), np.inf)
    np.minimum.at(finest, triangles.ravel(), radii.repeat(3))
    wide = radii >= _HOLE * finest[triangles].max(axis=1)
    return triangles[~(wide & _in_holes(wide, delaunay.neighbors))]


def _in_holes(
    wide: Bool[np.ndarray, " triangle"], neighbours: Int[np.ndarray, "triangle 3"]
) -> Bool[np.ndarray, " triangle"]:
    """Groups of wide triangles that are large, or open to the outside, which is neighbour -1."""
    own, side = np.nonzero(wide[:, None] & (neighbours >= 0) & wide[neighbours])
    links = coo_array((np.ones(len(own)), (own, neighbours[own, side])), (len(wide),) * 2)
    groups = connected_components(links, directed=False)[1]
    is_open = np.isin(groups, groups[(neighbours < 0).any(axis=1)])
    return is_open | (np.bincount(groups)[groups] >= _LEAST_HOLE)
