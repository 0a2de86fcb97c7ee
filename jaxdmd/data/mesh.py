"""PyVista datasets to and from bytes, so that a model can hold its mesh without VTK."""

import re
from types import ModuleType
from typing import Any

import numpy as np
from jaxtyping import UInt8

# The datasets that VTK's XML formats hold, each with a reader and a writer of its own.
_KINDS = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")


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


def packed(mesh: Any) -> UInt8[np.ndarray, " byte"]:
    """The dataset with its arrays, as a compressed VTK XML file."""
    from vtkmodules import vtkIOXML

    writer = getattr(vtkIOXML, f"vtkXML{kind_of(mesh)}Writer")()
    writer.SetInputData(mesh)
    writer.SetDataModeToBinary()
    writer.SetHeaderTypeToUInt64()
    writer.WriteToOutputStringOn()
    if not writer.Write():
        raise ValueError("VTK cannot write this mesh. Check it with mesh.save('mesh.vtu').")
    return np.frombuffer(writer.GetOutputString().encode(), np.uint8)


def unpacked(stored: UInt8[np.ndarray, " byte"]) -> Any:
    pyvista = import_pyvista("Building a mesh")
    from vtkmodules import vtkIOXML

    text = stored.tobytes().decode(errors="replace")
    found = re.search(f'<VTKFile type="({"|".join(_KINDS)})"', text)
    if found:
        reader = getattr(vtkIOXML, f"vtkXML{found[1]}Reader")()
        reader.ReadFromInputStringOn()
        reader.SetInputString(text)
        reader.Update()
        if reader.GetOutput().GetNumberOfPoints():
            return pyvista.wrap(reader.GetOutput())
    raise ValueError("The stored mesh is damaged. Save the file again from its source.")
