"""Programs whose tables need more than the general rules. Each is rewritten as a plain table."""

from ...options import Options
from ..text import Line
from . import fluent, gamry, labview, ltspice, openfoam, oscilloscopes, transposed
from .rewritten import Rewritten

# Each gives None for the tables of others.
_DIALECTS = (
    openfoam.rewrite,
    fluent.rewrite,
    labview.rewrite,
    gamry.rewrite,
    ltspice.rewrite,
    oscilloscopes.rewrite_tektronix,
    oscilloscopes.rewrite_rigol,
    oscilloscopes.rewrite_rigol_without_counts,
    transposed.rewrite,
)


def as_plain_table(lines: list[Line], where: str, options: Options) -> Rewritten:
    found = (rewrite(lines, where, options) for rewrite in _DIALECTS)
    return next(filter(None, found), Rewritten(lines))
