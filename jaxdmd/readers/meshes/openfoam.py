"""OpenFOAM cases, whole or decomposed.

VTK builds the cells. The values are read here, as VTK rounds them to single precision.
"""

import dataclasses
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ...utils.caching import cached_property
from .datasets import blocks_of, cells_of, output_of, step_of, time_values
from .foam_files import field_lies_on_cells, read_field, read_labels, read_points, stored
from .series import ArrayKey, BrokenStep, Cells, Series, Step

MARKER = ".foam"
_MESH = Path("constant", "polyMesh")
_TIME = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d+)?")


def recognises(path: Path, head: bytes) -> bool:
    if not path.is_dir():
        return path.suffix.lower() in (MARKER, ".openfoam")
    return any((path / sign).exists() for sign in (_MESH, "system/controlDict", "processor0"))


def series(path: Path) -> Series:
    folder = path if path.is_dir() else path.parent
    processors = [each for each in folder.glob("processor*") if each.name[9:].isdigit()]
    processors.sort(key=lambda each: int(each.name[9:]))
    whole = _time_folders(folder)
    split = {time: name for each in processors for time, name in _time_folders(each).items()}
    for collated in folder.glob("processors*"):
        if _time_folders(collated).keys() - whole.keys():
            raise ValueError(f"{collated} holds steps in the collated format. Run reconstructPar.")
    case = _Case(folder, processors if split.keys() - whole.keys() else [])
    if not case.has_whole_mesh and not case.processors:
        raise ValueError(
            f"{folder} has no {_MESH}. Copy the mesh there; export a case of several regions with "
            "foamToVTK."
        )
    # A step that has been reconstructed is read from there, unless only the pieces have a mesh.
    steps = {time: (name, True) for time, name in split.items() if case.processors}
    if case.has_whole_mesh:
        steps |= {time: (name, False) for time, name in whole.items()}
    times = np.array(sorted(steps))
    ordered = [steps[time] for time in times]
    folders = [(processors[0] if in_pieces else folder) / name for name, in_pieces in ordered]
    solved = _solved(folders, times)
    return Series(str(folder), times, partial(case.open, ordered), times, solved=solved)


def _solved(
    folders: list[Path], times: Float[np.ndarray, " time"]
) -> Bool[np.ndarray, " time"] | None:
    """A function object writes no record of the time, and seldom the velocity."""
    found = np.array([any(stored(x / sign) for sign in ("uniform/time", "U")) for x in folders])
    return found | (times == 0) if found.any() else None


def _time_folders(folder: Path) -> dict[float, str]:
    names = [each.name for each in folder.iterdir() if _TIME.fullmatch(each.name) and each.is_dir()]
    return {float(name): name for name in names}


@dataclasses.dataclass(frozen=True)
class _Piece:
    """A folder of time folders, and where its nodes and cells lie in the whole mesh."""

    folder: Path
    nodes: Int[np.ndarray, " node"]
    cells: Int[np.ndarray, " cell"]


@dataclasses.dataclass(frozen=True)
class _Case:
    folder: Path
    processors: list[Path]

    @cached_property
    def has_whole_mesh(self) -> bool:
        """A mesh that was refined in parallel leaves a stale one behind, and no addressing."""
        addressed = all(stored(each / _MESH / "cellProcAddressing") for each in self.processors)
        return addressed and stored(self.folder / _MESH / "owner") is not None

    @cached_property
    def cells(self) -> Cells:
        return cells_of(self.mesh())

    def mesh(self) -> Any:
        folders = [self.folder] if self.has_whole_mesh else self.processors
        return step_of([_internal_mesh(folder) for folder in folders]).mesh()

    def open(self, steps: list[tuple[str, bool]]) -> Callable[[int], Step]:
        pieces_of, latest = cache(self._pieces), dict[str, np.ndarray]()
        last_moved = self._last_moved(steps)

        def read(index: int) -> Step:
            name, decomposed = steps[index]
            pieces = pieces_of(decomposed)
            if any(stored(piece.folder / name / "polyMesh" / "owner") for piece in pieces):
                raise ValueError(
                    f"{self.folder} has new cells at t = {name}. All steps need the same cells: "
                    "map them onto one mesh with mapFields, or if this one serves all steps, move "
                    f"it to {_MESH}."
                )
            moved_at, moved_in_pieces = last_moved[index]
            source = Path(moved_at, "polyMesh", "points")
            if str(source) not in latest:
                latest.clear()
                latest[str(source)] = self._nodes(pieces_of(moved_in_pieces), source)
            return Step(latest[str(source)], self.cells, self._arrays(pieces, name), self.mesh)

        return read

    def _last_moved(self, steps: list[tuple[str, bool]]) -> list[tuple[str, bool]]:
        """For each step, the one in which the nodes were last written."""
        found, last = [], ("constant", not self.has_whole_mesh)
        for name, decomposed in steps:
            folder = self.processors[0] if decomposed else self.folder
            mesh = folder / name / "polyMesh"
            # refineMesh and topoSet leave maps and sets there. An empty folder has lost its nodes.
            if mesh.is_dir() and (stored(mesh / "points") or not any(mesh.iterdir())):
                last = name, decomposed
            found.append(last)
        return found

    def _pieces(self, decomposed: bool) -> list[_Piece]:
        if not decomposed:
            return [_Piece(self.folder, np.arange(self.cells.nodes), np.arange(self.cells.size))]
        pieces, nodes, cells = [], 0, 0
        for folder in self.processors:
            if self.has_whole_mesh:
                names = ("pointProcAddressing", "cellProcAddressing")
                pieces.append(_Piece(folder, *(read_labels(folder / _MESH / x) for x in names)))
            else:
                mesh = _internal_mesh(folder)
                own = np.arange(mesh.GetNumberOfPoints()), np.arange(mesh.GetNumberOfCells())
                pieces.append(_Piece(folder, nodes + own[0], cells + own[1]))
                nodes, cells = nodes + len(own[0]), cells + len(own[1])
        covered = np.sort(np.concatenate([piece.cells for piece in pieces]))
        in_sequence = self.processors[-1].name == f"processor{len(pieces) - 1}"
        if not in_sequence or not np.array_equal(covered, np.arange(self.cells.size)):
            raise ValueError(
                f"The {len(pieces)} processor folders of {self.folder} do not make up its mesh. "
                "Restore the missing one, or run reconstructParMesh."
            )
        return pieces

    def _nodes(self, pieces: list[_Piece], source: Path) -> Float[np.ndarray, "node 3"]:
        nodes = np.empty((self.cells.nodes, 3))
        for piece in pieces:
            own = read_points(piece.folder / source)
            if len(own) != len(piece.nodes):
                raise BrokenStep(f"{piece.folder / source} does not fit the mesh")
            nodes[piece.nodes] = own
        return nodes

    def _arrays(self, pieces: list[_Piece], time: str) -> dict[ArrayKey, Callable[[], np.ndarray]]:
        if not (folder := pieces[0].folder / time).is_dir():
            raise BrokenStep(f"there is no folder {folder}")
        names = sorted({each.name.removesuffix(".gz") for each in folder.iterdir()})
        # U_0 is the step before U, which the solver keeps for a restart.
        names = [x for x in names if not (x.endswith("_0") and x[:-2] in names)]
        kinds = ((name, field_lies_on_cells(folder / name)) for name in names)
        keys = [ArrayKey(name, on_cells) for name, on_cells in kinds if on_cells is not None]
        return {key: partial(self._values, pieces, time, key) for key in keys}

    def _values(
        self, pieces: list[_Piece], time: str, key: ArrayKey
    ) -> Float[np.ndarray, "site component"]:
        places = [piece.cells if key.on_cells else piece.nodes for piece in pieces]
        parts = [
            read_field(piece.folder / time / key.name, len(own))
            for piece, own in zip(pieces, places, strict=True)
        ]
        sites = self.cells.size if key.on_cells else self.cells.nodes
        values = np.empty((sites, parts[0].shape[1]), parts[0].dtype.newbyteorder("="))
        values[np.concatenate(places)] = np.concatenate(parts)
        return values


def _internal_mesh(folder: Path) -> Any:
    from vtkmodules.vtkIOGeometry import vtkOpenFOAMReader

    reader, where = vtkOpenFOAMReader(), folder / _MESH
    # Only the folder of this name matters.
    reader.SetFileName(str(folder / f"case{MARKER}"))
    reader.CreateCellToPointOff()
    time_values(reader, where)
    for kind in ("Cell", "Point", "Lagrangian", "Patch"):
        getattr(reader, f"DisableAll{kind}Arrays")()
    reader.SetPatchArrayStatus("internalMesh", 1)
    for block in blocks_of(output_of(reader, where))[:1]:
        return block
    raise BrokenStep(f"{where} holds no mesh")
