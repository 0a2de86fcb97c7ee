"""XDMF 2 and 3, from its XML and HDF5 directly: VTK's reader crashes on ordinary files."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from .datasets import step_of
from .series import FROM_ROWS, ArrayKey, BrokenStep, Series, Step
from .xdmf_cells import mesh_of
from .xdmf_items import Document

# For each block of a step, the grids that hold its arrays.
Blocks = list[list[Element]]


def recognises(path: Path, head: bytes) -> bool:
    return b"<Xdmf" in head and head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")


def series(path: Path) -> Series:
    document = Document(path)
    # FEniCS writes one collection a function, each with the whole mesh.
    steps: dict[tuple[float, int], Blocks] = {}
    grids = document.root.iter("Grid")
    for collection in (x for x in grids if x.get("CollectionType", "").lower() == "temporal"):
        passes: dict[float, int] = {}
        for time, grid in _timed_grids(document, collection):
            passes[time] = passes.get(time, 0) + 1
            leaves = [each for each in grid.iter("Grid") if each.find("Grid") is None]
            blocks = steps.setdefault((time, passes[time]), [[] for _ in leaves])
            if len(blocks) != len(leaves):
                raise ValueError(f"{path} holds series on several meshes. Write each to a file.")
            for block, leaf in zip(blocks, leaves, strict=True):
                block.append(leaf)
    if not steps and len(tops := document.root.findall("Domain/Grid")) == 1:
        # A steady solution has no time.
        steps[0.0, 1] = [[each] for each in tops[0].iter("Grid") if each.find("Grid") is None]
    if not steps:
        raise ValueError(
            f"{path} has no steps. Put them in one Grid with CollectionType='Temporal'."
        )
    times = np.array([time for time, _ in steps])
    return Series(str(path), times, partial(_open, document, list(steps.values())))


def _timed_grids(document: Document, collection: Element) -> Iterator[tuple[float, Element]]:
    grids, shared = collection.findall("Grid"), collection.find("Time")
    try:
        if shared is None or shared.find("DataItem") is None:
            times = [float(next(grid.iter("Time")).attrib["Value"]) for grid in grids]
        else:
            times = document.values(shared.find("DataItem")).ravel().tolist()
            if shared.get("TimeType", shared.get("Type")) == "HyperSlab":
                times = [times[0] + times[1] * index for index in range(int(times[2]))]
        return iter(list(zip(times, grids, strict=True)))
    except (StopIteration, KeyError, ValueError, IndexError):
        raise ValueError(
            f"{document.path} does not give a time for each step. Add <Time Value='...'/> to each."
        ) from None


def _open(document: Document, steps: list[Blocks]) -> Callable[[int], Step]:
    # Most files refer to one mesh from all steps.
    meshes: dict[object, Any] = {}

    def read(index: int) -> Step:
        before, datasets, by_rows = meshes.copy(), [], set()
        meshes.clear()
        for grids in steps[index]:
            parts = [_parts(document, grid) for grid in grids]
            for each in parts:
                if (key := _identity(each)) not in meshes:
                    meshes[key] = before[key] if key in before else _mesh(document, each)
            first, *others = (meshes[_identity(each)] for each in parts)
            if any(other is not first and other != first for other in others):
                raise ValueError(
                    f"{document.path} holds series on several meshes. Write each to a file."
                )
            datasets.append(first.copy(deep=False))
            for grid in grids:
                by_rows |= _add_arrays(document, grid, datasets[-1])
        return dataclasses.replace(step_of(datasets), by_rows=frozenset(by_rows))

    return read


def _parts(document: Document, grid: Element) -> list[Element]:
    parts = [document.referred(grid.find(tag)) for tag in ("Topology", "Geometry")]
    if None in parts:
        raise BrokenStep("its Grid lacks a Topology or a Geometry")
    return [part for part in parts if part is not None]


def _identity(parts: list[Element]) -> tuple:
    return tuple((x.text, *x.attrib.items()) for part in parts for x in part.iter())


def _mesh(document: Document, parts: list[Element]) -> Any:
    try:
        return mesh_of(document, *parts)
    except (ValueError, IndexError) as error:
        raise BrokenStep(f"its Topology and Geometry make no mesh: {error}") from None


def _add_arrays(document: Document, grid: Element, mesh: Any) -> set[ArrayKey]:
    """Gives the symmetric tensors, whose components it has put into VTK's order."""
    tensors = set()
    for attribute in grid.findall("Attribute"):
        name, centre = attribute.get("Name"), attribute.get("Center", "Node").lower()
        if not name or centre not in ("node", "cell"):
            continue
        values = document.values(attribute.find("DataItem"))
        arrays, sites = (
            (mesh.cell_data, mesh.n_cells) if centre == "cell" else (mesh.point_data, mesh.n_points)
        )
        if sites not in np.cumprod(values.shape) and (values.ndim > 1 or values.size % sites):
            raise BrokenStep(f"{name!r} has shape {values.shape}, but there are {sites} {centre}s")
        values = values.reshape(sites, -1)
        kind = attribute.get("AttributeType", attribute.get("Type", "")).lower()
        if kind == "tensor6" and values.shape[1] == len(FROM_ROWS):
            values = values[:, FROM_ROWS]
            tensors.add(ArrayKey(name, centre == "cell"))
        arrays.set_array(values, name)
        if kind == "globalid":
            arrays.VTKObject.SetActiveGlobalIds(name)
    return tensors
