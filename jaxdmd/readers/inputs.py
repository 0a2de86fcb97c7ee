"""The files that make up a source of runs, so that no output takes the place of one."""

import contextlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

import h5py

from . import folder
from .arrays.numpy_files import NPY
from .meshes import ensight, file_series, openfoam
from .meshes.formats import steps_matching
from .meshes.vtk_files import beside, head_of
from .options import Options

# The folders of an OpenFOAM case that its solver reads or writes.
_CASE_FOLDER = re.compile(r"constant|system|processor.*|[-+.\d][-+.\de]*(\.orig)?")
# The attributes by which VTK's and XDMF's XML name other files.
_REFERENCES = ("file", "Source", "href")


def input_files(source: str, params: Sequence[str], options: Options) -> Iterator[Path]:
    """All that `read` might open, also the runs that `keep` leaves out."""
    path = Path(source).expanduser()
    waiting = [path, *_listed(path, options), *folder.fitting_paths(str(path))]
    # A design file.
    waiting += [
        home / os.path.expanduser(name) for name in params for home in (Path(), path.parent)
    ]
    seen = set()
    while waiting:
        if (real := os.path.realpath(file := waiting.pop())) in seen or not os.path.exists(real):
            continue
        seen.add(real)
        yield file
        # What cannot be parsed cannot be read either, and `read` says why.
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, SyntaxError):
            waiting.extend(_referred_to(file))


def _listed(path: Path, options: Options) -> Iterator[Path]:
    if path.is_dir() or path.name.casefold() == folder.INDEX:
        with contextlib.suppress(OSError, ValueError):
            index = folder.find_index(path) if path.is_dir() else path
            yield index
            for run in folder.listed_paths(index, options):
                yield from (run, *steps_matching(run))


def _referred_to(path: Path) -> Iterator[Path]:
    head = head_of(path) if path.is_file() else b""
    if openfoam.recognises(path, head):
        case = path if path.is_dir() else path.parent
        for part in filter(lambda part: _CASE_FOLDER.fullmatch(part.name), case.iterdir()):
            yield from part.rglob("*")
    elif head.startswith(NPY):
        yield from path.parent.glob("*.npy")
    elif head and h5py.is_hdf5(path):
        yield from (beside(path, name) for name in _linked_from_hdf5(path))
    elif file_series.recognises(path, head):
        yield from (beside(path, each["name"]) for each in json.loads(path.read_bytes())["files"])
    elif ensight.recognises(path, head):
        # Any word may be a name, with a * for the digits of a step.
        for quoted, word in re.findall(r'"([^"]+)"|(\S+)', path.read_text(errors="replace")):
            yield from steps_matching(beside(path, quoted or word))
    elif b"<" in head[:100]:
        yield from (beside(path, name) for name in _named_in_xml(path))


def _linked_from_hdf5(path: Path) -> list[str]:
    names: list[str] = []

    def visit(name: str, link: h5py.HardLink | h5py.SoftLink | h5py.ExternalLink) -> None:
        if isinstance(link, h5py.ExternalLink):
            names.append(link.filename)
        elif isinstance(link, h5py.HardLink) and isinstance(item := file[name], h5py.Dataset):
            names.extend(stored for stored, _, _ in item.external or ())
            names.extend(x.file_name for x in (item.virtual_sources() if item.is_virtual else ()))

    with h5py.File(path, "r", locking=False) as file:
        file.visititems_links(visit)
    return names


def _named_in_xml(path: Path) -> Iterator[str]:
    with open(path, "rb") as stream:
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            if element.tag == "Piece" and "Source" not in element.attrib:
                # The data itself, which may be large.
                return
            if event == "start":
                yield from filter(None, map(element.get, _REFERENCES))
            elif element.get("Format") == "HDF":
                yield (element.text or "").partition("|")[0].rpartition(":")[0].strip()
            elif element.get("Format") == "Binary":
                yield (element.text or "").strip()
