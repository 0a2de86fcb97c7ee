"""Walking a jaxpr: what depends on no input is computed now, and the rest is written down."""

import collections
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal

from . import arithmetic, complex_rules, indexing
from .complex_rules import Parts
from .listing import Listing, Port, link
from .statements import Block, Statement, Writer, literal
from .tensors import Tensor, computed, constant, copied, empty, fill

# An array that is known already, a real tensor, or `Parts` of two.
Value = Any

_RULES = arithmetic.RULES | indexing.RULES
# The parameter that holds the function which each of these calls.
_CALLS = {
    "jit": "jaxpr",
    "pjit": "jaxpr",
    "remat2": "jaxpr",
    "checkpoint": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}
# An expression of more operations is stored, so that no line grows too long for a compiler.
_LONGEST = 24


def compile_functions(
    ports: Mapping[str, int], functions: Mapping[str, Callable[..., Any]], known: Any = None
) -> Listing:
    """`ports` gives the sizes of the vectors that outlast a call. Each function takes `known`, a
    pytree of constants, and then all ports by name. It returns those that it changes."""
    writer = Writer()
    tensors = {name: empty(writer, (size,)) for name, size in ports.items()}
    interpreter, bodies = Interpreter(writer), {}
    for name, function in functions.items():
        with writer.apart() as bodies[name]:
            results = interpreter.call(function, jax.tree.map(np.asarray, known), tensors)
            targets = [tensors[port] for port in results]
            interpreter.overwrite(targets, list(results.values()))
    firsts = np.cumsum([0, *ports.values()]).tolist()
    places = {name: Port(first, ports[name]) for name, first in zip(ports, firsts, strict=False)}
    return link(writer, places, bodies)


class Interpreter:
    def __init__(self, writer: Writer) -> None:
        self.writer = writer

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A JAX function of pytrees of real tensors and known arrays."""
        shapes = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, getattr(x, "dtype", float)), arguments
        )
        jaxpr, results = jax.make_jaxpr(function, return_shape=True)(*shapes)
        values = self.run(jaxpr, jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(results), list(map(self.tensors, values)))

    def run(self, jaxpr: Any, arguments: Sequence[Value]) -> list[Value]:
        constants = jaxpr.consts if isinstance(jaxpr, ClosedJaxpr) else []
        jaxpr = jaxpr.jaxpr if isinstance(jaxpr, ClosedJaxpr) else jaxpr
        equations, uses = _needed(jaxpr)
        found: dict[Any, Value] = {}

        def keep(variables: Any, values: Sequence[Value]) -> None:
            for variable, value in zip(variables, values, strict=True):
                if not math.prod(variable.aval.shape):
                    value = np.zeros(variable.aval.shape, variable.aval.dtype)
                elif not _is_known(value) and uses[variable]:
                    most = 0 if uses[variable] > 1 else _LONGEST
                    value = jax.tree.map(partial(self._stored_beyond, most), value)
                found[variable] = value

        def read(variable: Any) -> Value:
            if isinstance(variable, Literal):
                return np.asarray(variable.val, getattr(variable.aval, "dtype", None))
            return found[variable]

        keep([*jaxpr.constvars, *jaxpr.invars], [*map(np.asarray, constants), *arguments])
        for equation in equations:
            keep(equation.outvars, self._apply(equation, list(map(read, equation.invars))))
        return list(map(read, jaxpr.outvars))

    def tensors(self, value: Value) -> Any:
        if not _is_known(value):
            return value
        if np.iscomplexobj(value):
            return Parts(self.tensors(value.real), self.tensors(value.imag))
        return constant(self.writer, value)

    def overwrite(self, targets: Sequence[Any], values: Sequence[Value]) -> None:
        """All at once: a value may read any of the targets."""
        leaves = map(jax.tree.leaves, (list(targets), list(map(self.tensors, values))))
        changed = [(old, new) for old, new in zip(*leaves, strict=True) if old is not new]
        written = {old.buffer for old, _ in changed}
        safe = [
            copied(self.writer, new) if new.buffer is None or new.buffer in written else new
            for _, new in changed
        ]
        for (old, _), new in zip(changed, safe, strict=True):
            fill(self.writer, old, new)

    def _stored_beyond(self, cost: int, tensor: Tensor) -> Tensor:
        return copied(self.writer, tensor) if tensor.cost > cost else tensor

    def _apply(self, equation: Any, operands: list[Value]) -> list[Value]:
        name, params = equation.primitive.name, equation.params
        if name in _CALLS:
            return self.run(params[_CALLS[name]], operands)
        if name in ("scan", "while", "cond"):
            return getattr(self, f"_{name}")(equation, operands)
        if all(map(_is_known, operands)):
            return _evaluated(equation, operands)
        operands = list(map(self.tensors, operands))
        is_complex = any(x.aval.dtype.kind == "c" for x in (*equation.invars, *equation.outvars))
        if is_complex and name in complex_rules.LINEAR:
            real, imag = (
                self._real(equation, [x[part] if isinstance(x, Parts) else x for x in operands])
                for part in range(2)
            )
            return list(map(Parts, real, imag))
        if is_complex and name in complex_rules.RULES:
            return [self.call(partial(complex_rules.RULES[name], equation), *operands)]
        if is_complex:
            raise NotImplementedError(f"{name} of complex numbers")
        return self._real(equation, operands)

    def _real(self, equation: Any, operands: list[Tensor]) -> list[Tensor]:
        rule = _RULES.get(equation.primitive.name) or arithmetic.entrywise_rule(equation)
        if rule is None:
            raise NotImplementedError(equation.primitive.name)
        result = rule(self.writer, equation, *operands)
        return result if isinstance(result, list) else [result]

    def _fresh(self, variable: Any) -> Any:
        parts = [empty(self.writer, variable.aval.shape) for _ in range(2)]
        return Parts(*parts) if variable.aval.dtype.kind == "c" else parts[0]

    def _each(self, change: Callable[[Writer, Tensor], Tensor], values: Sequence[Value]) -> Any:
        return jax.tree.map(partial(change, self.writer), list(map(self.tensors, values)))

    def _shared(self, values: Sequence[Value]) -> list[Value]:
        """For a loop to read at each turn."""
        return [x if _is_known(x) else self._each(computed, [x])[0] for x in values]

    def _scan(self, equation: Any, operands: list[Value]) -> list[Value]:
        params, writer = equation.params, self.writer
        first, count, length = params["num_consts"], params["num_carry"], params["length"]
        shared, carries = (
            self._shared(operands[:first]),
            self._each(copied, operands[first:][:count]),
        )
        inputs = self._each(computed, operands[first + count :])
        outputs, turn = list(map(self._fresh, equation.outvars[count:])), self._counter()
        row = f"WHOLE({turn.at(())})"
        row = f"{length - 1} - {row}" if params["reverse"] else row
        with writer.apart() as body:
            rows = jax.tree.map(lambda x: x.row(row), inputs)
            results = self.run(params["jaxpr"], [*shared, *carries, *rows])
            put = partial(fill, writer, place=lambda index: (row, *index))
            jax.tree.map(put, outputs, list(map(self.tensors, results[count:])))
            self.overwrite(carries, results[:count])
            fill(writer, turn, Tensor((), lambda _: f"{turn.at(())} + 1.0"))
        writer.add(Block(f"{turn.at(())} < {literal(length)}", body, []))
        return [*carries, *outputs]

    def _counter(self) -> Tensor:
        return fill(self.writer, empty(self.writer, ()), Tensor((), lambda _: "0.0"))

    def _while(self, equation: Any, operands: list[Value]) -> list[Value]:
        params = equation.params
        split, first = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        shared, carries = self._shared(operands[:first]), self._each(copied, operands[first:])
        with self.writer.apart() as head:
            (goes_on,) = map(self.tensors, self.run(params["cond_jaxpr"], shared[:split] + carries))
        if goes_on.shape:
            raise NotImplementedError("a batch of loops of different lengths")
        with self.writer.apart() as body:
            self.overwrite(carries, self.run(params["body_jaxpr"], shared[split:] + carries))
        self.writer.add(Block(f"{goes_on.at(())} != 0.0", body, head))
        return carries

    def _cond(self, equation: Any, operands: list[Value]) -> list[Value]:
        (which, *rest), branches = operands, equation.params["branches"]
        if _is_known(which):
            return self.run(branches[int(which)], rest)
        which, outputs = computed(self.writer, which), list(map(self._fresh, equation.outvars))
        for number, branch in enumerate(branches):
            body: list[Statement]
            with self.writer.apart() as body:
                self.overwrite(outputs, self.run(branch, rest))
            self.writer.add(Block(f"{which.at(())} == {literal(number)}", body))
        return outputs


def _is_known(value: Value) -> bool:
    return isinstance(value, np.ndarray)


def _needed(jaxpr: Any) -> tuple[list[Any], collections.Counter[Any]]:
    """The equations that lead to a result, and how often each variable is read."""
    kept, uses = [], collections.Counter(x for x in jaxpr.outvars if not isinstance(x, Literal))
    for equation in reversed(jaxpr.eqns):
        if any(uses[x] for x in equation.outvars):
            kept.append(equation)
            uses.update(x for x in equation.invars if not isinstance(x, Literal))
    return kept[::-1], uses


def _evaluated(equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
    name, params, result = equation.primitive.name, equation.params, equation.outvars[0].aval
    # JAX would compile each of these, and they are most of all.
    if name == "broadcast_in_dim":
        sizes = dict(zip(params["broadcast_dimensions"], operands[0].shape, strict=True))
        thin = operands[0].reshape([sizes.get(axis, 1) for axis in range(result.ndim)])
        return [np.broadcast_to(thin, result.shape)]
    if name == "squeeze":
        return [operands[0].reshape(result.shape)]
    if name == "slice":
        strides = params["strides"] or [1] * result.ndim
        parts = map(slice, params["start_indices"], params["limit_indices"], strides)
        return [np.asarray(operands[0][tuple(parts)])]
    with jax.core.eval_context():
        values = equation.primitive.bind(*operands, **params)
    return list(map(np.asarray, values if equation.primitive.multiple_results else [values]))
