"""The form of a deployed model follows from the name of its file."""

import os
from pathlib import Path

from ..data.snapshots import Snapshots
from ..model import Model
from ..storage.atomic import writable_path
from ..utils.checks import is_traced, require_x64
from .c_files import write_c


def deploy(model: Model, path: str | os.PathLike[str], test: Snapshots | None) -> None:
    require_x64()
    path = Path(path).expanduser()
    if (suffix := path.suffix.lower()) not in (".c", ".fmu", ".html"):
        raise ValueError(f"{path} names no form of a model. End the name in .c, .fmu or .html.")
    if test is not None and suffix != ".html":
        raise ValueError("Only a page shows the test runs. Leave them out, or deploy to .html.")
    if is_traced(model):
        raise ValueError("A traced model has no values to write. Deploy it outside jit or grad.")
    writable_path(path)
    if suffix == ".c":
        write_c(model, path)
    elif suffix == ".fmu":
        from .fmu import write_fmu

        write_fmu(model, path)
    else:
        from .page import write_page

        write_page(model, path, test)
