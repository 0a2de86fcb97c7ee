"""Signatures for the reference. Griffe reads the source alone, in which an Equinox module shows
no constructor."""

import inspect
import pkgutil

import griffe


class Signatures(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_) -> None:
        own = cls.members.get("__init__")
        if cls.docstring is None or (own and own.lineno):
            return
        cls.members.pop("__init__", None)
        value = pkgutil.resolve_name(cls.path)
        # A class that describes its attributes is a result, which no user constructs.
        if "Attributes:" not in cls.docstring.value and inspect.isfunction(value.__init__):
            cls.set_member("__init__", griffe.Function("__init__", parameters=parameters(value)))


def parameters(value: type) -> griffe.Parameters:
    return griffe.Parameters(
        *(
            griffe.Parameter(name, kind=griffe.ParameterKind[x.kind.name.lower()], default=shown(x))
            for name, x in inspect.signature(value).parameters.items()
            if not name.startswith("_")
        )
    )


def shown(parameter: inspect.Parameter) -> str | None:
    default = parameter.default
    return None if default is parameter.empty else getattr(default, "__name__", repr(default))
