"""The ways from runs to a prediction, behind the contract in `contract.py`."""

from .contract import AbstractRoute
from .driven.route import Driven
from .modal import Modal
from .pooled.continuous import Continuous
from .pooled.route import Pooled
from .tables.forecast_first import ForecastFirst
from .tables.interpolate_first import InterpolateFirst

# The cheapest query first.
ROUTES: list[type[AbstractRoute]] = [
    ForecastFirst,
    Modal,
    Continuous,
    Pooled,
    Driven,
    InterpolateFirst,
]
