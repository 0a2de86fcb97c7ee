"""A model as a tree of JSON values, with its arrays set apart, and back."""

import hashlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Shaped

Stored = Shaped[np.ndarray, "..."]
# By their type, shape and checksum, so that equal arrays share the path of the first.
Arrays: TypeAlias = dict[tuple[str, tuple[int, ...], str], tuple[str, Stored]]


class Node(NamedTuple):
    """A type of node: its class, or what converts an old one, and each stored name's attribute."""

    build: Callable[..., Any]
    fields: dict[str, str]
    # The stored names that a file leaves out where their value is None.
    optional: frozenset[str] = frozenset()


Schema: TypeAlias = dict[str, Node]


def node(build: Callable[..., Any], fields: str, optional: str = "") -> Node:
    """`fields` and `optional` are words, each `stored` or `stored=attribute`."""
    required, others = (
        {word.split("=")[0]: word.split("=")[-1] for word in words.split()}
        for words in (fields, optional)
    )
    return Node(build, required | others, frozenset(others))


def checksum(array: Stored) -> str:
    """SHA-256 of the entries, little-endian and row by row."""
    entries = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    return hashlib.sha256(entries.reshape(-1).view(np.uint8).data).hexdigest()


def to_tree(value: Any, path: str, schema: Schema, arrays: Arrays) -> Any:
    """The JSON form of `value`, which lies at `path`. Its new arrays are added to `arrays`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        # JSON has no spelling for these.
        return {"type": "float", "value": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) is tuple:
        return [
            to_tree(entry, f"{path}/{index}", schema, arrays) for index, entry in enumerate(value)
        ]
    if isinstance(value, np.ndarray | jax.Array) and value.dtype.kind in "biufc":
        array = np.asarray(value)
        digest = checksum(array)
        path, _ = arrays.setdefault((array.dtype.name, array.shape, digest), (path, array))
        return {
            "type": "array",
            "path": path,
            "dtype": array.dtype.name,
            "shape": array.shape,
            "sha256": digest,
            "device": isinstance(value, jax.Array),
        }
    # By the exact class: a subclass has code of its own, which the file could not bring back.
    kind = next((name for name, entry in schema.items() if entry.build is type(value)), None)
    if kind is None:
        raise ValueError(_refusal(value, path))
    fields = {
        name: to_tree(getattr(value, attribute), f"{path}/{name}", schema, arrays)
        for name, attribute in schema[kind].fields.items()
        if name not in schema[kind].optional or getattr(value, attribute) is not None
    }
    return {"type": kind, **fields}


def from_tree(tree: Any, schema: Schema, read_array: Callable[[dict[str, Any]], Stored]) -> Any:
    """The inverse of `to_tree`. It makes objects of the schema's classes, and of no others."""
    if isinstance(tree, list):
        return tuple(from_tree(entry, schema, read_array) for entry in tree)
    if not isinstance(tree, dict):
        return tree
    kind = tree.get("type")
    if kind == "float":
        return float(tree["value"])
    if kind == "array":
        array = read_array(tree)
        if not tree["device"]:
            return array
        # A model that is loaded inside a traced function is still a constant.
        with jax.core.eval_context():
            return jax.device_put(array)
    if kind not in schema:
        raise ValueError(f"the format has no node of type {kind!r}")
    build, fields, optional = schema[kind]
    tree = dict.fromkeys(optional) | tree
    if odd := set(tree) ^ {"type", *fields}:
        raise ValueError(f"its {kind} node lacks or adds the fields {sorted(odd)}")
    return build(**{fields[name]: from_tree(tree[name], schema, read_array) for name in fields})


def _refusal(value: Any, path: str) -> str:
    if hasattr(value, "dictionary"):
        return (
            "A model with ExtendedDMD cannot be saved: its dictionary is your function, and a "
            "model file holds no code. Fit with KernelDMD, whose kernel='polynomial' stands for a "
            "dictionary of monomials, or save the Snapshots and fit again."
        )
    return (
        f"The model cannot be saved: {path} is a {type(value).__name__}, and a model file holds "
        "only numbers and jaxdmd's own classes, no code. Fit with a built-in variant, or save the "
        "Snapshots and fit again."
    )
