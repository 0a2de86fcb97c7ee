"""EnSight cases, Gold or 6, ASCII or binary.

VTK reads them. The files are checked here first, as VTK makes up the values that a cut file
lacks, and crashes on a geometry that is cut within its header.
"""

import dataclasses
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .datasets import arrays_of, blocks_of, output_of, step_of, time_values
from .ensight_case import Source, sources_of
from .series import ArrayKey, BrokenStep, Series, Step
from .vtk_files import head_of, tail_of

_FORMAT = re.compile(rb"(?im)^\s*FORMAT\s+type:\s*ensight")
_GOLD = re.compile(rb"(?i)type:\s*ensight\s+gold")
_BINARY = re.compile(rb"(?i)(C|Fortran) Binary")
# The first line, after the record marker of a Fortran file.
_SIGNATURE_BYTES = 4 + 80
_NODES = re.compile(rb"coordinates|block")
# Without a line break, only an exponent shows that the last number is whole.
_WHOLE_END = re.compile(rb"(\s|[eE][-+]\d\d)\Z")


def recognises(path: Path, head: bytes) -> bool:
    return bool(_FORMAT.search(re.sub(rb"#.*", b"", head)))


def series(path: Path) -> Series:
    sources = sources_of(path)
    times = sorted({time for each in sources for time in each.files if time is not None})
    if not times:
        # A steady solution has no time set.
        return Series(str(path), np.zeros(1), partial(_open, path, sources, {0.0: 0.0}))
    # VTK holds them in single precision, and takes the next step for a time that is a bit later.
    known = time_values(_reader(path), path)
    rounded = {time: float(known[np.abs(known - time).argmin()]) for time in times if len(known)}
    if len(set(rounded.values())) < len(times):
        raise BrokenStep("its times do not differ in their first 7 digits, which VTK needs")
    return Series(str(path), np.array(times), partial(_open, path, sources, rounded))


def _reader(path: Path) -> Any:
    from vtkmodules.vtkIOEnSight import vtkGenericEnSightReader

    reader = vtkGenericEnSightReader()
    reader.SetCaseFileName(str(path))
    return reader


def _open(path: Path, sources: list[Source], rounded: dict[float, float]) -> Callable[[int], Step]:
    meshes = [file for x in sources if x.variable is None for file in x.files.values() if file]
    is_text = not any(
        _BINARY.search(head_of(file)[:_SIGNATURE_BYTES]) for file in meshes if file.is_file()
    )
    times, usual = list(rounded), cache(lambda index: _usual_length(sources[index], is_text))
    is_gold = bool(_GOLD.search(re.sub(rb"#.*", b"", head_of(path))))

    def read(index: int) -> Step:
        time, absent = times[index], set()
        for number, source in enumerate(sources):
            if not {time, None} & source.files.keys():
                # It has a time set of its own, and VTK would repeat its last values.
                absent.add(source.variable)
            elif file := source.files.get(time, source.files.get(None)):
                _require_whole(file, source.variable is None, is_text, usual(number))
        # A reader that is used again keeps the arrays of the step before where a file is missing.
        blocks = blocks_of(output_of(_reader(path), path, rounded[time]))
        step, garbled = step_of(blocks), {} if is_gold else _structured_tensors(blocks)
        arrays, partly = (
            {key: values for key, values in each.items() if key.name not in absent}
            for each in (step.arrays, step.partial)
        )
        return dataclasses.replace(step, arrays=arrays, partial=partly, garbled=garbled)

    return read


def _structured_tensors(blocks: list[Any]) -> dict[ArrayKey, str]:
    return {
        key: f"VTK mixes up the components of {key.name!r} on the structured parts of EnSight 6, "
        "so it needs EnSight Gold"
        for block in blocks
        if not block.IsA("vtkUnstructuredGrid")
        for key, values in arrays_of(block).items()
        if values.shape[1] > 3
    }


def _length(file: Path, is_text: bool) -> int:
    if not is_text:
        return file.stat().st_size
    return file.read_bytes().rstrip().count(b"\n")


def _usual_length(source: Source, is_text: bool) -> int:
    """That of the median file. On the same cells, the format gives all steps one length."""
    files = [file for file in set(source.files.values()) if file and file.is_file()]
    files.sort(key=lambda file: file.stat().st_size)
    return _length(files[len(files) // 2], is_text) if len(files) > 1 else 0


def _require_whole(file: Path, is_mesh: bool, is_text: bool, usual: int) -> None:
    if not file.is_file():
        raise BrokenStep(f"there is no file {file}")
    head, tail = head_of(file), tail_of(file)
    if is_text and re.search(rb"\r[^\r\n]", head):
        raise BrokenStep(f"{file} ends its lines with CR, and VTK needs LF or CRLF")
    if usual and _length(file, is_text) < usual:
        raise BrokenStep(f"{file} is cut short, or has fewer cells than the other steps")
    if b"BEGIN TIME STEP" in head[:200]:
        is_whole = not is_text or tail.rstrip().endswith(b"END TIME STEP")
    else:
        is_whole = not is_text or is_mesh or bool(_WHOLE_END.search(tail))
    if not is_whole or (is_mesh and not _NODES.search(head)):
        raise BrokenStep(f"{file} is cut short, or lacks its last line break")
