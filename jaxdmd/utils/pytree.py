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
            is_public_method = type(found) is types.MethodType and name[0] != "_"
            return super().__getattribute__(name) if is_public_method else found
