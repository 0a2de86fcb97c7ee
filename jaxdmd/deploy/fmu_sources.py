"""An FMU's C: the model's own files, and the standard's functions over them."""

import uuid
from importlib import metadata
from typing import NamedTuple

from .c_files import c_files, string_literal
from .emitter.statements import literal
from .fmu_variables import Variables
from .program import MEANINGS, Program, Status
from .template_files import filled

_PARTS = "fmu_types.c", "fmu_run.c", "fmu_functions.c"


class Sources(NamedTuple):
    files: dict[str, str]
    guid: str

    @property
    def compiled(self) -> list[str]:
        return [name for name in self.files if name.endswith(".c")]


def sources_of(program: Program, variables: Variables, identifier: str) -> Sources:
    name, predictor = f"{identifier}_model", program.model._surrogate.predictor
    own = c_files(program, name, f"{name}.h")
    settable = variables.time + variables.params + variables.controls + variables.initial
    values = {
        "name": name,
        "NAME": name.upper(),
        "version": metadata.version("jaxdmd"),
        "initial": len(variables.initial),
        "is_steady": int(program.model.steady),
        "is_driven": int(program.takes_initial),
        "sample_time": literal(predictor.time_step if program.controls else 0.0),  # type: ignore[attr-defined]
        "starts": ",\n    ".join(literal(float(x.start or 0)) for x in settable),
        "names": ",\n    ".join(_for_the_log(x.name) for x in settable),
        "switch": _for_the_log("".join(x.name for x in variables.switch)),
        "guess": string_literal(MEANINGS[Status.GUESS]),
        "untrusted": string_literal(MEANINGS[Status.UNTRUSTED]),
    }

    def wrapper(guid: str) -> str:
        return "\n".join(filled(part, guid=guid, **values) for part in _PARTS)

    # It changes with the code, so that no unit takes the saved state of another.
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, own.source + wrapper(''))}}}"
    files = {f"{identifier}.c": wrapper(guid), f"{name}.c": own.source, f"{name}.h": own.header}
    return Sources(files, guid)


def _for_the_log(name: str) -> str:
    """There, a single # begins a reference to a variable."""
    return string_literal(name.replace("#", "##"))
