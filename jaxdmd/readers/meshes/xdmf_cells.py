"""XDMF's topologies and geometries as PyVista datasets."""

from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Int, Shaped

from ...data.geometry import in_space
from ...data.mesh import import_pyvista
from .datasets import PURPOSE
from .series import BrokenStep
from .xdmf_items import Document


class Shape(NamedTuple):
    # Its number in a mixed topology.
    code: int
    vtk_type: int
    # None where the file gives the number.
    nodes: int | None


_SHAPES = {
    "polyvertex": Shape(1, 2, None),
    "polyline": Shape(2, 4, None),
    "polygon": Shape(3, 7, None),
    "triangle": Shape(4, 5, 3),
    "quadrilateral": Shape(5, 9, 4),
    "tetrahedron": Shape(6, 10, 4),
    "pyramid": Shape(7, 14, 5),
    "wedge": Shape(8, 13, 6),
    "hexahedron": Shape(9, 12, 8),
    "edge_3": Shape(34, 21, 3),
    "quadrilateral_9": Shape(35, 28, 9),
    "triangle_6": Shape(36, 22, 6),
    "quadrilateral_8": Shape(37, 23, 8),
    "tetrahedron_10": Shape(38, 24, 10),
    "pyramid_13": Shape(39, 27, 13),
    "wedge_15": Shape(40, 26, 15),
    "wedge_18": Shape(41, 32, 18),
    "hexahedron_20": Shape(48, 25, 20),
    "hexahedron_24": Shape(49, 33, 24),
    "hexahedron_27": Shape(50, 29, 27),
}
_BY_CODE = {shape.code: shape for shape in _SHAPES.values()}
_ABBREVIATIONS = {
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "hex": "hexahedron",
}


def mesh_of(document: Document, topology: Element, geometry: Element) -> Any:
    pyvista = import_pyvista(PURPOSE)
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    items = [document.values(item) for item in geometry.findall("DataItem")]
    if not kind.endswith("mesh"):
        nodes = _nodes(layout, items)
        cells, types = _cells(document, topology, kind, len(nodes))
        return pyvista.UnstructuredGrid(cells, types, nodes)
    # XDMF lists the slowest axis first, and VTK the fastest.
    sizes = topology.get("Dimensions", topology.get("NumberOfElements", "")).split()
    counts = [int(size) for size in sizes[::-1]]
    if layout.startswith("ORIGIN"):
        origin, spacing = (item.ravel()[::-1] for item in items)
        items = [x + dx * np.arange(n) for x, dx, n in zip(origin, spacing, counts, strict=True)]
    if layout.startswith(("ORIGIN", "VX")):
        return pyvista.RectilinearGrid(*(item.ravel().astype(float) for item in items))
    mesh = pyvista.StructuredGrid()
    mesh.points, mesh.dimensions = _nodes(layout, items), (*counts, 1, 1)[:3]
    if mesh.GetPoints().GetNumberOfPoints() != np.prod(counts):
        raise BrokenStep(f"the nodes in {document.path} do not fill a grid of {counts}")
    return mesh


def _nodes(layout: str, items: list[np.ndarray]) -> Shaped[np.ndarray, "node 3"]:
    if layout in ("XY", "XYZ"):
        return in_space(items[0].reshape(-1, len(layout)))
    return in_space(np.column_stack([item.ravel() for item in items]))


def _cells(
    document: Document, topology: Element, kind: str, nodes: int
) -> tuple[Int[np.ndarray, " entry"], Int[np.ndarray, " cell"]]:
    """In VTK's form: each cell's number of nodes and then the nodes; and the types."""
    item, base = topology.find("DataItem"), int(topology.get("BaseOffset", 0))
    # Without a list, the cells take the nodes in order.
    listed = np.arange(nodes) + base if item is None else document.values(item).astype(np.int64)
    if kind == "mixed":
        cells, types, starts = _mixed(document, listed.ravel().tolist())
    else:
        stem, bar, order = kind.partition("_")
        shape = _SHAPES.get(_ABBREVIATIONS.get(stem, stem) + bar + order) or _refuse(document, kind)
        rows = listed.shape[-1] if listed.ndim > 1 else 1
        size = shape.nodes or int(topology.get("NodesPerElement", rows))
        cells = np.insert(listed.reshape(-1, size), 0, size, axis=1).ravel()
        starts = np.arange(0, len(cells), size + 1)
        types = np.full(len(starts), shape.vtk_type)
    is_node = np.ones(len(cells), bool)
    is_node[starts] = False
    cells[is_node] -= base
    if not 0 <= cells[is_node].min() <= cells[is_node].max() < nodes:
        raise BrokenStep(f"the cells in {document.path} refer to nodes that it lacks")
    return cells, types


def _mixed(document: Document, listed: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    cells: list[int] = []
    types, starts, place = [], [], 0
    while place < len(listed):
        shape = _BY_CODE.get(listed[place]) or _refuse(document, listed[place])
        place += 1 if shape.nodes else 2
        size = shape.nodes or listed[place - 1]
        if not 0 < size <= len(listed) - place:
            raise BrokenStep(f"the list of cells in {document.path} is cut short")
        types.append(shape.vtk_type)
        starts.append(len(cells))
        cells += [size, *listed[place : place + size]]
        place += size
    return np.array(cells), np.array(types), np.array(starts)


def _refuse(document: Document, kind: object) -> Shape:
    raise BrokenStep(
        f"{document.path} has cells of type {kind!r}, and only linear and quadratic ones other "
        "than polyhedra are read from XDMF"
    )
