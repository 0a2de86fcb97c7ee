"""XDMF's XML: its includes, and the arrays that its `DataItem`s stand for."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Shaped

from .series import BrokenStep
from .vtk_files import beside, parsed_xml

_POINTER = re.compile(r"(element|xpointer)\((.*)\)", re.DOTALL)
# ElementTree's XPath lacks this choice among tags, which FEniCS and meshio write.
_EITHER = re.compile(r"/\*\[(self::\w+(?:\s+or\s+self::\w+)*)\]$")
_NUMBER_TYPES = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i1", "UChar": "u1"}
# Includes may refer to each other in a circle.
_DEEPEST = 16


class Document:
    def __init__(self, path: Path, depth: int = 0) -> None:
        self.path, self.root = path, parsed_xml(path)
        self._homes = {item: self for item in self.root.iter("DataItem")}
        # An include counts places in the file as written, so all are found before any is put in.
        children = {
            parent: [found for child in parent for found in self._included(child, depth)]
            for parent in self.root.iter()
        }
        for parent, found in children.items():
            parent[:] = found

    def values(self, item: Element | None, depth: int = 0) -> Shaped[np.ndarray, "..."]:
        if item is None or depth > _DEEPEST:
            raise BrokenStep(f"{self.path} lacks a DataItem")
        home, text = self._homes[item], (item.text or "").strip()
        if item.get("Reference"):
            return home.values(home.referred(item), depth + 1)
        kind = item.get("ItemType", item.get("Type", "Uniform")).lower()
        try:
            shape = [int(size) for size in item.get("Dimensions", "-1").split()]
            if kind == "hyperslab":
                window, whole = item.findall("DataItem")
                part = _slices(home.values(window, depth + 1).reshape(3, -1))
                if whole.get("Format") == "HDF":
                    return home._from_hdf5((whole.text or "").strip(), part).reshape(shape)
                return home.values(whole, depth + 1)[part].reshape(shape)
            if kind == "uniform":
                return home._uniform(item, text).reshape(shape)
        except BrokenStep:
            raise
        except (OSError, KeyError, ValueError, IndexError) as error:
            raise BrokenStep(f"the DataItem {text[:80]!r} cannot be read ({error})") from None
        raise ValueError(f"{self.path} has a DataItem of type {kind}. Save it as VTK in ParaView.")

    def referred(self, element: Element | None) -> Element | None:
        """What an element with a `Reference` stands for, and any other element itself."""
        if element is None or not (reference := element.get("Reference")):
            return element
        return self._found((element.text or "").strip() if reference == "XML" else reference)[0]

    def _uniform(self, item: Element, text: str) -> Shaped[np.ndarray, "..."]:
        if item.get("Format") == "HDF":
            return self._from_hdf5(text, ())
        code = _NUMBER_TYPES[item.get("NumberType", item.get("DataType", "Float"))]
        if item.get("Format") != "Binary":
            return np.array(text.split(), float if code == "f" else np.int64)
        order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
        dtype = np.dtype(order + code + item.get("Precision", "4") * (len(code) == 1))
        count = int(np.prod([int(size) for size in item.attrib["Dimensions"].split()]))
        values = np.fromfile(beside(self.path, text), dtype, count, offset=int(item.get("Seek", 0)))
        return values.astype(dtype.newbyteorder("="))

    def _from_hdf5(self, text: str, part: tuple[slice, ...]) -> Shaped[np.ndarray, "..."]:
        import h5py

        # After a bar come the starts, strides and counts of a part of the dataset.
        address, _, window = text.partition("|")
        name, _, dataset = address.rpartition(":")
        if window:
            part = _slices(np.array([row.split() for row in window.split(":")[:3]], int))
        with h5py.File(beside(self.path, name), "r") as file:
            values = np.asarray(file[dataset][part])
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def _included(self, element: Element, depth: int) -> list[Element]:
        if not element.tag.endswith("}include"):
            return [element]
        if depth > _DEEPEST:
            raise BrokenStep(f"the includes of {self.path} form a circle")
        home = self
        if name := element.get("href"):
            if not (path := beside(self.path, name)).is_file():
                raise BrokenStep(f"there is no file {path}")
            home = Document(path, depth + 1)
            self._homes |= home._homes
        pointer = element.get("xpointer")
        found = home._found(pointer) if pointer else [home.root]
        return [each for target in found for each in self._included(target, depth + 1)]

    def _found(self, pointer: str) -> list[Element]:
        scheme = _POINTER.fullmatch(pointer.strip())
        path = scheme[2] if scheme else pointer
        above = Element("document")
        above.append(self.root)
        try:
            if scheme and scheme[1] == "element":
                for place in path.strip("/").split("/"):
                    above = above[int(place) - 1]
                return [above]
            tags = re.findall(r"self::(\w+)", either[1]) if (either := _EITHER.search(path)) else []
            found = _selected(above, _EITHER.sub("/*", path))
            if found := [each for each in found if not tags or each.tag in tags]:
                return found
        except (SyntaxError, ValueError, IndexError, KeyError, TypeError):
            pass
        raise BrokenStep(f"the pointer {pointer!r} in {self.path} leads nowhere")


def _selected(above: Element, path: str) -> list[Element]:
    """ElementTree counts `[1]` among all siblings, and XPath among those that match so far."""
    if not (counted := re.search(r"(?<=\])\[(\d+)\]", path)):
        return above.findall(f".{path}")
    chosen = above.findall(f".{path[: counted.start()]}")[int(counted[1]) - 1]
    return _selected(chosen, path[counted.end() :])


def _slices(window: Shaped[np.ndarray, "3 axis"]) -> tuple[slice, ...]:
    columns = window.astype(int).T.tolist()
    return tuple(slice(start, start + stride * count, stride) for start, stride, count in columns)
