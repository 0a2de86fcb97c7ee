"""PyVista datasets to and from bytes, so that a model can hold its mesh without VTK."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from jaxtyping import UInt8

# The datasets that VTK's XML formats hold, each with a reader and a writer of its own.
_KINDS = {
    "UnstructuredGrid": "vtu",
    "PolyData": "vtp",
    "StructuredGrid": "vts",
    "RectilinearGrid": "vtr",
    "ImageData": "vti",
}
# The array by which VTK hides cells and nodes, or marks them as another piece's.
GHOSTS = "vtkGhostType"
# What XML would misread in a name, and what it cannot hold at all.
_SPECIAL = re.compile(r'[&<>"\t\n\r]')
_FORBIDDEN = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f]")
# Stands for the "&#" of a character reference while VTK writes. Base64 has no underscore.
_REFERENCE = "_jaxdmd_character_"
_ATTRIBUTE = re.compile(r'( \w+=")(.*?)(?="(?: \w+="|/?>$))', re.MULTILINE)
_UNESCAPED = re.compile(r'[<>"]|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)')


def import_pyvista(purpose: str) -> ModuleType:
    try:
        import pyvista
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs PyVista. Install the extra 'mesh', with pip install '.[mesh]' in a "
            "clone."
        ) from error
    return pyvista


def kind_of(mesh: Any) -> str:
    for kind in _KINDS:
        if hasattr(mesh, "IsA") and mesh.IsA(f"vtk{kind}"):
            return kind
    remedy = "Join its blocks with mesh.combine()" if hasattr(mesh, "combine") else None
    raise TypeError(
        f"mesh is a {type(mesh).__name__}, not one of PyVista's {', '.join(_KINDS)}. "
        f"{remedy or 'Open a file with pyvista.read, or give coordinates as points='}."
    )


def without_ghosts(mesh: Any) -> Any:
    """A shallow copy in which no cell is hidden. VTK's filters pass over those that are."""
    mesh = mesh.copy(deep=False)
    for data in (mesh.GetPointData(), mesh.GetCellData()):
        data.RemoveArray(GHOSTS)
    return mesh


def packed(mesh: Any, compression: int = 5) -> UInt8[np.ndarray, " byte"]:
    """The dataset with its arrays, as a compressed VTK XML file."""
    from vtkmodules import vtkIOXML

    writer = getattr(vtkIOXML, f"vtkXML{kind_of(mesh)}Writer")()
    writer.SetInputData(_with_plain_names(mesh))
    writer.SetDataModeToBinary()
    writer.SetHeaderTypeToUInt64()
    writer.SetCompressionLevel(compression)
    writer.WriteToOutputStringOn()
    if not writer.Write():
        raise ValueError("VTK cannot write this mesh. Check it with mesh.save('mesh.vtu').")
    return np.frombuffer(writer.GetOutputString().replace(_REFERENCE, "&#").encode(), np.uint8)


def as_file(mesh: Any) -> tuple[str, bytes]:
    """The suffix and the content, for Python to write: VTK only logs a full disk."""
    # Higher levels take longer and gain nothing on floating-point numbers.
    return _KINDS[kind_of(mesh)], packed(mesh, compression=1).tobytes()


def _with_plain_names(mesh: Any) -> Any:
    """VTK writes names as they are. These need no escaping, whether a version does it or not."""

    def plain(name: str) -> str:
        return _SPECIAL.sub(lambda x: f"{_REFERENCE}{ord(x[0])};", _FORBIDDEN.sub("\ufffd", name))

    if all(plain(name) == name for name, _ in _names(mesh)):
        return mesh
    # A shallow copy would share its arrays, and so their names, with the caller's mesh.
    mesh = mesh.copy(deep=True)
    for name, rename in list(_names(mesh)):
        rename(plain(name))
    return mesh


def _names(mesh: Any) -> Iterator[tuple[str, Callable[[str], None]]]:
    """Of the arrays and their components, each with the function that changes it."""
    for data in (mesh.GetPointData(), mesh.GetCellData(), mesh.GetFieldData()):
        for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays())):
            yield array.GetName() or "", array.SetName
            for k in range(array.GetNumberOfComponents() * array.HasAComponentName()):
                if name := array.GetComponentName(k):
                    yield name, partial(array.SetComponentName, k)


def unpacked(stored: UInt8[np.ndarray, " byte"]) -> Any:
    pyvista = import_pyvista("Building a mesh")
    from vtkmodules import vtkIOXML

    text = stored.tobytes().decode(errors="replace")
    # Release 0.2 stored names without escaping them.
    text = _ATTRIBUTE.sub(lambda x: x[1] + _UNESCAPED.sub(lambda y: f"&#{ord(y[0])};", x[2]), text)
    found = re.search(f'<VTKFile type="({"|".join(_KINDS)})"', text)
    if found:
        reader = getattr(vtkIOXML, f"vtkXML{found[1]}Reader")()
        reader.ReadFromInputStringOn()
        reader.SetInputString(text)
        reader.Update()
        if reader.GetOutput().GetNumberOfPoints():
            return pyvista.wrap(reader.GetOutput())
    raise ValueError("The stored mesh is damaged. Save the file again from its source.")
