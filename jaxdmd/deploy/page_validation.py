"""What a page shows of the test runs."""

from typing import Any

import numpy as np

from ..studies.comparison import Comparison, Parity
from ..utils.formatting import counted

_HEAD = "field", "error", "estimate", "within 2σ", "rms", "largest", "worst run"


def validation(comparison: Comparison) -> dict[str, Any]:
    names, shown = comparison.field_names, comparison._shown()
    more = len(names) - len(shown)
    notes = [f"{counted(more, 'more field')}, with smaller errors"] * (more > 0)
    return {
        "runs": counted(len(comparison.run_names), "run"),
        "head": _HEAD,
        "rows": [comparison._row(field) for field in shown],
        "notes": [*notes, *comparison.notes],
        "parity": [{"name": names[x], **_points(comparison.parity[x])} for x in shown],
    }


def _points(sample: Parity) -> dict[str, Any]:
    truth, prediction, _, beyond = sample._points()
    kept = np.isfinite(truth) & np.isfinite(prediction)
    return {"truth": truth[kept], "prediction": prediction[kept], "beyond": beyond[kept]}
