"""A program as one web page that needs no network."""

import html
import json
from importlib import metadata
from pathlib import Path
from typing import Any

from ..data.snapshots import Snapshots
from ..model import Model
from ..storage.atomic import atomic_path
from ..studies.comparison import Comparison
from ..studies.validation import validate
from ..uncertainty.report import UNTRUSTED
from .emitter import JAVASCRIPT
from .page_inputs import inputs
from .page_outputs import outputs
from .page_validation import validation
from .program import MEANINGS, Form, Program, program_of
from .template_files import filled, template_text

# Beyond these, a map lags behind its slider.
PAGE = Form("a page", 50_000, 3 * 10**6)
# The files of `templates/page`, each after those that it uses.
_SCRIPTS = (
    "dom numbers machine courses survey quantities table slider controls axes chart colours "
    "raster map curves fields verdict validation explorer"
)


def write_page(model: Model, path: Path, test: Snapshots | None) -> None:
    if test is not None and not isinstance(test, Snapshots):
        raise TypeError(
            f"test is a {type(test).__name__}. Give the result of jaxdmd.Snapshots or jaxdmd.read."
        )
    program = program_of(model, PAGE)
    text = page_text(program, path.stem, None if test is None else validate(model, test))
    with atomic_path(path) as page:
        page.write_text(text, encoding="utf-8", errors="replace")


def page_text(program: Program, title: str, comparison: Comparison | None = None) -> str:
    tested = None if comparison is None else validation(comparison)
    return filled(
        "page/page.html",
        title=html.escape(title),
        version=metadata.version("jaxdmd"),
        style=template_text("page/page.css"),
        description=_as_json(_description(program) | {"validation": tested}),
        code=JAVASCRIPT.source(program.listing),
        scripts="\n".join(template_text(f"page/{name}.js") for name in _SCRIPTS.split()),
    )


def _description(program: Program) -> dict[str, Any]:
    """All that the scripts know of the model, beside its functions."""
    listing = program.listing
    return {
        "memory": listing.memory,
        "ports": {name: port._asdict() for name, port in listing.ports.items()},
        "statuses": {status.name: status.value for status in MEANINGS},
        "meanings": {status.value: text for status, text in MEANINGS.items()},
        "untrusted": UNTRUSTED,
        "printout": repr(program.model),
        **inputs(program),
        **outputs(program),
    }


def _as_json(value: Any) -> str:
    """With no "<", since a name could end the script's element or open a comment."""
    text = json.dumps(
        value, default=lambda array: array.tolist(), allow_nan=False, separators=(",", ":")
    )
    return text.replace("<", "\\u003c")
