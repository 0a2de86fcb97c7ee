"""A model packed as an FMI 2.0 unit for co-simulation."""

import html
import zipfile
from pathlib import Path

from ..model import Model
from ..storage.atomic import atomic_path
from .c_files import identifier
from .fmu_binaries import binaries_of
from .fmu_description import description
from .fmu_sources import sources_of
from .fmu_variables import variables_of, writable
from .program import Form, program_of

# Importers list every variable, and the constants are compiled four times.
FMU = Form("an FMU", 10**4, 2 * 10**6)
# Importers unpack into deep folders, and Windows limits the length of a path.
_LONGEST_NAME = 48


def write_fmu(model: Model, path: Path) -> None:
    program, name = program_of(model, FMU), identifier(path.stem)[:_LONGEST_NAME]
    variables = variables_of(program)
    sources = sources_of(program, variables, name)
    contents: dict[str, str | bytes] = {
        "modelDescription.xml": description(model, variables, name, sources.guid, sources.compiled),
        "documentation/index.html": _documentation(model, name),
        **{f"sources/{file}": text for file, text in sources.files.items()},
        **{f"binaries/{file}": code for file, code in binaries_of(sources, name).items()},
    }
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for member, content in contents.items():
            entry = zipfile.ZipInfo(member)
            entry.external_attr = (0o100755 if member.startswith("binaries/") else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def _documentation(model: Model, name: str) -> str:
    printout = html.escape("\n".join(map(writable, repr(model).split("\n"))))
    return (
        f'<!doctype html>\n<meta charset="utf-8">\n<title>{name}</title>\n<pre>{printout}</pre>\n'
    )
