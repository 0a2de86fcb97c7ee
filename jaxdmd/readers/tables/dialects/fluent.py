"""Fluent's report files, whose names stand in one pair of brackets."""

import re

from ...options import Options
from ..text import Line
from .rewritten import Rewritten, marked

_NAMES = re.compile(r'\s*\((".*")\)[\s,;]*$')


def rewrite(lines: list[Line], where: str, options: Options) -> Rewritten | None:
    if (header := marked(lines, _NAMES)) is None:
        return None
    body = (line for line in lines if line[0] >= header[0])
    return Rewritten([(n, match[1] if (match := _NAMES.match(text)) else text) for n, text in body])
