"""From VTK's readers and datasets to steps, with none of VTK's complaints unheard."""

import contextlib
import hashlib
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from ...data.mesh import import_pyvista, kind_of, without_ghosts
from .roles import DEGREES, NUMBERS, implied, role_of
from .series import ArrayKey, Arrays, BrokenStep, Cells, Step

PURPOSE = "Reading a mesh"
# What precedes a message: the line of VTK's source, and the class and address of the reader.
_SENDER = re.compile(r"^.*In .*, line \d+$|\w+ \((0x)?[0-9a-fA-F]+\): ", re.MULTILINE)
_LONGEST_COMPLAINT = 200


@contextlib.contextmanager
def complaints_raised(where: object) -> Iterator[None]:
    """VTK only logs a fault, some as mere warnings, and hands back what it has read so far."""
    pyvista = import_pyvista(PURPOSE)
    from vtkmodules.vtkCommonCore import vtkObject, vtkOutputWindow, vtkStringOutputWindow

    log, window = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    shown = vtkObject.GetGlobalWarningDisplay()
    vtkOutputWindow.SetInstance(log)
    vtkObject.GlobalWarningDisplayOn()
    try:
        with pyvista.vtk_verbosity("off"):
            yield
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkObject.SetGlobalWarningDisplay(shown)
    if text := log.GetOutput():
        # A complaint may quote the bytes of a binary file.
        text = text.decode(errors="replace") if isinstance(text, bytes) else text
        first = _SENDER.sub("", text).strip().partition("\n")[0][:_LONGEST_COMPLAINT]
        raise BrokenStep(f"VTK cannot read {where} ({first.strip(' .')})")


def time_values(reader: Any, where: object) -> Float[np.ndarray, " time"]:
    """The times that a reader of VTK finds, without reading the steps."""
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    with complaints_raised(where):
        reader.UpdateInformation()
    return np.array(reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) or (), float)


def output_of(reader: Any, where: object, time: float | None = None) -> Any:
    with complaints_raised(where):
        reader.Update() if time is None else reader.UpdateTimeStep(time)
    return reader.GetOutputDataObject(0)


def blocks_of(dataset: Any) -> list[Any]:
    """The plain datasets in one that may be composite, without the empty ones."""
    if dataset is None:
        return []
    if not dataset.IsA("vtkCompositeDataSet"):
        return [dataset] if dataset.IsA("vtkDataSet") and dataset.GetNumberOfPoints() else []
    found, cursor = [], dataset.NewIterator()
    cursor.InitTraversal()
    while not cursor.IsDoneWithTraversal():
        found += blocks_of(cursor.GetCurrentDataObject())
        cursor.GoToNextItem()
    return found


def step_of(datasets: Sequence[Any]) -> Step:
    """Blocks are joined in order. Nodes that they share stay apart, as values may jump there."""
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    blocks = [block for dataset in datasets for block in blocks_of(dataset)]
    if not blocks:
        raise BrokenStep("it has no mesh")
    own = [arrays_of(block) for block in blocks]
    roles = {
        key: role
        for block, arrays in zip(blocks, own, strict=True)
        for key in arrays
        if (role := role_of(key.name, block.GetAttributes(int(key.on_cells))))
    }

    def joined(key: ArrayKey) -> np.ndarray:
        parts = [
            arrays[key] if key in arrays else implied(roles.get(key), block, key.on_cells)
            for block, arrays in zip(blocks, own, strict=True)
        ]
        widths = {arrays[key].shape[1] for arrays in own if key in arrays}
        if len(widths) > 1:
            raise BrokenStep(f"the blocks differ in the number of components of {key.name!r}")
        return np.concatenate([np.broadcast_to(x, (len(x), *widths)) for x in parts])

    whole: Arrays = {}
    partly: Arrays = {}
    for key in dict.fromkeys(key for arrays in own for key in arrays):
        is_whole = all(key in arrays for arrays in own) or roles.get(key, NUMBERS) != NUMBERS
        (whole if is_whole else partly)[key] = partial(joined, key)
    mesh = _structure(blocks[0])
    if len(blocks) > 1:
        joiner = vtkAppendFilter()
        for block in blocks:
            joiner.AddInputData(_structure(block))
        mesh = _structure(output_of(joiner, "its blocks"))
    cells = cells_of(mesh, *(joined(key) for key, role in roles.items() if role == DEGREES))
    return Step(np.asarray(mesh.points), cells, whole, mesh.copy, partly, roles=roles)


def _structure(block: Any) -> Any:
    mesh = getattr(import_pyvista(PURPOSE), kind_of(block))()
    mesh.CopyStructure(block)
    # A grid counts its blanking as structure.
    return without_ghosts(mesh)


def arrays_of(block: Any) -> dict[ArrayKey, np.ndarray]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    found = {}
    for on_cells, data, sites in (
        (False, block.GetPointData(), block.GetNumberOfPoints()),
        (True, block.GetCellData(), block.GetNumberOfCells()),
    ):
        # An array of text is None here.
        for array in map(data.GetArray, range(data.GetNumberOfArrays())):
            if array is None or not array.GetName() or array.IsA("vtkBitArray") or not sites:
                continue
            if (count := array.GetNumberOfTuples()) != sites:
                raise BrokenStep(f"{array.GetName()!r} has {count} values, not {sites}")
            found[ArrayKey(array.GetName(), on_cells)] = vtk_to_numpy(array).reshape(sites, -1)
    return found


def cells_of(mesh: Any, *degrees: np.ndarray) -> Cells:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    kind, lists, numbers = kind_of(mesh), [], []
    if kind == "UnstructuredGrid":
        lists, numbers = [mesh.GetCells()], [mesh.celltypes] if mesh.n_cells else []
    elif kind == "PolyData":
        lists = [mesh.GetVerts(), mesh.GetLines(), mesh.GetPolys(), mesh.GetStrips()]
    else:
        numbers = [mesh.dimensions]
    for cells in lists if mesh.n_cells else ():
        numbers += map(vtk_to_numpy, (cells.GetOffsetsArray(), cells.GetConnectivityArray()))
    digest = hashlib.sha256()
    for array in (*numbers, *degrees):
        digest.update(np.ascontiguousarray(array, np.int64).data)
    return Cells(mesh.n_points, mesh.n_cells, digest.digest())
