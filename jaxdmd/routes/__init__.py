"""The ways from cleaned runs to a prediction, one a file, behind the contract in `contract.py`."""

from .contract import AbstractRoute
from .modal import Modal
from .pooled.route import Pooled
from .tables.forecast_first import ForecastFirst
from .tables.interpolate_first import InterpolateFirst

# The cheapest query first.
ROUTES: dict[str, type[AbstractRoute]] = {
    route.predictor.route: route for route in (ForecastFirst, Modal, Pooled, InterpolateFirst)
}
