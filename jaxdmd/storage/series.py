"""A series for ParaView: the index `NAME.pvd`, and a VTK file for each time in `NAME_steps`.

Each export names its steps anew and replaces the index last, so the index always lists a whole
series. A steady result may be a single VTK file instead.
"""

import contextlib
import os
import re
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree import ElementTree

from .atomic import atomic_path, writable_path

SUFFIX = ".pvd"
# The names that `save_series` gives: a random prefix for each export, and the step's number.
_OWN_STEP = re.compile(r"[^/]+_steps/[0-9a-f]{8}_\d{4,}\.vt[upsri]")
# The end of a single file, which tells it from a solver's.
_MARK = b"<!-- Exported by jaxdmd -->\n"


def save_single(path: str | os.PathLike[str], content: bytes) -> None:
    """One VTK XML file. Only an earlier export is replaced."""
    target = writable_path(path)
    if target.exists() and (size := target.stat().st_size):
        with open(target, "rb") as old:
            old.seek(max(size - len(_MARK), 0))
            if old.read() != _MARK:
                raise FileExistsError(
                    f"{path} is not a file that jaxdmd exported, and may be a solver's result. "
                    "Give another name, or delete that file first."
                )
    with atomic_path(path) as temporary:
        temporary.write_bytes(content + _MARK)


def save_series(
    path: str | os.PathLike[str], times: Sequence[float], steps: Iterable[tuple[str, bytes]]
) -> None:
    """Takes the suffix and content of one step at a time. Only an earlier export is replaced."""
    if Path(path).suffix.lower() != SUFFIX:
        raise ValueError(f"The format of {path} is unknown. Give a name that ends in {SUFFIX}.")
    index = writable_path(path)
    require_replaceable(index, path)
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
            for number, (time, (suffix, content)) in enumerate(zip(times, steps, strict=True)):
                ours.add(step := folder / f"{prefix}_{number:04}.{suffix}")
                step.write_bytes(content)
                file = f"{folder.name}/{step.name}"
                ElementTree.SubElement(entries, "DataSet", timestep=repr(time), part="0", file=file)
            ElementTree.indent(root)
            ElementTree.ElementTree(root).write(temporary, "utf-8", xml_declaration=True)
            # Again, as a solver may have written one in the meantime.
            require_replaceable(index, path)
    finally:
        # The old steps after a success, and the new ones after a failure.
        for step in ours - _listed_steps(index, folder):
            step.unlink(missing_ok=True)
        if is_new:
            # It goes only if it is empty.
            with contextlib.suppress(OSError):
                folder.rmdir()


def require_replaceable(index: Path, path: str | os.PathLike[str]) -> None:
    # An empty file, as `tempfile` makes one, holds nothing to lose.
    if index.exists() and index.stat().st_size and not _exported_names(index):
        raise FileExistsError(
            f"{path} is not a series that jaxdmd exported, and may be the only record of a "
            "solver's times. Give another name, or delete that file first."
        )


def _listed_steps(index: Path, folder: Path) -> set[Path]:
    files = (index.parent / name for name in _exported_names(index))
    return {file for file in files if file.parent == folder}


def _exported_names(index: Path) -> list[str]:
    """The steps of an index that an export wrote. No steps if it holds anything else."""
    try:
        entries = ElementTree.parse(index).findall("Collection/*")
    # The last two are for an encoding that the parser lacks.
    except (FileNotFoundError, ElementTree.ParseError, LookupError, ValueError):
        return []
    names = [entry.get("file", "") for entry in entries]
    is_plain = all(entry.attrib.keys() == {"timestep", "part", "file"} for entry in entries)
    return names if is_plain and all(map(_OWN_STEP.fullmatch, names)) else []
