"""VTK's files of one step each, legacy or XML, and runs that are lists of them."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...storage import hdf5
from .datasets import blocks_of, output_of, step_of, time_values
from .series import BrokenStep, Step

_LEGACY = b"# vtk DataFile"
# By default VTK reads only the first array of each of these kinds.
_LEGACY_ARRAYS = ("Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "TCoords", "Fields")
_XML = re.compile(rb"<VTKFile[^>]*\stype\s*=\s*[\"'](\w+)")
_COMPOSITE = ("vtkMultiBlockDataSet", "vtkPartitionedDataSet", "vtkPartitionedDataSetCollection")
# Enough for the comments that writers put before the first element, or after the last.
_HEAD_BYTES = 4096
# The names under which ParaView and VisIt look for the time of a file.
_TIME_ARRAYS = ("TimeValue", "TIME")
# Arrays that nobody misses: those without a name, and a step's number and time.
_NO_FIELDS = {None, "", "CYCLE", *_TIME_ARRAYS}


def head_of(path: Path) -> bytes:
    with open(path, "rb") as stream:
        return stream.read(_HEAD_BYTES)


def tail_of(path: Path) -> bytes:
    with open(path, "rb") as stream:
        stream.seek(max(os.path.getsize(path) - _HEAD_BYTES, 0))
        return stream.read()


def xml_type(head: bytes) -> str | None:
    return found[1].decode() if (found := _XML.search(head)) else None


def vtkhdf_entries(path: Path, head: bytes) -> set[str]:
    """The names at any depth of a VTKHDF file; none for another file, or a damaged one."""
    names: list[str] = []
    if head.startswith(hdf5.SIGNATURE):
        import h5py

        with contextlib.suppress(OSError, KeyError), h5py.File(path, "r") as file:
            file["VTKHDF"].visit(names.append)
    return {name.rpartition("/")[2] for name in names}


def is_snapshot(path: Path) -> bool:
    head = head_of(path)
    is_xml = xml_type(head) not in (None, "Collection")
    return is_xml or head.startswith(_LEGACY) or bool(vtkhdf_entries(path, head))


def parsed_xml(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise BrokenStep(f"{path} is cut short or damaged ({error})") from None


def beside(path: Path, name: str) -> Path:
    """A file that `path` refers to, which may have been written on Windows."""
    return path.parent / name.replace("\\", "/")


def step_reader(files: Sequence[Sequence[Path]]) -> Callable[[int], Step]:
    """`files` lists the pieces of each step."""

    def read(index: int) -> Step:
        blocks = [block for path in files[index] for block in _blocks(path)]
        step = step_of(blocks)
        kinds = [(x.GetFieldData(), x.GetPointData(), x.GetCellData()) for x in blocks]
        names = {
            x.GetArrayName(k) for each in kinds for x in each for k in range(x.GetNumberOfArrays())
        }
        known = {key.name for key in step.arrays | step.partial} | _NO_FIELDS
        return dataclasses.replace(step, unread=frozenset(names - known))

    return read


def stored_time(path: Path) -> float | None:
    kind = xml_type(head := _checked_head(path))
    # Only here does VTK find the time without reading the arrays.
    if kind and kind not in _COMPOSITE and b'"TimeValue"' in head:
        for time in time_values(reader_of(path), path)[:1]:
            return float(time)
    has_own = kind in _COMPOSITE and parsed_xml(path).find(".//FieldData") is not None
    for block in [*([output_of(reader_of(path), path)] if has_own else []), *_blocks(path)]:
        for array in map(block.GetFieldData().GetArray, _TIME_ARRAYS):
            if array is not None and array.GetNumberOfValues() == 1:
                return array.GetComponent(0, 0)
    return None


def _blocks(path: Path) -> list[Any]:
    head = _checked_head(path)
    if xml_type(head) in _COMPOSITE:
        # VTK's own reader passes over a block whose file is missing.
        names = [entry.get("file") for entry in parsed_xml(path).iter("DataSet")]
        return [block for name in names if name for block in _blocks(beside(path, name))]
    return blocks_of(output_of(reader_of(path), path))


def _checked_head(path: Path) -> bytes:
    if not path.is_file():
        raise BrokenStep(f"there is no file {path}")
    head, tail = head_of(path), tail_of(path)
    if xml_type(head) and b"</VTKFile>" not in tail:
        raise BrokenStep(f"{path} is cut short")
    # A number that has lost its last digits would still be read.
    is_text = head.startswith(_LEGACY) and re.search(rb"(?im)^ASCII\s*$", head)
    if is_text and not tail[-1:].isspace():
        raise BrokenStep(f"{path} is cut short, or lacks its last line break")
    return head


def reader_of(path: Path) -> Any:
    from vtkmodules import vtkIOHDF, vtkIOLegacy, vtkIOXML

    head = head_of(path)
    if head.startswith(_LEGACY):
        reader: Any = vtkIOLegacy.vtkDataSetReader()
        for kind in _LEGACY_ARRAYS:
            getattr(reader, f"ReadAll{kind}On")()
    elif head.startswith(hdf5.SIGNATURE):
        reader = vtkIOHDF.vtkHDFReader()
    elif xml_type(head) in _COMPOSITE:
        reader = vtkIOXML.vtkXMLGenericDataObjectReader()
    elif hasattr(vtkIOXML, name := f"vtkXML{xml_type(head)}Reader"):
        reader = getattr(vtkIOXML, name)()
    else:
        raise BrokenStep(f"{path} is cut short, or no VTK file of a mesh")
    reader.SetFileName(str(path))
    return reader
