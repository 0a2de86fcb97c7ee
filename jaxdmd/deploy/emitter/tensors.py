"""An array as a rule that gives each entry, so that a chain of operations becomes one loop."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .statements import Index, Shape, Writer, flattened, literal, total


@dataclasses.dataclass(frozen=True)
class Tensor:
    shape: Shape
    at: Callable[[Index], str]
    # How many operations an entry takes.
    cost: int = 0
    # If it fills a buffer of its own, row by row.
    buffer: int | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def viewed(self, shape: Shape, source: Callable[[Index], Any]) -> "Tensor":
        """`source` gives the own index for one of the view."""
        return Tensor(shape, lambda index: self.at(tuple(source(index))), self.cost)

    def row(self, place: str) -> "Tensor":
        return self.viewed(self.shape[1:], lambda index: (place, *index))


def in_buffer(buffer: int, shape: Shape) -> Tensor:
    return Tensor(shape, lambda i: f"w[{total(f'@{buffer}@', flattened(i, shape))}]", 0, buffer)


def empty(writer: Writer, shape: Shape) -> Tensor:
    return in_buffer(writer.buffer(math.prod(shape)), shape)


def constant(writer: Writer, values: Any) -> Tensor:
    """An axis along which nothing changes takes no room."""
    values, shape = np.asarray(values, float), np.shape(values)
    for axis in range(values.ndim if values.size else 0):
        first = values.take([0], axis)
        if np.array_equal(np.broadcast_to(first, values.shape), values, equal_nan=True):
            values = first
    if values.size <= 1:
        return Tensor(shape, lambda _: literal(values.sum()))
    table = writer.table(values)
    return Tensor(shape, lambda index: f"k[{total(f'#{table}#', flattened(index, values.shape))}]")


def fill(
    writer: Writer, target: Tensor, source: Tensor, place: Callable[[Index], Any] = tuple
) -> Tensor:
    """`place` gives the target's index for one of the source."""
    assert target.buffer is not None
    writer.assign(
        target.buffer, source.shape, lambda i: f"{target.at(tuple(place(i)))} = {source.at(i)};"
    )
    return target


def copied(writer: Writer, tensor: Tensor) -> Tensor:
    return fill(writer, empty(writer, tensor.shape), tensor)


def computed(writer: Writer, tensor: Tensor) -> Tensor:
    """For entries that are read more than once."""
    return copied(writer, tensor) if tensor.cost else tensor


def reshaped(writer: Writer, tensor: Tensor, shape: Shape) -> Tensor:
    old, new = ([axis for axis, size in enumerate(x) if size != 1] for x in (tensor.shape, shape))
    if tensor.buffer is None and [tensor.shape[k] for k in old] == [shape[k] for k in new]:
        axes = dict(zip(old, new, strict=True))
        return tensor.viewed(
            shape, lambda i: (i[axes[k]] if k in axes else "0" for k in range(len(tensor.shape)))
        )
    buffer = (copied(writer, tensor) if tensor.buffer is None else tensor).buffer
    assert buffer is not None
    return in_buffer(buffer, shape)


def entrywise(template: str, *operands: Tensor) -> Tensor:
    """An operand may be a scalar, or have one entry along an axis."""
    shape = np.broadcast_shapes(*(x.shape for x in operands))

    def at(index: Index) -> str:
        own = [
            tuple("0" if size == 1 else i for i, size in zip(index, x.shape, strict=False))
            for x in operands
        ]
        return template.format(*(x.at(i) for x, i in zip(operands, own, strict=True)))

    return Tensor(shape, at, 1 + sum(x.cost for x in operands))
