"""Saving and loading a model: HDF5 with a JSON description. See docs/model-file.md."""

import contextlib
import hashlib
import importlib.metadata
import json
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np

from ..utils.checks import is_traced, require_x64
from .compression import is_plain, write_array
from .hdf5 import SIGNATURE, new_file
from .tree import Arrays, Schema, Stored, checksum, from_tree, to_tree

_KIND = "jaxdmd model"
_ROOTS = ("model", "driven_model")
# The schema of each version. The last is written, and all are read.
Format: TypeAlias = dict[int, Schema]


def save(model: Any, path: str | os.PathLike[str], schemas: Format) -> None:
    """Write `model` to `path`. A file that is there is replaced only once the new one is whole."""
    if is_traced(model):
        raise ValueError(
            "A model cannot be saved under a JAX transformation, where it holds no numbers yet. "
            "Return it from the transformed function, and save it then."
        )
    arrays: Arrays = {}
    tree = to_tree(model, "/model", schemas[max(schemas)], arrays)
    description = json.dumps(tree, allow_nan=False).encode()
    texts = {
        "format": _KIND,
        "written_by": f"jaxdmd {_release()}",
        "description_sha256": hashlib.sha256(description).hexdigest(),
    }
    with new_file(path) as file:
        # Of fixed length: HDF5 keeps other strings in a heap that has no checksum.
        file.attrs.update({name: np.bytes_(text) for name, text in texts.items()})
        file.attrs["format_version"] = max(schemas)
        write_array(file, "description", np.frombuffer(description, np.uint8))
        for name, array in arrays.values():
            write_array(file, name, array)


def load(path: str | os.PathLike[str], schemas: Format) -> Any:
    require_x64()
    place = Path(path).expanduser()
    _require_hdf5(place)
    with _damage_reported(place):
        file = h5py.File(place, "r", locking=False)
    with file:
        with _damage_reported(place):
            attributes = {name: _plain(value) for name, value in file.attrs.items()}
        _require_known_format(place, attributes, max(schemas))
        with _damage_reported(place):
            description = _dataset(file, "description").tobytes()
            if hashlib.sha256(description).hexdigest() != attributes["description_sha256"]:
                raise ValueError("its description fails its checksum")
            tree = json.loads(description)
            if not isinstance(tree, dict) or tree.get("type") not in _ROOTS:
                raise ValueError("its description is not that of a model")
            return from_tree(tree, schemas[attributes["format_version"]], partial(_array, file))


def _release() -> str:
    try:
        return importlib.metadata.version("jaxdmd")
    except importlib.metadata.PackageNotFoundError:
        return "(not installed)"


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _require_hdf5(path: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the file that model.save wrote.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Give the file that model.save wrote.")
    with open(path, "rb") as stream:
        start = stream.read(len(SIGNATURE))
    if len(start) < len(SIGNATURE) and SIGNATURE.startswith(start):
        raise ValueError(f"{path} is empty or truncated. Copy or save the model again.")
    if start != SIGNATURE:
        raise ValueError(
            f"{path} is not a jaxdmd model: it does not begin as an HDF5 file does. If it holds "
            "runs, fit a model to them first, with jaxdmd.fit(jaxdmd.read(path)) or 'jaxdmd fit'."
        )


def _require_known_format(path: Path, attributes: dict[str, Any], newest: int) -> None:
    kind, version = attributes.get("format"), attributes.get("format_version")
    if kind != _KIND:
        is_snapshots = isinstance(kind, str) and "snapshots" in kind.lower()
        found = "holds Snapshots" if is_snapshots else "is an HDF5 file of another kind"
        raise ValueError(
            f"{path} is not a jaxdmd model: it {found}. To fit a model to the runs in a file, use "
            "jaxdmd.fit(jaxdmd.read(path)) or 'jaxdmd fit'."
        )
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{path} is damaged: it has no format version. Save the model again.")
    if version > newest:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {newest}. It was "
            f"written by {attributes.get('written_by', 'a newer one')}: upgrade jaxdmd."
        )


@contextlib.contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    # h5py turns the failures of HDF5 into any of these.
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        cause = "it is truncated" if "truncated" in str(error) else str(error).rstrip(".")
        raise ValueError(f"{path} is damaged: {cause}. Copy or save the model again.") from error


def _array(file: h5py.File, node: dict[str, Any]) -> Stored:
    array = _dataset(file, node["path"])
    described = (node["dtype"], node["shape"], node["sha256"])
    if (array.dtype.name, list(array.shape), checksum(array)) != described:
        raise ValueError(f"the array {node['path']} fails its checksum")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _dataset(file: h5py.File, path: str) -> Stored:
    """Numbers that lie in this very file, so that loading reads no other."""
    item = file
    for name in path.strip("/").split("/"):
        if not isinstance(item, h5py.Group) or not isinstance(
            item.get(name, getlink=True), h5py.HardLink
        ):
            raise ValueError(f"the array {path} is missing")
        item = item[name]
    if not (isinstance(item, h5py.Dataset) and is_plain(item)):
        raise ValueError(f"{path} is not a plain array of numbers, as it is or deflated")
    return np.asarray(item[()])
