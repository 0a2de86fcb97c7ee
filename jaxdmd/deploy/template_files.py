"""The files of the folder `templates`."""

from importlib import resources
from string import Template


def template_text(path: str) -> str:
    return (resources.files(__package__) / "templates" / path).read_text(encoding="utf-8")


def filled(path: str, **values: object) -> str:
    """The file, with a value for each `$name` in it."""
    return Template(template_text(path)).substitute(values)
