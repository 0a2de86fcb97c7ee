"""An array in a file, not yet read, or the reason why it cannot be."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..time_scales import TimeScale

PACKED = "was unpacked by its scale_factor and add_offset."


class Refusal(ValueError):
    """A file is refused for a stated cause, which is not damage."""


@dataclasses.dataclass(frozen=True)
class Stored:
    """An array whose shape is known before its values are read."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]
    # The order in which the axes of a mesh are flattened: MATLAB's own is "F".
    order: str = "C"
    # The HDF5 dataset, decoded, if blocks of it can be read.
    dataset: Any = None
    # Gives the array mapped into memory, if it can be.
    mapped: Callable[[], np.ndarray] | None = None
    # Why it cannot be read, with the remedy.
    defect: str = ""
    # Looks for a defect where that costs too much to be done for arrays that nobody wants.
    inspect: Callable[[], str] = str
    # Whether other variables may lie behind the defect.
    hides: bool = False
    # Whether the defect is worth telling to someone who looks for a variable in vain.
    remarkable: bool = False
    # What reading it changes or assumes.
    note: str = ""
    # What its values count, if they are times.
    scale: TimeScale | None = None
    # Given the run and time axes, the array with zeros for its gaps, if they stand for zeros.
    from_rest: Callable[[tuple[int, ...]], "Stored | None"] | None = None
    # The rows of a MATLAB cell array that has several rows and columns.
    rows: list[list[Any]] | None = None

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "fciub" and 0 not in self.shape


# One array, or one array a run.
Variable = Stored | list[Stored]


def unreadable(defect: str, **details: Any) -> Stored:
    return Stored((), np.dtype(object), lambda: np.empty(()), defect=defect, **details)


def in_memory(values: Any, order: str = "C") -> Stored:
    array = np.asarray(values)
    return Stored(array.shape, array.dtype, lambda: array, order)


def is_packed(array: Any) -> bool:
    return "scale_factor" in array.attrs or "add_offset" in array.attrs


def as_list(variable: Variable) -> list[Stored]:
    return variable if isinstance(variable, list) else [variable]


def checked(variable: Variable, label: str) -> list[Stored]:
    """The arrays of a variable, once it is known that they hold numbers."""
    for array in as_list(variable):
        with damage_reported(label):
            defect = array.defect or array.inspect()
        if defect or not array.is_numeric:
            held = "is empty" if 0 in array.shape else f"holds {array.dtype}, not numbers"
            raise ValueError(f"{label} {defect or f'{held}. Choose another variable.'}")
    return as_list(variable)


@contextlib.contextmanager
def damage_reported(where: str) -> Iterator[None]:
    """The libraries raise errors of every kind on a damaged file, and none names it."""
    try:
        yield
    except (MemoryError, PermissionError, Refusal):
        raise
    except Exception as error:
        raise ValueError(
            f"{where} cannot be read ({error or type(error).__name__}). It is damaged, cut short "
            "or still being written: save it again."
        ) from error
