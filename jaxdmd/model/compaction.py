"""Keeping a fitted model's file near the size of its runs."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Float

from ..encoding.basis import Reduced
from ..routes.aligned.narrowing import coarsened
from ..routes.aligned.predictor import ClockedPredictor
from ..routes.aligned.uncertainty import AlignedUncertainty
from ..routes.contract import Fitted

# A part is rounded if it takes more than this share of the runs, and more than these bytes.
_SHARE, _SMALL = 0.5, 2**17


def compacted(
    fitted: Fitted, reduced: Reduced, params: Float[np.ndarray, "run param"], tolerance: float
) -> Fitted:
    """A large predictor is rounded within the basis's `tolerance`, and large samples of errors to a
    few bits. That is done to the model and not to its file, so that both give the same answers."""
    predictor, uncertainty = fitted.predictor, fitted.uncertainty
    room = max(_SHARE * sum(map(len, reduced.runs)) * reduced.decoder[0].nbytes, _SMALL)
    if isinstance(predictor, ClockedPredictor) and _bytes(predictor) > room:
        predictor = predictor.rounded(tolerance, params)
    if isinstance(uncertainty, AlignedUncertainty) and _bytes(uncertainty.errors.samples) > room:
        errors = coarsened(uncertainty.errors, np.asarray(fitted.decoder.matrix))
        uncertainty = dataclasses.replace(uncertainty, errors=errors)
    return fitted._replace(predictor=predictor, uncertainty=uncertainty)


def _bytes(tree: object) -> int:
    return sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(tree))
