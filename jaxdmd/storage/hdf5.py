"""Writing a new HDF5 file, whole or not at all."""

import contextlib
import io
import os
from collections.abc import Iterator
from typing import Any

from .atomic import atomic_path

SIGNATURE = b"\x89HDF\r\n\x1a\n"
# The oldest layout of HDF5 that has checksums on its own structure.
_LAYOUT = ("v108", "v108")


class _DeferringFile(io.FileIO):
    """Keeps the first error of a write, and drops all later writes.

    HDF5 cannot close a file whose write failed, and then crashes the interpreter at exit.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        with self._remembering():
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._remembering():
            super().truncate(size)
        return size or 0

    @contextlib.contextmanager
    def _remembering(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


@contextlib.contextmanager
def new_file(path: str | os.PathLike[str]) -> Iterator[Any]:
    """Yields an `h5py.File`, which becomes `path` if the block succeeds."""
    import h5py

    # Through a Python file, so that its errors can be caught and HDF5 takes no lock.
    with atomic_path(path) as temporary, _DeferringFile(temporary, "rb+") as stream:
        try:
            with h5py.File(stream, "w", libver=_LAYOUT) as file:
                yield file
        finally:
            # Whatever else went wrong followed from this.
            if stream.failure is not None:
                raise stream.failure
