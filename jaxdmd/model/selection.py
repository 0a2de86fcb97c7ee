"""A model of a few channels, without what only the others need."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..dmd import AbstractDMD
from ..encoding.decoder import Decoder
from ..numerics.backend import Array
from ..routes.aligned.narrowing import in_channels, in_span
from ..routes.aligned.predictor import ClockedPredictor
from ..routes.aligned.uncertainty import AlignedUncertainty
from ..uncertainty.estimate import AbstractUncertainty
from ..utils.checks import is_traced
from .outline import Outline
from .surrogate import Surrogate

# Channels take the place of the coordinates where those are at least this many times as many.
_GAIN = 2


class Selection(NamedTuple):
    """The parts of a model whose decoder gives the selected channels."""

    surrogate: Surrogate
    uncertainty: AbstractUncertainty | None
    outline: Outline | None

    def narrowed(self, params: Float[Array, "run param"], dmd: AbstractDMD | None) -> "Selection":
        """`dmd` is the variant for the spectrum, if the model has one."""
        predictor, decoder = self.surrogate.predictor, self.surrogate.decoder
        few = decoder.is_product and _GAIN * decoder.channels <= len(decoder.matrix)
        known = isinstance(self.uncertainty, AlignedUncertainty | None)
        if not (few and known and isinstance(predictor, ClockedPredictor)):
            return self
        if is_traced(self, params, dmd):
            return self._in_channels(dmd is not None) or self
        on_host = jax.tree.map(np.asarray, self)
        narrow = on_host._in_channels(dmd is not None) or on_host._in_span()
        if narrow.outline is not None and dmd is not None:
            narrow = narrow._replace(outline=narrow.outline.narrowed(np.asarray(params), dmd))
        return narrow._placed_like(self.surrogate.bounds)

    def _in_channels(self, has_spectrum: bool) -> "Selection | None":
        """None if the route needs its own coordinates."""
        surrogate, uncertainty, outline = self
        whole, matrix = surrogate.predictor, surrogate.decoder.matrix
        if (predictor := whole.decoded(matrix)) is None:
            return None
        if isinstance(uncertainty, AlignedUncertainty):
            errors = in_channels(uncertainty.errors, matrix)
            uncertainty = dataclasses.replace(uncertainty, errors=errors)
        if has_spectrum and outline is None and isinstance(whole, ClockedPredictor):
            outline = Outline(whole, matrix)
        decoder = Decoder(np.eye(matrix.shape[1], dtype=matrix.dtype), kept=surrogate.decoder.kept)
        surrogate = dataclasses.replace(surrogate, predictor=predictor, decoder=decoder)
        return Selection(surrogate, uncertainty, outline)

    def _in_span(self) -> "Selection":
        """Keeps the coordinates, and of the errors only what the channels show."""
        if not isinstance(uncertainty := self.uncertainty, AlignedUncertainty):
            return self
        errors = in_span(uncertainty.errors, np.asarray(self.surrogate.decoder.matrix))
        return self._replace(uncertainty=dataclasses.replace(uncertainty, errors=errors))

    def _placed_like(self, example: Array) -> "Selection":
        place = example.sharding if isinstance(example, jax.Array) and example.committed else None
        with jax.core.eval_context():
            return jax.device_put(self, place)
