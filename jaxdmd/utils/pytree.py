"""Pytrees that are cheap to call: plain frozen dataclasses, for internal parts.

An `equinox.Module` builds a module at each method call, which costs more than the small
matrices here do.
"""

import dataclasses
import types
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

import equinox as eqx
import jax

Class = TypeVar("Class", bound=type)
_METHODS: dict[Any, Any] = {}


def static(**options: Any) -> Any:
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: Class) -> Class:
    jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))
    return cls


class Module(eqx.Module):
    """For public classes. Only their public methods are modules, which a user may pass to `jit`."""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            found = object.__getattribute__(self, name)
            if type(found) is not types.MethodType or name[0] == "_" or found.__self__ is not self:
                return found
            # Equinox checks each method as it builds it. One of the same structure needs no check.
            if (structure := _METHODS.get(found.__func__)) is None:
                method = super().__getattribute__(name)
                structure = jax.tree.structure(method, is_leaf=lambda node: node is self)
                _METHODS[found.__func__] = structure
            return structure.unflatten([self])
