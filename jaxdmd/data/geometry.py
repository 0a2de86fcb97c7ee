"""Where the channels lie in space."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped, UInt8

from ..utils.caching import cached_property
from ..utils.warnings import DataWarning, warn
from .mesh import import_pyvista, kind_of, packed, unpacked, without_ghosts

# The field that holds the coordinates of nodes that move, or that differ between runs.
NODES = "points"
# What all channels together are called where no fields are declared.
WHOLE_STATE = "state"
# After a field's name, the mesh's field data that says where VTK's components lie in its channels.
ORDER = "_channel_order"


@dataclasses.dataclass(frozen=True)
class Placement:
    """A field on the nodes or on the cells: site by site, with its components last."""

    name: str
    start: int
    stop: int
    on_cells: bool
    components: int

    def of(self, states: Shaped[np.ndarray, "*time channel"]) -> Any:
        """The field's values, `(*time, site, component)`."""
        return states[..., self.start : self.stop].reshape(*states.shape[:-1], -1, self.components)


@dataclasses.dataclass(frozen=True, eq=False)
class Geometry:
    """It is static in a `Model`, so it compares by content and holds NumPy arrays only."""

    points: Float[np.ndarray, "node dimension"]
    centres: Float[np.ndarray, "cell dimension"] | None
    # A VTK XML file, with the arrays that are carried along and without the fields.
    mesh: UInt8[np.ndarray, " byte"] | None
    placements: tuple[Placement, ...]

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self._digest == other._digest

    @cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256(repr((self.points.shape, self.placements)).encode())
        for array in (self.points, self.mesh):
            digest.update(b"" if array is None else array.tobytes())
        return digest.digest()

    def sites(self, placement: Placement) -> Float[np.ndarray, "site dimension"]:
        return self.centres if placement.on_cells and self.centres is not None else self.points

    def select(self, indices: Int[np.ndarray, " kept"]) -> "Geometry | None":
        """Keeps the fields that are selected whole and in order."""
        kept = []
        for field in self.placements:
            whole = np.arange(field.start, field.stop)
            for start in np.flatnonzero(indices == field.start).tolist():
                if np.array_equal(indices[start : start + len(whole)], whole):
                    kept.append(dataclasses.replace(field, start=start, stop=start + len(whole)))
                    break
        return dataclasses.replace(self, placements=tuple(kept)) if kept else None

    def dataset(self, state: Shaped[np.ndarray, " channel"]) -> Any:
        """A new PyVista dataset that holds one snapshot. Bare points give a point cloud."""
        if self.mesh is None:
            mesh = import_pyvista("Building a mesh").PolyData(in_space(self.points))
        else:
            mesh = unpacked(self.mesh)
        for field in self.placements:
            if self.holds_nodes(field):
                if kind_of(mesh) in ("ImageData", "RectilinearGrid"):
                    mesh = mesh.cast_to_structured_grid()
                mesh.points = in_space(field.of(state).real)
            else:
                arrays = mesh.cell_data if field.on_cells else mesh.point_data
                arrays[field.name] = as_array(mesh, field, state)
        return mesh

    def holds_nodes(self, field: Placement) -> bool:
        fits = not field.on_cells and field.components == self.points.shape[1]
        return field.name == NODES and fits


def as_array(mesh: Any, field: Placement, state: Shaped[np.ndarray, " channel"]) -> np.ndarray:
    """A copy of the field's values, with the components as VTK takes them."""
    order = mesh.field_data.get(field.name + ORDER, ())
    values = np.array(field.of(state))
    if sorted(order) == list(range(field.components)):
        values = values[:, np.asarray(order, int)]
    return values[:, 0] if field.components == 1 else values


def geometry_of(
    points: Any, mesh: Any, fields: Mapping[str, slice], channels: int
) -> Geometry | None:
    """From the arguments of `Snapshots`. A field lies where the mesh has an array of its name and
    size. Failing that it lies on the nodes, or else the cells, if their number divides its own."""
    if points is None and mesh is None:
        return None
    if points is not None and mesh is not None:
        raise ValueError("Both points and mesh are given. A mesh has its points: give it alone.")
    fields = fields or {WHOLE_STATE: slice(0, channels)}
    if mesh is not None:
        kind_of(mesh)
        mesh = import_pyvista("mesh=").wrap(mesh).copy(deep=False)
    nodes = _checked_points(points if mesh is None else mesh.points)
    cells = 0 if mesh is None else mesh.n_cells
    found = (_placement(name, part, len(nodes), cells, mesh) for name, part in fields.items())
    placements = tuple(filter(None, found))
    if not placements:
        sizes = ", ".join(f"{name} has {part.stop - part.start}" for name, part in fields.items())
        transposed = mesh is None and len(nodes) < nodes.shape[1]
        raise ValueError(
            f"No field lies on the {len(nodes)} nodes{f' or the {cells} cells' * bool(cells)}: a "
            f"field's channels must be a multiple of that number, and {sizes}. "
            + ("Try points.T." if transposed else "Declare each quantity with fields=.")
        )
    if mesh is None:
        return Geometry(nodes, None, None, placements)
    _warn_of_renamed_tensors(mesh, placements)
    weights = mesh.GetPointData().GetRationalWeights()
    for field in placements:
        # The cells need their weights. A prediction then takes over the array's role.
        if weights is None or field.on_cells or field.name != weights.GetName():
            (mesh.cell_data if field.on_cells else mesh.point_data).pop(field.name, None)
    centres = None
    if any(field.on_cells for field in placements):
        centres = np.array(without_ghosts(mesh).cell_centers(vertex=False).points, float)
        if len(centres) != cells:
            raise ValueError("The mesh has empty cells. Remove them with mesh.extract_cells.")
    return Geometry(nodes, centres, packed(mesh), placements)


def _warn_of_renamed_tensors(mesh: Any, placements: tuple[Placement, ...]) -> None:
    """The order is recorded by name. Only the caller knows whether a new field is the old one."""
    names = {field.name + ORDER for field in placements}
    unused = [name for name in mesh.field_data if name.endswith(ORDER) and name not in names]
    for field in placements:
        alike = [name for name in unused if len(mesh.field_data[name]) == field.components]
        if alike and not {field.name, field.name + ORDER} & set(mesh.array_names):
            warn(
                f"The mesh has the field data {alike[0]!r}, but none for {field.name!r}, whose "
                "components are taken to be in VTK's order. If it is that tensor under a new "
                f"name, call mesh.rename_array({alike[0]!r}, {field.name + ORDER!r}) first; if "
                "not, remove that field data.",
                DataWarning,
            )


def _placement(name: str, part: slice, nodes: int, cells: int, mesh: Any) -> Placement | None:
    size = part.stop - part.start
    named_on_cells = bool(cells) and name in mesh.cell_data and mesh.cell_data[name].size == size
    if size % nodes == 0 and not named_on_cells:
        return Placement(name, part.start, part.stop, False, size // nodes)
    if cells and size % cells == 0:
        return Placement(name, part.start, part.stop, True, size // cells)
    return None


def _checked_points(values: Any) -> Float[np.ndarray, "node dimension"]:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        points = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            "points must be a regular array of real coordinates. Give a PyVista dataset as mesh=."
        ) from None
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not len(points) or not 1 <= points.shape[1] <= 3:
        remedy = ": try points.T" if points.ndim == 2 and 1 <= len(points) <= 3 else ""
        raise ValueError(
            f"points has shape {points.shape}. Give (nodes, dimension), with one to three "
            f"dimensions{remedy}."
        )
    for node in np.flatnonzero(~np.isfinite(points).all(axis=1))[:1]:
        raise ValueError(f"Node {node} lies at {points[node].tolist()}. Give finite coordinates.")
    return points


def in_space(points: Float[np.ndarray, "node dimension"]) -> Float[np.ndarray, "node 3"]:
    return np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))
