"""The lists of numbers in OpenFOAM's files: ASCII or binary, and compressed or not."""

import gzip
import re
import zlib
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from .series import FROM_ROWS, BrokenStep

# Where each of VTK's components lies in OpenFOAM's order.
_COMPONENTS = {
    "scalar": [0],
    "vector": [0, 1, 2],
    "sphericaltensor": [0],
    "symmtensor": FROM_ROWS,
    "tensor": list(range(9)),
}
_FIELD_CLASS = re.compile(rf"(vol|point)({'|'.join(_COMPONENTS)})Field", re.IGNORECASE)
_HEADER = re.compile(rb"FoamFile\s*\{(.*?)\}", re.DOTALL)
_ENTRY = re.compile(rb'(\w+)\s+("[^"]*"|[^;]*);')
_COMMENT = rb"//[^\n]*\n|/\*.*?\*/"
_GAP = rb"(?:\s|" + _COMMENT + rb")*+"
_LIST = re.compile(_GAP + rb"(?:List<\w+>\s*)?(\d+)\s*([({])?", re.DOTALL)
# Comments are matched too, so that an entry within one is passed over.
_INTERNAL = re.compile(_COMMENT + rb"|\binternalField\s+((?:non)?uniform\b)?", re.DOTALL)
_END_OF_LIST = re.compile(rb"\)\s*\)")
_BRACKETS_TO_SPACES = bytes.maketrans(b"()", b"  ")
# The banner and the header together take about 800.
_HEADER_BYTES = 4096


def stored(path: Path) -> Path | None:
    """The file, or its compressed form."""
    return next((each for each in (path, Path(f"{path}.gz")) if each.is_file()), None)


def field_lies_on_cells(path: Path) -> bool | None:
    """None for what is no field on the cells or nodes, such as a flux through the faces."""
    try:
        found = _FIELD_CLASS.fullmatch(_header(_content(path, _HEADER_BYTES), path)[0]["class"])
    except BrokenStep:
        return None
    return found[1] == "vol" if found else None


def read_field(path: Path, sites: int) -> Float[np.ndarray, "site component"]:
    """The internal field, with the components in VTK's order."""
    content = _content(path)
    header, start = _header(content, path)
    kind = _FIELD_CLASS.fullmatch(header["class"])
    entries = (x for x in _INTERNAL.finditer(content, start) if not x[0].startswith(b"/"))
    if kind is None or (entry := next(entries, None)) is None:
        raise BrokenStep(f"{path} has no internalField")
    order = _COMPONENTS[kind[2].lower()]
    if entry[1] == b"nonuniform":
        values, end = _list(content, entry.end(), header, len(order), "scalar", path)
    else:
        end = content.find(b";", entry.end())
        values = np.tile(_numbers(content[entry.end() : end], len(order), path), (sites, 1))
    if end < 0 or content.find(b"boundaryField", end) < 0:
        raise BrokenStep(f"{path} is cut short")
    if len(values) != sites:
        raise BrokenStep(f"{path} has {len(values)} values, but the mesh needs {sites}")
    return values[:, order]


def read_points(path: Path) -> Float[np.ndarray, "node 3"]:
    content = _content(path)
    header, start = _header(content, path)
    return _list(content, start, header, 3, "scalar", path)[0]


def read_labels(path: Path) -> Int[np.ndarray, " label"]:
    content = _content(path)
    header, start = _header(content, path)
    return _list(content, start, header, 1, "label", path)[0][:, 0].astype(int)


def _content(path: Path, size: int = -1) -> bytes:
    if (found := stored(path)) is None:
        raise BrokenStep(f"there is no file {path}")
    try:
        with gzip.open(found) if found.suffix == ".gz" else open(found, "rb") as stream:
            return stream.read(size)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise BrokenStep(f"{found} is cut short or damaged") from None


def _header(content: bytes, path: Path) -> tuple[dict[str, str], int]:
    if not (found := _HEADER.search(content, 0, _HEADER_BYTES)):
        raise BrokenStep(f"{path} is cut short, or has no FoamFile header")
    entries = {k.decode(): v.decode("latin-1").strip('" ') for k, v in _ENTRY.findall(found[1])}
    return {"class": "", "format": "ascii", "arch": ""} | entries, found.end()


def _list(
    content: bytes, start: int, header: dict[str, str], width: int, kind: str, path: Path
) -> tuple[Float[np.ndarray, "entry width"], int]:
    """The list that begins at `start`, and where it ends."""
    found = _LIST.match(content, start)
    if found and not int(found[1]):
        return np.empty((0, width)), found.end()
    if not found or not found[2]:
        raise BrokenStep(f"{path} is cut short, or holds no list of values")
    count, start = int(found[1]), found.end()
    if found[2] == b"{":
        end = content.find(b"}", start)
        return np.tile(_numbers(content[start:end], width, path), (count, 1)), end
    if header["format"] == "binary":
        dtype = _binary_type(header["arch"], kind)
        end = start + count * width * dtype.itemsize
        if content[end : end + 1] != b")":
            raise BrokenStep(f"{path} is cut short or damaged")
        return np.frombuffer(content, dtype, count * width, start).reshape(count, width), end
    nested = content[start : start + _HEADER_BYTES].lstrip().startswith(b"(")
    closing = _END_OF_LIST.search(content, start) if nested else None
    end = closing.start() if closing else -1 if nested else content.find(b")", start)
    if end < 0:
        raise BrokenStep(f"{path} is cut short")
    return _numbers(content[start:end], count * width, path).reshape(count, width), end


def _binary_type(arch: str, kind: str) -> np.dtype:
    """From an entry such as "LSB;label=32;scalar=64", which are also the defaults."""
    letter, bits = ("i", 32) if kind == "label" else ("f", 64)
    if found := re.search(rf"{kind}=(\d+)", arch):
        bits = int(found[1])
    return np.dtype(f"{'>' if 'MSB' in arch else '<'}{letter}{bits // 8}")


def _numbers(text: bytes, count: int, path: Path) -> Float[np.ndarray, " value"]:
    try:
        values = np.array(text.translate(_BRACKETS_TO_SPACES).split(), float)
    except ValueError as error:
        raise BrokenStep(f"{path} holds a macro or other text among its values ({error})") from None
    if len(values) != count:
        raise BrokenStep(f"{path} has {len(values)} numbers where {count} belong")
    return values
