"""Small parts of the runs that do not follow from their neighbours at all.

The RBF suits the large parts. Its power function then promises far too much for a small channel
that is as good as random from run to run, however badly that tests.
"""

import numpy as np

from ...numerics.backend import squared
from ...rbf import RBF
from ...rbf.design import likely_queries
from ...rbf.scaling import natural_scales
from ...uncertainty.report import UNTRUSTED
from .calibration import fewer_samples
from .candidate import Trained
from .errors import ErrorTerm, Kriging, RunErrors

# A term is added where the others give less than this share of such a part's variance.
_TOO_LITTLE = 0.1
_QUERIES = 32
# Such a part is forgotten within this share of the distance between runs.
_REACH = 0.3


def erratic_term(trained: Trained, errors: RunErrors) -> ErrorTerm | None:
    """None unless it matters to some channel. Noise has a term of its own."""
    cleaned, window = trained.cleaned, trained.alignment.typical_window
    params, spread = cleaned.runs.params, trained.table - trained.table.mean(axis=0)
    between = squared(spread[:, window]).mean(axis=(0, 1))
    missed = squared(trained.held_out(cleaned.runs.design.singles).residuals[:, window]).mean(
        axis=1
    )
    erratic, weights = np.median(missed, axis=0) > between, squared(cleaned.decoder)
    in_time = trained.table[:, window].var(axis=1).mean(axis=0)
    matters = (erratic * between) @ weights > UNTRUSTED**2 * np.maximum(between, in_time) @ weights
    if cleaned.noise_level or not matters.any():
        return None
    factors = np.median(errors.factors(likely_queries(params, _QUERIES)), axis=0)
    known = factors @ [squared(x.samples).sum(axis=0).mean(axis=0) for x in errors.between]
    if (known @ weights >= _TOO_LITTLE * (erratic * between) @ weights)[matters].all():
        return None
    shape = len(params) ** (1 / params.shape[1]) / _REACH
    narrow = RBF("gaussian", shape, scale=natural_scales(params))._cardinal(params)
    # The true run and the predicted one each have that variance.
    return ErrorTerm(
        Kriging(narrow, np.ones(len(params))), fewer_samples(2**0.5 * erratic * spread)
    )
