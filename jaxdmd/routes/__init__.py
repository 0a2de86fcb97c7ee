"""The ways from cleaned runs to a prediction, one a file, behind the contract in `contract.py`."""

from .contract import AbstractRoute
from .forecast_first import ForecastFirst
from .interpolate_first import InterpolateFirst
from .modal import Modal
from .pooled import Pooled

# The cheapest query first.
ROUTES: dict[str, type[AbstractRoute]] = {
    route.predictor.route: route for route in (ForecastFirst, Modal, Pooled, InterpolateFirst)
}
