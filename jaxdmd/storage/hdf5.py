"""Writing a new HDF5 file, whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from .atomic import atomic_path

# The oldest layout of HDF5 that has checksums on its own structure.
_LAYOUT = ("v108", "v108")


@contextlib.contextmanager
def new_file(path: str | os.PathLike[str]) -> Iterator[Any]:
    """Yields an `h5py.File`, which becomes `path` if the block succeeds."""
    import h5py

    # Through a Python file, so that a full disk is an ordinary OSError and HDF5 takes no lock.
    with (
        atomic_path(path) as temporary,
        open(temporary, "rb+") as stream,
        h5py.File(stream, "w", libver=_LAYOUT) as file,
    ):
        yield file
