"""A series for ParaView: the index `NAME.pvd`, and a VTK file for each time in `NAME_steps`.

Each export names its steps anew and replaces the index last, so the index always lists a whole
series.
"""

import contextlib
import os
import re
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from .atomic import atomic_path, writable_path

SUFFIX = ".pvd"
_STEP_SUFFIXES = {
    "vtkUnstructuredGrid": "vtu",
    "vtkPolyData": "vtp",
    "vtkStructuredGrid": "vts",
    "vtkRectilinearGrid": "vtr",
    "vtkImageData": "vti",
}
# The names that `save_series` gives: a random prefix for each export, and the step's number.
_OWN_STEP = re.compile(r"[0-9a-f]{8}_\d+\.vt[upsri]")


def save_series(
    path: str | os.PathLike[str], times: Sequence[float], datasets: Iterable[Any]
) -> None:
    """Takes one dataset at a time. Of what is there, only the old index and its steps go."""
    if Path(path).suffix.lower() != SUFFIX:
        raise ValueError(f"The format of {path} is unknown. Give a name that ends in {SUFFIX}.")
    index = writable_path(path)
    folder = index.with_name(f"{index.stem}_steps")
    if os.path.lexists(folder) and not folder.is_dir():
        raise FileExistsError(
            f"The steps of {path} go into a folder {folder}, but that is a file. Give another name."
        )
    is_new, prefix = not folder.exists(), secrets.token_hex(4)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    entries = ElementTree.SubElement(root, "Collection")
    ours = _listed_steps(index, folder)
    try:
        with atomic_path(path) as temporary:
            folder.mkdir(exist_ok=True)
            for number, (time, dataset) in enumerate(zip(times, datasets, strict=True)):
                suffix = next(x for kind, x in _STEP_SUFFIXES.items() if dataset.IsA(kind))
                ours.add(step := folder / f"{prefix}_{number:04}.{suffix}")
                _save_step(dataset, step)
                file = f"{folder.name}/{step.name}"
                ElementTree.SubElement(entries, "DataSet", timestep=repr(time), part="0", file=file)
            ElementTree.indent(root)
            ElementTree.ElementTree(root).write(temporary, "utf-8", xml_declaration=True)
    finally:
        # The old steps after a success, and the new ones after a failure.
        for step in ours - _listed_steps(index, folder):
            step.unlink(missing_ok=True)
        if is_new:
            # It goes only if it is empty.
            with contextlib.suppress(OSError):
                folder.rmdir()


def _save_step(dataset: Any, file: Path) -> None:
    """Python does the writing, since VTK only logs a full disk."""
    from vtkmodules.vtkIOXML import vtkXMLDataObjectWriter

    writer = vtkXMLDataObjectWriter.NewWriter(dataset.GetDataObjectType())
    writer.SetInputData(dataset)
    writer.SetDataModeToBinary()
    writer.SetHeaderTypeToUInt64()
    # Higher levels take longer and gain nothing on floating-point numbers.
    writer.SetCompressionLevel(1)
    writer.WriteToOutputStringOn()
    if not writer.Write():
        raise OSError(f"VTK cannot write {file}. Check the mesh with model.to_pyvista.")
    file.write_bytes(writer.GetOutputString().encode())


def _listed_steps(index: Path, folder: Path) -> set[Path]:
    """Those that an export wrote. A solver's index may list files that are not ours to delete."""
    try:
        entries = ElementTree.parse(index).iter("DataSet")
    except (FileNotFoundError, ElementTree.ParseError):
        return set()
    files = (index.parent / entry.get("file", "") for entry in entries)
    return {file for file in files if file.parent == folder and _OWN_STEP.fullmatch(file.name)}
