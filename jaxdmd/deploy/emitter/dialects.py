"""The little in which a listing's C differs from its JavaScript."""

import base64
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .arithmetic import HELPERS, LIBRARY
from .listing import Listing
from .statements import Assignment, Statement, literal

# The characters of one function. A compiler's time grows faster than a function's length, and a
# browser does not optimise a long one at all.
_PART = 4000


class Dialect(NamedTuple):
    preamble: str
    integer: str
    real: str
    # Templates of a name, arguments and a body.
    helper: str
    function: str
    argument: str
    table: Callable[[np.ndarray], str]

    def source(self, listing: Listing) -> str:
        """It defines `run_NAME(w)` for each function, where `w` is the memory."""
        functions: list[str] = []
        for name, body in listing.functions.items():
            lines = list(self._lines(body, functions))
            functions.append(self._function(f"run_{name}", lines))
        text = "\n".join(functions)
        text = re.sub(r"\bINT\b", self.integer, re.sub(r"\bREAL\b", self.real, text))
        helpers = [
            self.helper.format(name, re.sub(r"\w+", self.argument, arguments), value)
            for name, (arguments, value) in HELPERS.items()
            if f"{name}(" in text
        ]
        table = [self.table(listing.constants)] * bool(len(listing.constants))
        return "\n".join([self.preamble, *table, *helpers, "", text])

    def _function(self, name: str, lines: list[str]) -> str:
        return self.function.format(name, "".join(f"    {line}\n" for line in lines))

    def _lines(self, body: list[Statement], functions: list[str]) -> Iterator[str]:
        part: list[str] = []
        for statement in body:
            if isinstance(statement, Assignment):
                part.append(statement.text)
            else:
                opening, inner = f"if ({statement.condition}) {{", []
                if statement.head is not None:
                    leave = f"if (!({statement.condition})) break;"
                    opening, inner = "for (;;) {", [*self._lines(statement.head, functions), leave]
                inner += self._lines(statement.body, functions)
                part += [opening, *(f"    {line}" for line in inner), "}"]
            if sum(map(len, part)) > _PART:
                functions.append(self._function(name := f"part{len(functions)}", part))
                part = []
                yield f"{name}(w);"
        yield from part


def _c_table(values: np.ndarray) -> str:
    numbers = [literal(value).strip("()") for value in values.tolist()]
    rows = (", ".join(numbers[first : first + 4]) for first in range(0, len(numbers), 4))
    return f"static const double k[{len(values)}] = {{\n    " + ",\n    ".join(rows) + "\n};"


def _javascript_table(values: np.ndarray) -> str:
    text = base64.b64encode(values.astype("<f8").tobytes()).decode()
    return f'const k = doubles("{text}");'


C = Dialect(
    "#include <math.h>\n\n#define WHOLE(x) ((int)(x))\n",
    "int",
    "double",
    "static double {}({}) {{ return {}; }}",
    "static void {}(double *w) {{\n{}}}\n",
    r"double \g<0>",
    _c_table,
)
JAVASCRIPT = Dialect(
    f"const {{ {', '.join(LIBRARY)}, pow, atan2, trunc, round }} = Math;\n"
    "const fabs = Math.abs, fmod = (a, b) => a % b, WHOLE = (x) => x | 0;\n"
    "const INFINITY = Infinity, NAN = NaN;\n"
    "function doubles(text) {\n"
    "    const raw = atob(text), bytes = new Uint8Array(raw.length);\n"
    "    for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);\n"
    "    return new Float64Array(bytes.buffer);\n"
    "}\n",
    "let",
    "let",
    "function {}({}) {{ return {}; }}",
    "function {}(w) {{\n{}}}\n",
    r"\g<0>",
    _javascript_table,
)
