"""The rules for JAX's primitives that only move entries. No index can leave its array."""

import itertools
from typing import Any

import numpy as np

from .arithmetic import Rule, merged
from .statements import Index, Shape, Writer, literal, times, total
from .tensors import Tensor, computed, copied, empty, entrywise, fill, reshaped


def _shape(equation: Any) -> Shape:
    return equation.outvars[0].aval.shape


def _shifted(index: Index, axis: int, by: int | str) -> Index:
    return (*index[:axis], total(index[axis], by), *index[axis + 1 :])


def _broadcast(writer: Writer, equation: Any, operand: Tensor) -> Tensor:
    shape, axes = _shape(equation), equation.params["broadcast_dimensions"]
    operand = computed(writer, operand) if np.prod(shape) > operand.size else operand
    pairs = list(zip(axes, operand.shape, strict=True))
    return operand.viewed(shape, lambda i: (i[k] if size > 1 else "0" for k, size in pairs))


def _permuted(operand: Tensor, order: Any) -> Tensor:
    shape = tuple(operand.shape[k] for k in order)
    return operand.viewed(shape, lambda i: (i[k] for k in np.argsort(order)))


def _reshape(writer: Writer, equation: Any, operand: Tensor) -> Tensor:
    if equation.primitive.name == "reshape" and equation.params["dimensions"] is not None:
        operand = _permuted(operand, equation.params["dimensions"])
    return reshaped(writer, operand, _shape(equation))


def _slice(writer: Writer, equation: Any, operand: Tensor) -> Tensor:
    firsts = equation.params["start_indices"]
    strides = equation.params["strides"] or [1] * len(firsts)
    return operand.viewed(_shape(equation), lambda i: map(total, map(times, i, strides), firsts))


def _reverse(writer: Writer, equation: Any, operand: Tensor) -> Tensor:
    axes, shape = equation.params["dimensions"], operand.shape
    return operand.viewed(
        shape, lambda i: (f"{shape[k] - 1} - ({x})" if k in axes else x for k, x in enumerate(i))
    )


def _split(writer: Writer, equation: Any, operand: Tensor) -> list[Tensor]:
    axis, firsts = (
        equation.params["axis"],
        itertools.accumulate(equation.params["sizes"], initial=0),
    )

    def part(result: Any, first: int) -> Tensor:
        return operand.viewed(result.aval.shape, lambda i: _shifted(i, axis, first))

    return list(map(part, equation.outvars, firsts))


def _unstack(writer: Writer, equation: Any, operand: Tensor) -> list[Tensor]:
    def part(place: int) -> Tensor:
        axes = [equation.params["axis"]]
        return operand.viewed(_shape(equation), lambda i: merged(axes, (str(place),), i))

    return list(map(part, range(len(equation.outvars))))


def _joined(writer: Writer, shape: Shape, axis: int, parts: list[Tensor]) -> Tensor:
    result, first = empty(writer, shape), 0
    for part in parts:
        fill(writer, result, part, lambda i, first=first: _shifted(i, axis, first))  # type: ignore[misc]
        first += part.shape[axis]
    return result


def _concatenate(writer: Writer, equation: Any, *parts: Tensor) -> Tensor:
    return _joined(writer, _shape(equation), equation.params["dimension"], list(parts))


def _stack(writer: Writer, equation: Any, *parts: Tensor) -> Tensor:
    shape, axis = _shape(equation), equation.params["axis"]
    layer = (*shape[:axis], 1, *shape[axis + 1 :])
    return _joined(writer, shape, axis, [reshaped(writer, part, layer) for part in parts])


def _tile(writer: Writer, equation: Any, operand: Tensor) -> Tensor:
    pairs = tuple(itertools.chain(*zip(equation.params["reps"], operand.shape, strict=True)))
    repeated = computed(writer, operand).viewed(pairs, lambda i: i[1::2])
    return reshaped(writer, repeated, _shape(equation))


def _pad(writer: Writer, equation: Any, operand: Tensor, filler: Tensor) -> Tensor:
    """A negative padding cuts."""
    config = np.array(equation.params["padding_config"], int).reshape(-1, 3)
    shape, (cut, extra) = _shape(equation), np.maximum(-config[:, :2], 0).T
    whole = tuple((shape + cut + extra).tolist())
    result = copied(writer, computed(writer, filler).viewed(whole, lambda _: ()))
    firsts, strides = (config[:, 0] + cut).tolist(), (config[:, 2] + 1).tolist()
    fill(writer, result, operand, lambda i: map(total, map(times, i, strides), firsts))
    return result if whole == shape else result.viewed(shape, lambda i: map(total, i, cut))


def _starts(writer: Writer, starts: Any, whole: Shape, part: Shape) -> list[Tensor]:
    """Moved so that the part lies within the whole."""
    return [
        copied(writer, entrywise(f"clamped({{}}, {literal(size - own)})", start))
        for start, size, own in zip(starts, whole, part, strict=True)
    ]


def _dynamic_slice(writer: Writer, equation: Any, operand: Tensor, *starts: Tensor) -> Tensor:
    firsts = [
        f"WHOLE({x.at(())})" for x in _starts(writer, starts, operand.shape, _shape(equation))
    ]
    return operand.viewed(_shape(equation), lambda i: map(total, i, firsts))


def _dynamic_update(
    writer: Writer, equation: Any, operand: Tensor, update: Tensor, *starts: Tensor
) -> Tensor:
    firsts = [f"WHOLE({x.at(())})" for x in _starts(writer, starts, operand.shape, update.shape)]
    return fill(writer, copied(writer, operand), update, lambda i: map(total, i, firsts))


class _Windows:
    """Where the entries of a gather come from, or those of a scatter go to. `numbers` are the five
    tuples of their dimension numbers, which correspond."""

    def __init__(
        self, writer: Writer, numbers: Any, whole: Shape, part: Shape, indices: Tensor
    ) -> None:
        self.window, dropped, self.indexed, paired, partners = numbers
        self.pairs = dict(zip(paired, partners, strict=True))
        self.spanned = [k for k in range(len(whole)) if k not in (*dropped, *paired)]
        widths = dict(zip(self.spanned, (part[k] for k in self.window), strict=True))
        indices = computed(writer, indices)
        self.asked = [_permuted(indices, np.roll(range(len(indices.shape)), 1)).row(str(k))
                      for k in range(len(self.indexed))]  # fmt: skip
        sizes = tuple(whole[k] for k in self.indexed), tuple(widths.get(k, 1) for k in self.indexed)
        self.starts, self.axes = _starts(writer, self.asked, *sizes), len(whole)

    def place(self, index: Index) -> Index:
        batch = self._batch(index)
        within = dict(zip(self.spanned, (index[k] for k in self.window), strict=True))
        firsts = {
            k: f"WHOLE({x.at(batch)})" for k, x in zip(self.indexed, self.starts, strict=True)
        }
        firsts |= {k: batch[partner] for k, partner in self.pairs.items()}
        return tuple(total(firsts.get(k, 0), within.get(k, 0)) for k in range(self.axes))

    def fits(self, index: Index) -> str:
        batch, pairs = self._batch(index), zip(self.asked, self.starts, strict=True)
        return (
            " && ".join(f"{asked.at(batch)} == {start.at(batch)}" for asked, start in pairs) or "1"
        )

    def _batch(self, index: Index) -> Index:
        return tuple(x for k, x in enumerate(index) if k not in self.window)


def _gather(writer: Writer, equation: Any, operand: Tensor, indices: Tensor) -> Tensor:
    params, shape = equation.params, _shape(equation)
    windows = _Windows(writer, params["dimension_numbers"], operand.shape, shape, indices)
    found = computed(writer, operand).viewed(shape, windows.place)
    if params["mode"].name != "FILL_OR_DROP":
        return Tensor(shape, found.at, 1)
    filler = literal(params["fill_value"])
    return Tensor(shape, lambda i: f"({windows.fits(i)} ? {found.at(i)} : {filler})", 2)


def _scatter(
    writer: Writer, equation: Any, operand: Tensor, indices: Tensor, updates: Tensor
) -> Tensor:
    params, result = equation.params, copied(writer, operand)
    windows = _Windows(writer, params["dimension_numbers"], operand.shape, updates.shape, indices)
    sign = "=" if equation.primitive.name == "scatter" else "+="
    assert result.buffer is not None

    def statement(index: Index) -> str:
        change = f"{result.at(windows.place(index))} {sign} {updates.at(index)};"
        return (
            change
            if params["mode"].name == "CLIP"
            else f"if ({windows.fits(index)}) {{ {change} }}"
        )

    writer.assign(result.buffer, updates.shape, statement)
    return result


RULES: dict[str, Rule] = {
    **dict.fromkeys(("copy", "stop_gradient", "reshard"), lambda writer, _, operand: operand),
    "broadcast_in_dim": _broadcast,
    "concatenate": _concatenate,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "pad": _pad,
    "reshape": _reshape,
    "rev": _reverse,
    "scatter": _scatter,
    "scatter-add": _scatter,
    "slice": _slice,
    "split": _split,
    "squeeze": _reshape,
    "stack": _stack,
    "tile": _tile,
    "transpose": lambda writer, equation, x: _permuted(x, equation.params["permutation"]),
    "unstack": _unstack,
}
