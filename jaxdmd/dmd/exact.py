"""DMD on the states themselves."""

from typing import ClassVar

from .base import AbstractDMD


class ExactDMD(AbstractDMD):
    """Best linear one-step map on the leading singular vectors (Tu et al., 2014).

    With `X0 = U S V*` and `U* X1 V S^-1 w = lambda w`, a mode is `X1 V S^-1 w / lambda`.
    """

    _exact: ClassVar[bool] = True


class ProjectedDMD(AbstractDMD):
    """The eigenvalues of `ExactDMD`, with the modes `U w` (Schmid, 2010)."""
