"""The warnings of a driven query, from what its simulation found."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..routes.driven.guard import KINDS, LEFT
from ..routes.driven.stage import poor_model
from ..routes.driven.surrogate import Findings, Scenario
from ..routes.driven.uncertainty import NOISE_RANGE
from ..uncertainty.report import UNTRUSTED
from ..utils.formatting import percent
from ..utils.warnings import AccuracyWarning, ExtrapolationWarning, warn
from .surrogate import within

# Shares that are worth a warning: of the variation, and of a control's range.
_UNEXPLAINED, _UNRESOLVED = 0.1, 0.03


def warn_of(
    model: Any, points: Float[np.ndarray, "point param"], scenario: Scenario, findings: Findings
) -> None:
    """One warning for each cause, about the first point that it concerns."""
    findings = jax.tree.map(np.atleast_1d, jax.device_get(findings))
    for concerned, message, category in _causes(model, points, scenario, findings):
        for row in np.flatnonzero(concerned)[:1]:
            others = f" This concerns {concerned.sum()} of {len(points)} points, first point {row}."
            own = jax.tree.map(lambda x, row=row: x[row], findings)
            warn(message(own) + others * (len(points) > 1), category)


def _causes(model: Any, points: np.ndarray, scenario: Scenario, found: Findings) -> Iterator[Any]:
    surrogate, uncertainty = model._surrogate, model._uncertainty

    def left(own: Findings) -> str:
        kind, control = np.asarray(surrogate.guard.kinds)[own.axis].tolist()
        name = repr(model.control_names[control]) if model.control_names else control
        return (
            f"At t = {own.left_at:.6g} {KINDS[kind].format(name)} far beyond what the runs showed, "
            "so the prediction is a guess from there on, and may diverge. See error_estimate, and "
            "add runs that are driven like this one."
        )

    yield ~(found.reach <= LEFT), left, ExtrapolationWarning
    if uncertainty.gaps:
        gaps = jax.device_get(uncertainty.gaps)
        off = np.any([gap.contain(points) for gap in gaps], axis=0)
        yield (
            off & within(np.asarray(model.bounds), points),
            lambda _: (
                "mu lies where the design has no runs: they never varied the parameters in "
                "this combination, so the prediction is a guess. Add runs there."
            ),
            ExtrapolationWarning,
        )
    yield (
        np.full(len(points), not uncertainty.expected <= UNTRUSTED),
        lambda _: poor_model(uncertainty.expected),
        AccuracyWarning,
    )
    yield (
        (found.disagreement > UNTRUSTED) & (found.reach <= LEFT),
        lambda own: (
            f"Models that fit the runs about equally well differ here by "
            f"{percent(own.disagreement, 2)} of the variation. See error_estimate, and add runs "
            "that are driven like this one."
        ),
        AccuracyWarning,
    )
    yield (
        found.unexplained > max(_UNEXPLAINED, NOISE_RANGE * uncertainty.scatter),
        lambda own: (
            "The model cannot start from initial: it misses it by at least "
            f"{percent(min(own.unexplained, 1), 2)} of the runs' variation, as no run had such a "
            "state or showed its effect. Add runs that start like this one."
        ),
        ExtrapolationWarning,
    )
    yield (
        (scenario.known < uncertainty.delays)
        & (uncertainty.unsettled | (found.novelty > UNTRUSTED)),
        lambda _: (
            f"The system has hidden states, which {uncertainty.delays} states at steps of "
            f"{surrogate.step:g} would show, so it is taken to start at rest. Give more states as "
            "initial, of shape (h, n), or see error_estimate for how long that matters."
        ),
        AccuracyWarning,
    )
    scattered = uncertainty.start_scatter > max(_UNEXPLAINED, NOISE_RANGE * uncertainty.scatter)
    yield (
        np.full(len(points), scattered and scenario.initial is None),
        lambda _: (
            "The runs began in states that do not follow from their parameters, so this one "
            "starts from a blend of them. Give its first state as initial."
        ),
        AccuracyWarning,
    )
    yield (
        found.unresolved > _UNRESOLVED,
        lambda own: (
            f"The controls change between the model's steps of {surrogate.step:g}, which "
            f"miss {percent(own.unresolved, 2)} of their range. Fit runs with a finer step."
        ),
        AccuracyWarning,
    )
