"""The rules for JAX's primitives that compute: entry by entry, along axes, and products."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .statements import Index, Writer, literal, loops, total
from .tensors import Tensor, computed, constant, copied, empty, entrywise, fill

# Takes the writer, the equation, and a tensor for each operand.
Rule = Callable[..., Tensor | list[Tensor]]

# Functions beside those of math.h: their arguments and their value. A NaN stays a NaN.
HELPERS = {
    "larger": ("a, b", "a > b || a != a ? a : b"),
    "smaller": ("a, b", "a < b || a != a ? a : b"),
    "squared": ("a", "a * a"),
    "sign_of": ("a", "a > 0.0 ? 1.0 : a < 0.0 ? -1.0 : a"),
    "truncated": ("a", "a != a ? 0.0 : trunc(a)"),
    "to_even": ("a", "fabs(a - trunc(a)) == 0.5 ? 2.0 * round(a / 2.0) : round(a)"),
    "away": ("a", "a < 0.0 ? -round(-a) : round(a)"),
    "sorts_before": ("a, b", "a < b || (a == a && b != b) ? 1.0 : 0.0"),
    "clamped": ("a, b", "a > 0.0 ? (a < b ? a : b) : 0.0"),
}
LIBRARY = (
    *("exp", "expm1", "log", "log1p", "sqrt", "cbrt", "floor", "ceil"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh"),
)
_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_TEMPLATES = {
    **{name: name + "({})" for name in LIBRARY},
    **{name: f"({{}} {sign} {{}} ? 1.0 : 0.0)" for name, sign in _COMPARISONS.items()},
    "add": "({} + {})",
    "add_any": "({} + {})",
    "sub": "({} - {})",
    "mul": "({} * {})",
    "div": "({} / {})",
    "neg": "(-{})",
    "rem": "fmod({}, {})",
    "pow": "pow({}, {})",
    "atan2": "atan2({}, {})",
    "abs": "fabs({})",
    "rsqrt": "(1.0 / sqrt({}))",
    "logistic": "(1.0 / (1.0 + exp(-{})))",
    "square": "squared({})",
    "sign": "sign_of({})",
    "max": "larger({}, {})",
    "min": "smaller({}, {})",
    "clamp": "smaller(larger({1}, {0}), {2})",
    "is_finite": "(fabs({}) < INFINITY ? 1.0 : 0.0)",
    "lt_to": "sorts_before({}, {})",
    "le_to": "(1.0 - sorts_before({1}, {0}))",
}
# They replace the others for results of these kinds of dtype.
_OF_KIND = {
    "b": {
        "and": "({} * {})",
        "or": "larger({}, {})",
        "xor": _TEMPLATES["ne"],
        "not": "(1.0 - {})",
    },
    "i": {"div": "trunc({} / {})"},
    "u": {"div": "trunc({} / {})"},
}
# The operation, and its value for no entries.
_REDUCTIONS = {
    "sum": (_TEMPLATES["add"], 0.0),
    "prod": (_TEMPLATES["mul"], 1.0),
    "max": (_TEMPLATES["max"], -np.inf),
    "min": (_TEMPLATES["min"], np.inf),
    "and": (_OF_KIND["b"]["and"], 1.0),
    "or": (_OF_KIND["b"]["or"], 0.0),
}
# From this many columns on, a product adds whole rows, which a compiler can vectorise.
_WIDE = 4


def entrywise_rule(equation: Any) -> Rule | None:
    kind, name = equation.outvars[0].aval.dtype.kind, equation.primitive.name
    if (template := _OF_KIND.get(kind, {}).get(name, _TEMPLATES.get(name))) is None:
        return None
    return lambda writer, _, *operands: _applied(writer, template, *operands)


def _applied(writer: Writer, template: str, *operands: Tensor) -> Tensor:
    size = max(x.size for x in operands)
    return entrywise(template, *(computed(writer, x) if x.size < size else x for x in operands))


def _convert(writer: Writer, equation: Any, operand: Tensor) -> Tensor:
    old, new = (x[0].aval.dtype.kind for x in (equation.invars, equation.outvars))
    if new == "b" and old != "b":
        return entrywise("({} != 0.0 ? 1.0 : 0.0)", operand)
    return entrywise("truncated({})", operand) if old == "f" and new in "iu" else operand


def _integer_pow(writer: Writer, equation: Any, base: Tensor) -> Tensor:
    def power(exponent: int) -> Tensor:
        if exponent == 1:
            return base
        even = entrywise("squared({})", power(exponent // 2))
        return entrywise("({} * {})", even, base) if exponent % 2 else even

    if not (exponent := equation.params["y"]):
        return constant(writer, np.ones(base.shape))
    base = computed(writer, base) if abs(exponent).bit_count() > 1 else base
    return power(exponent) if exponent > 0 else entrywise("(1.0 / {})", power(-exponent))


def _round(writer: Writer, equation: Any, operand: Tensor) -> Tensor:
    to_even = equation.params["rounding_method"].name == "TO_NEAREST_EVEN"
    return entrywise("to_even({})" if to_even else "away({})", operand)


def _select(writer: Writer, equation: Any, which: Tensor, *cases: Tensor) -> Tensor:
    which, chosen = computed(writer, which) if len(cases) > 2 else which, cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = _applied(writer, f"({{}} == {literal(number)} ? {{}} : {{}})", which, case, chosen)
    return chosen


def merged(axes: Any, along: Index, others: Index) -> Index:
    """The index that is `along` at those axes, and `others` at the rest."""
    placed, rest = dict(zip(axes, along, strict=True)), iter(others)
    return tuple(placed[k] if k in placed else next(rest) for k in range(len(along) + len(others)))


def _folded(
    writer: Writer, shape: Any, inner: Any, kind: str, term: Callable[[Index, Index], str]
) -> Tensor:
    result, (template, first) = empty(writer, shape), _REDUCTIONS[kind]
    assert result.buffer is not None

    def statement(index: Index) -> str:
        steps = loops(inner, lambda j: f"s = {template.format('s', term(index, j))};", "j")
        return f"{{ REAL s = {literal(first)}; {steps} {result.at(index)} = s; }}"

    writer.assign(result.buffer, shape, statement)
    return result


def _reduce(writer: Writer, equation: Any, operand: Tensor) -> Tensor:
    axes, kind = equation.params["axes"], equation.primitive.name.removeprefix("reduce_")
    shapes = equation.outvars[0].aval.shape, tuple(operand.shape[k] for k in axes)
    return _folded(writer, *shapes, kind, lambda i, j: operand.at(merged(axes, j, i)))


def _cumulate(writer: Writer, equation: Any, operand: Tensor) -> Tensor:
    axis, template = equation.params["axis"], _REDUCTIONS[equation.primitive.name[3:]][0]
    result, count = copied(writer, operand), operand.shape[axis]
    assert result.buffer is not None

    def entry(index: Index, shift: int) -> str:
        place = total(index[axis], shift)
        place = f"{count - 1} - ({place})" if equation.params["reverse"] else place
        return result.at((*index[:axis], place, *index[axis + 1 :]))

    shape = (*operand.shape[:axis], max(count - 1, 0), *operand.shape[axis + 1 :])
    writer.assign(
        result.buffer,
        shape,
        lambda i: f"{entry(i, 1)} = {template.format(entry(i, 0), entry(i, 1))};",
    )
    return result


def _place_of_extreme(writer: Writer, equation: Any, operand: Tensor) -> Tensor:
    """The first NaN, or else the first of equals."""
    (axis,), sign = equation.params["axes"], ">" if equation.primitive.name == "argmax" else "<"
    operand, result = computed(writer, operand), empty(writer, equation.outvars[0].aval.shape)
    assert result.buffer is not None

    def statement(index: Index) -> str:
        new, best = (operand.at(merged([axis], (place,), index)) for place in ("j", "best"))
        better = f"{best} == {best} && !({best} {sign}= {new})"
        search = f"for (INT j = 1; j < {operand.shape[axis]}; j++) {{ if ({better}) best = j; }}"
        return f"{{ INT best = 0; {search} {result.at(index)} = best; }}"

    writer.assign(result.buffer, result.shape, statement)
    return result


def _dot(writer: Writer, equation: Any, left: Tensor, right: Tensor) -> Tensor:
    summed, shared = equation.params["dimension_numbers"]
    shape, inner = equation.outvars[0].aval.shape, tuple(left.shape[k] for k in summed[0])
    first, split = len(shared[0]), len(left.shape) - len(summed[0])
    left = computed(writer, left) if math.prod(shape[split:]) > 1 else left
    right = computed(writer, right) if math.prod(shape[first:split]) > 1 else right

    def term(index: Index, along: Index) -> str:
        fixed, own = (*along, *index[:first]), (index[first:split], index[split:])
        sides = zip((left, right), summed, shared, own, strict=True)
        return " * ".join(x.at(merged((*a, *b), fixed, free)) for x, a, b, free in sides)

    if len(shape) == split or shape[-1] < _WIDE or len(right.shape) - 1 in summed[1]:
        return _folded(writer, shape, inner, "sum", term)
    result = fill(writer, empty(writer, shape), Tensor(shape, lambda _: "0.0"))
    assert result.buffer is not None

    def statement(both: Index) -> str:
        index, along = (*both[: len(shape) - 1], both[-1]), both[len(shape) - 1 : -1]
        return f"{result.at(index)} += {term(index, along)};"

    writer.assign(result.buffer, (*shape[:-1], *inner, shape[-1]), statement)
    return result


RULES: dict[str, Rule] = {
    **{f"reduce_{kind}": _reduce for kind in _REDUCTIONS},
    **{f"cum{kind}": _cumulate for kind in ("sum", "prod", "max", "min")},
    "argmax": _place_of_extreme,
    "argmin": _place_of_extreme,
    "convert_element_type": _convert,
    "dot_general": _dot,
    "integer_pow": _integer_pow,
    "round": _round,
    "select_n": _select,
}
