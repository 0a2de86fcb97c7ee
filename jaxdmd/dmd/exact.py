"""DMD on the states themselves."""

from .base import AbstractDMD, Factored
from .stepper import Stepper


class ExactDMD(AbstractDMD):
    """Best linear one-step map on the leading singular vectors (Tu et al., 2014).

    With `X0 = U S V*` and `U* X1 V S^-1 w = lambda w`, a mode is `X1 V S^-1 w / lambda`.
    """

    def _stepper(self, factored: Factored) -> Stepper:
        return self._regress(factored, exact=True)


class ProjectedDMD(AbstractDMD):
    """The eigenvalues of `ExactDMD`, with the modes `U w` (Schmid, 2010)."""
