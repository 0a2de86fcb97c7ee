"""The arrays in a file by their paths, and finding one by its name."""

import re
from typing import Any

from ..options import OR_STEADY, listing, plain
from .limits import require_few
from .stored import Stored, Variable, as_list, unreadable

# The names that need no option.
USUAL = {
    "params": ["params", "parameters"],
    "times": ["times", "time", "t"],
    "states": ["states", "snapshots"],
}
_NUMBERED = re.compile(r"(\D*?)[_ -]?(\d+)")
_MIXED = unreadable("has parts that differ in kind. Give it one array for every run.")
# More would bury the error that they are added to.
_MOST_DEFECTS = 3


def flattened(tree: dict[str, Any], where: str = "The file") -> dict[str, Variable]:
    """Variables by path. Cells, struct arrays and numbered names give one array a run."""
    members = {name: _leaves(node, where) for name, node in tree.items()}
    series = {}
    for stem, names in _series(tree).items():
        # To pass on what is mixed already would double the paths at each level of numbered names.
        first = {path: x for path, x in members[names[0]].items() if x is not _MIXED}
        series[stem] = _by_run([first, *(members[name] for name in names[1:])])
    parts = series | members
    require_few(sum(map(len, parts.values())), where)
    return {
        f"{name}/{rest}".strip("/"): variable
        for name, leaves in parts.items()
        for rest, variable in leaves.items()
    }


def _leaves(node: Any, where: str) -> dict[str, Variable]:
    if isinstance(node, Stored):
        return {"": node}
    if isinstance(node, dict):
        return flattened(node, where)
    return _by_run([_leaves(item, where) for item in node])


def _by_run(runs: list[dict[str, Any]]) -> dict[str, Variable]:
    """A run that cannot be opened passes its defect to every variable that the others have."""

    def joined(name: str) -> Variable:
        parts = [run.get(name) or _hiding(run, name) for run in runs]
        return parts if all(isinstance(part, Stored) for part in parts) else _MIXED

    opened = (run for run in runs if not _hiding(run, ""))
    return {name: joined(name) for name in next(opened, runs[0] if runs else ())}


def _hiding(variables: dict[str, Any], path: str) -> Any:
    """The defect behind which a path lies, if any."""
    steps = path.split("/")
    above = (variables.get("/".join(steps[:depth])) for depth in range(len(steps)))
    return next((each for each in above if isinstance(each, Stored) and each.hides), None)


def _series(tree: dict[str, Any]) -> dict[str, list[str]]:
    series: dict[str, list[tuple[int, str]]] = {}
    for name in tree:
        if match := _NUMBERED.fullmatch(name):
            series.setdefault(match[1], []).append((int(match[2]), name))
    return {
        stem: [name for _, name in sorted(members)]
        for stem, members in series.items()
        if len(members) > 1
    }


def look_up(
    variables: dict[str, Variable], names: list[Any], option: str, where: str
) -> str | None:
    """The path of the variable that has the first of these names, at any depth."""
    for name in map(str, names):
        for spelling in (str, plain) if len(name) > 1 else (str,):
            wanted = spelling(name.replace(".", "/").strip("/"))
            paths = {path: spelling(path.replace(".", "/")) for path in variables}
            found = [path for path, text in paths.items() if text == wanted]
            found = found or [path for path, text in paths.items() if text.endswith(f"/{wanted}")]
            # The members of a numbered series are in its list already.
            lists = [path for path in found if isinstance(variables[path], list)]
            listed = {id(member) for path in lists for member in as_list(variables[path])}
            found = [path for path in found if id(variables[path]) not in listed]
            if len(found) > 1:
                raise ValueError(f"{where} holds {listing(found)}. Choose one with {option}=.")
            if found:
                return found[0]
    return None


def find(
    variables: dict[str, Variable], names: list[Any], option: str, where: str, notes: list[str]
) -> tuple[str, Variable]:
    """Like `look_up`, for a variable that must be there. Its name may carry the run's number."""
    if (found := look_up(variables, names, option, where)) is not None:
        return found, variables[found]
    bare: dict[str, Variable] = {
        path.removesuffix(match[0]) + match[1]: variable
        for path, variable in variables.items()
        if (match := _NUMBERED.fullmatch(path.rpartition("/")[2]))
        # A single number such as t0 is a setting.
        and isinstance(variable, Stored)
        and max(variable.shape, default=0) > 1
    }
    if (found := look_up(bare, names, option, where)) is not None:
        notes.append(f"The variable called {found!r} with a number after it gave the {option}.")
        return found, bare[found]
    others = f", or give time_step=. {OR_STEADY}" if option == "times" else "."
    raise ValueError(
        f"{where} has no variable {names[0]!r}. {contents(variables)} Name the right one with "
        f"{option}={others}{defects(variables)}"
    )


def find_all(
    variables: dict[str, Variable], where: str, notes: list[str], option: str, keys: Any
) -> list[tuple[str, Variable]]:
    """The variables that an option names, or else the one with its usual name."""
    choices = [[key] for key in keys] if keys else [USUAL[option]]
    return [find(variables, names, option, where, notes) for names in choices]


def contents(variables: dict[str, Variable]) -> str:
    held = [f"{path}{_described(variable)}" for path, variable in variables.items()]
    return f"It holds {listing(held) or 'no arrays'}."


def defects(variables: dict[str, Variable]) -> str:
    """What the user is looking for may be in something that cannot be read."""
    found = {
        each.defect: path
        for path, each in reversed(variables.items())
        if isinstance(each, Stored) and (each.hides or each.remarkable)
    }
    return "".join(f" {path!r} {defect}" for defect, path in [*found.items()][-_MOST_DEFECTS:])


def hidden(variables: dict[str, Variable]) -> list[str]:
    """Notes on the parts of a file that could not be searched."""
    found = [(path, x.defect) for path, x in variables.items() if isinstance(x, Stored) and x.hides]
    return [f"{path!r} was left out. It {defect}" for path, defect in found[:_MOST_DEFECTS]]


def _described(variable: Variable) -> str:
    if isinstance(variable, list):
        return f" ({len(variable)} arrays)"
    if variable.rows:
        return f" ({len(variable.rows)} x {len(variable.rows[0])} cells)"
    return "" if variable.defect else f" {variable.shape}"
