"""Statements that name their arrays, before those have a place in memory.

`@3@` stands for the start of the fourth buffer in the memory `w`, and `#3#` for that of the fourth
table among the constants `k`. All text is valid both in C and in JavaScript.
"""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

BUFFER, TABLE = re.compile(r"@(\d+)@"), re.compile(r"#(\d+)#")
Shape = tuple[int, ...]
# An integer expression for each axis.
Index = tuple[str, ...]


class Assignment(NamedTuple):
    """Loops that write into one buffer. `INT` and `REAL` declare a variable."""

    target: int
    text: str


class Block(NamedTuple):
    """`body` runs if `condition` is not 0. A loop runs `head` before each test."""

    condition: str
    body: list["Assignment | Block"]
    head: list["Assignment | Block"] | None = None


Statement = Assignment | Block


class Writer:
    def __init__(self) -> None:
        self.sizes: list[int] = []
        self.tables: list[np.ndarray] = []
        self._known: dict[bytes, int] = {}
        self._open: list[Statement] = []

    def buffer(self, size: int) -> int:
        self.sizes.append(size)
        return len(self.sizes) - 1

    def table(self, values: np.ndarray) -> int:
        flat = np.ascontiguousarray(values, float).ravel()
        number = self._known.setdefault(flat.tobytes(), len(self.tables))
        if number == len(self.tables):
            self.tables.append(flat)
        return number

    def assign(self, target: int, shape: Shape, statement: Callable[[Index], str]) -> None:
        if math.prod(shape):
            self._open.append(Assignment(target, loops(shape, statement)))

    def add(self, block: Block) -> None:
        self._open.append(block)

    @contextlib.contextmanager
    def apart(self) -> Iterator[list[Statement]]:
        """Collects what is written meanwhile."""
        outer, self._open = self._open, []
        yield self._open
        self._open = outer


def loops(shape: Shape, statement: Callable[[Index], str], counter: str = "i") -> str:
    if not math.prod(shape):
        return ""
    index = tuple(f"{counter}{axis}" if size > 1 else "0" for axis, size in enumerate(shape))
    pairs = [(name, size) for name, size in zip(index, shape, strict=True) if size > 1]
    heads = "".join(f"for (INT {name} = 0; {name} < {size}; {name}++) " for name, size in pairs)
    return f"{heads}{{ {statement(index)} }}" if heads else statement(index)


def total(*terms: str | int) -> str:
    return " + ".join(str(term) for term in terms if str(term) != "0") or "0"


def times(index: str, factor: int) -> str:
    if index.isdigit() or factor == 0:
        return str(factor and int(index) * factor)
    return index if factor == 1 else f"{factor} * {index if index.isalnum() else f'({index})'}"


def flattened(index: Sequence[str], shape: Shape) -> str:
    """An axis of one entry ignores its index."""
    strides = [math.prod(shape[axis + 1 :]) * (size > 1) for axis, size in enumerate(shape)]
    return total(*map(times, index, strides))


def literal(value: float) -> str:
    text = {"inf": "INFINITY", "nan": "NAN"}.get(text := repr(abs(float(value))), text)
    return f"(-{text})" if value < 0 else text
