"""A model's printout, taken apart."""

import re

from jaxdmd.model.printout import _LABEL_WIDTH


def rows_of(model):
    """Each label with its text, in which wrapped lines are joined again."""
    rows = re.split(r"\n  (?=\S)", repr(model))[1:]
    return [(row[:_LABEL_WIDTH].strip(), " ".join(row[_LABEL_WIDTH:].split())) for row in rows]


def shown(model, label):
    return "\n".join(text for own, text in rows_of(model) if own == label)
