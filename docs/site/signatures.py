"""Signatures for the reference. Griffe reads the source alone, in which an Equinox module shows
no constructor."""

import dataclasses
import inspect
import pkgutil
import re

import griffe

import jaxdmd

PUBLIC = {*jaxdmd.__all__, *jaxdmd.systems.__all__}
SEVERAL_NAMES = re.compile(r"^ +\w+(, \w+)+:", re.MULTILINE)


class Signatures(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_) -> None:
        doc = cls.docstring
        # A class that describes its attributes is a result, which no user constructs.
        if cls.name not in PUBLIC or "Attributes:" in doc.value:
            cls.members.pop("__init__", None)
        elif "__init__" not in cls.members:
            value = pkgutil.resolve_name(cls.path)
            if dataclasses.is_dataclass(value):
                init = griffe.Function("__init__", parameters=parameters(value))
                cls.set_member("__init__", init)
        if doc:
            # After a plain space, Griffe would take the second name for the first one's type.
            doc.value = SEVERAL_NAMES.sub(lambda names: names[0].replace(", ", ",\xa0"), doc.value)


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
