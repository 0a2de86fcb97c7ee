"""Saving and loading a model: HDF5 with a JSON description. See docs/model-file.md."""

import contextlib
import hashlib
import importlib.metadata
import json
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._checks import is_traced, require_x64
from ..model import Model
from .atomic import atomic_path
from .model_file_schema import FORMAT, VERSION
from .model_file_tree import Stored, checksum, from_tree, to_tree

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# The oldest layout of HDF5 that has checksums on its own structure.
_LAYOUT = ("v108", "v108")


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write `model` to `path`. A file that is there is replaced only once the new one is whole."""
    if is_traced(model):
        raise ValueError(
            "A model cannot be saved under a JAX transformation, where it holds no numbers yet. "
            "Return it from the transformed function, and save it then."
        )
    arrays: dict[str, Stored] = {}
    description = json.dumps(to_tree(model, "/model", arrays), allow_nan=False).encode()
    texts = {
        "format": FORMAT,
        "written_by": f"jaxdmd {_release()}",
        "description_sha256": hashlib.sha256(description).hexdigest(),
    }
    # Through a Python file, so that a full disk is an ordinary OSError and HDF5 takes no lock.
    with (
        atomic_path(path) as temporary,
        open(temporary, "rb+") as stream,
        h5py.File(stream, "w", libver=_LAYOUT) as file,
    ):
        # Of fixed length: HDF5 keeps other strings in a heap that has no checksum.
        file.attrs.update({name: np.bytes_(text) for name, text in texts.items()})
        file.attrs["format_version"] = VERSION
        file["description"] = np.frombuffer(description, np.uint8)
        for name, array in arrays.items():
            file[name] = array


def load(path: str | os.PathLike[str]) -> Model:
    """The model that `Model.save` wrote to `path`. Loading runs no code from the file.

    Raises:
        ValueError: the file is damaged, holds no model, or needs a newer jaxdmd.
        OSError: it is missing or cannot be opened.
        RuntimeError: JAX's 64-bit mode is off.
    """
    require_x64()
    place = Path(path).expanduser()
    _require_hdf5(place)
    with _damage_reported(place):
        file = h5py.File(place, "r", locking=False)
    with file:
        with _damage_reported(place):
            attributes = {name: _plain(value) for name, value in file.attrs.items()}
        _require_known_format(place, attributes)
        with _damage_reported(place):
            description = _dataset(file, "description").tobytes()
            if hashlib.sha256(description).hexdigest() != attributes["description_sha256"]:
                raise ValueError("its description fails its checksum")
            model = from_tree(json.loads(description), partial(_array, file))
            if not isinstance(model, Model):
                raise ValueError("its description is not that of a model")
    return model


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
        start = stream.read(len(_SIGNATURE))
    if len(start) < len(_SIGNATURE) and _SIGNATURE.startswith(start):
        raise ValueError(f"{path} is empty or truncated. Copy or save the model again.")
    if start != _SIGNATURE:
        raise ValueError(
            f"{path} is not a jaxdmd model: it does not begin as an HDF5 file does. If it holds "
            "runs, fit a model to them first, with jaxdmd.fit(jaxdmd.read(path)) or 'jaxdmd fit'."
        )


def _require_known_format(path: Path, attributes: dict[str, Any]) -> None:
    kind, version = attributes.get("format"), attributes.get("format_version")
    if kind != FORMAT:
        ours = isinstance(kind, str) and "snapshots" in kind.lower()
        found = "holds Snapshots" if ours else "is an HDF5 file of another kind"
        raise ValueError(
            f"{path} is not a jaxdmd model: it {found}. To fit a model to the runs in a file, use "
            "jaxdmd.fit(jaxdmd.read(path)) or 'jaxdmd fit'."
        )
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{path} is damaged: it has no format version. Save the model again.")
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {VERSION}. It was "
            f"written by {attributes.get('written_by', 'a newer one')}: upgrade jaxdmd."
        )


@contextlib.contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    # h5py turns the failures of HDF5 into any of these.
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        cause = "it is truncated" if "truncated" in str(error) else str(error).rstrip(".")
        raise ValueError(f"{path} is damaged: {cause}. Copy or save the model again.") from error


def _array(file: h5py.File, node: dict[str, Any]) -> Stored:
    array = _dataset(file, node["path"])
    described = (node["dtype"], node["shape"], node["sha256"])
    if (array.dtype.name, list(array.shape), checksum(array)) != described:
        raise ValueError(f"the array {node['path']} fails its checksum")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _dataset(file: h5py.File, path: str) -> Stored:
    """Numbers that lie in this very file, so that loading reads no other and runs no filter."""
    item = file
    for name in path.strip("/").split("/"):
        if not isinstance(item, h5py.Group) or not isinstance(
            item.get(name, getlink=True), h5py.HardLink
        ):
            raise ValueError(f"the array {path} is missing")
        item = item[name]
    if not (
        isinstance(item, h5py.Dataset)
        and item.dtype.kind in "biufc"
        and not (item.external or item.is_virtual or item.chunks)
        and item.nbytes <= file.id.get_filesize()
    ):
        raise ValueError(f"{path} is not a plain, uncompressed array of numbers")
    return np.asarray(item[()])
