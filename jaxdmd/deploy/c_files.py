"""A program as a C99 source file and its header."""

import re
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..model import Model
from ..storage.atomic import atomic_path
from .emitter import C
from .emitter.statements import literal
from .program import MEANINGS, Form, Program, program_of
from .template_files import filled

# A compiler needs about a gigabyte for this many constants.
C_SOURCE = Form("a C file", 10**6, 5 * 10**6)


class CFiles(NamedTuple):
    source: str
    header: str


def write_c(model: Model, path: Path) -> None:
    header = path.with_suffix(".h")
    if header.name.lower() == "math.h" or re.search(r"""["'\\\x00-\x1f]|\?\?""", header.name):
        raise ValueError(f"C cannot include a file named {header.name!r}. Give another name.")
    if header.is_file() and b"written by jaxdmd" not in header.read_bytes()[:100]:
        raise FileExistsError(
            f"{header} would be replaced by the model's header, and is not one. Move it, or give "
            "another name."
        )
    files = c_files(program_of(model, C_SOURCE), identifier(path.stem), header.name)
    with atomic_path(path) as source, atomic_path(header) as declarations:
        source.write_text(files.source, encoding="utf-8")
        declarations.write_text(files.header, encoding="utf-8")


def identifier(stem: str) -> str:
    """The prefix of all names in C, from that of the file."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    # The source's own names begin with these.
    is_taken = name.lower() in ("run", "at")
    return name if name[:1].isalpha() and not is_taken else f"model_{name}".rstrip("_")


def string_literal(text: str) -> str:
    """Octal escapes end after three digits, and rule out trigraphs and comments."""
    plain = re.compile(rb"[\w .,:;()\[\]+=<>%^-]")
    raw = text.encode(errors="replace")
    parts = (chr(x) if plain.match(bytes([x])) else f"\\{x:03o}" for x in raw)
    return f'"{"".join(parts)}"'


def c_files(program: Program, name: str, header: str) -> CFiles:
    """`name` is an identifier, and `header` the name of that file."""
    listing, prefix = program.listing, name.upper()
    low, high = np.asarray(program.model.bounds).tolist()
    statuses = (f"    {prefix}_{x.name} = {x.value}, /* {text} */" for x, text in MEANINGS.items())
    places = (f"    AT_{port.upper()} = {x.first}," for port, x in listing.ports.items())
    names = {"param": program.params, "control": program.controls, "channel": program.channels}
    values = {
        "name": name,
        "NAME": prefix,
        "header": header,
        "version": metadata.version("jaxdmd"),
        "memory": listing.memory,
        "statuses": "\n".join(statuses),
        "places": "\n".join(places),
        "code": C.source(listing),
        "lower": ", ".join([*map(literal, low), "0.0"]),
        "upper": ", ".join([*map(literal, high), "0.0"]),
        **{port: x.size for port, x in listing.ports.items()},
        **{
            f"{x}_names": ",\n    ".join([*map(string_literal, own), "0"])
            for x, own in names.items()
        },
    }
    return CFiles(filled("model.c", **values), filled("model.h", **values))
