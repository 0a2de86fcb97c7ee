"""A loop that runs a user's simulator where the model needs it."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from .. import fitting
from ..data.masking import as_numpy, decoded
from ..data.screening import Screen
from ..data.snapshots import Snapshots
from ..model import Model
from ..utils.checks import require_positive, whole_number
from ..utils.formatting import percent
from ..utils.progress import progress_bar
from ..utils.warnings import warn
from . import display
from .box import Bounds, checked_model, free_box
from .suggestion import choose, require_undriven

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# So many failures in a row mean a broken simulator, not a bad corner of the range.
_MOST_FAILURES = 5
# The tolerance must hold for this many successive new runs for each parameter, and two more.
_CONFIRMATIONS = 2


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Refinement(display.Result):
    """The result of `refine`.

    Attributes:
        model: the last that was fitted. After an interruption or a failed fit it may lack the
            newest runs.
        data: the given runs, then every finished one. Pass it to `refine` to go on.
        errors: of each new run in `model`, as predicted from the other runs when it was added,
            relative to its variation in time, or to that between steady runs.
        failures: the point and the exception of each run that failed.
        status: why the loop ended: "tolerance", "budget", "interrupted", "simulator failed" or
            "fit failed".
    """

    model: Model
    data: Snapshots
    errors: Float[np.ndarray, " new"]
    failures: tuple[tuple[Float[np.ndarray, " param"], Exception], ...]
    status: str

    def __repr__(self) -> str:
        latest = ", ".join(percent(error, 2) for error in self.errors[-4:])
        rows = [("ended by", self.status), ("latest errors", latest or "none")]
        rows += [("failed", f"{mu.tolist()}: {error!r}") for mu, error in self.failures[:5]]
        head = f"Refinement to {len(self.data)} runs, with {len(self.failures)} failure(s)"
        return display.table(head, rows)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The error of each new run before it was added."""
        from matplotlib.ticker import MaxNLocator

        ax = display.axes(ax, xlabel="run", ylabel="error of the new run", yscale="log")
        ax.plot(len(self.model.params) - np.arange(len(self.errors))[::-1], self.errors, "o-")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return ax


def refine(
    simulate: Callable[[np.ndarray], Any],
    data: Snapshots,
    *,
    budget: int,
    tolerance: float | None = None,
    batch: int = 1,
    bounds: Bounds | None = None,
    fit: Callable[[Snapshots], Model] = fitting.fit,
    seed: int = 0,
    progress: bool | None = None,
) -> Refinement:
    """Fit, `suggest`, simulate, and again, until the tolerance or the budget is reached.

    No finished run is lost. A run that raises, or returns NaN or a wrong shape, is recorded and
    its surroundings are avoided. Ctrl-C, five failures in a row or a failing fit end the loop with
    a warning, and it returns what it has.

    Args:
        simulate: takes one point, `(d,)`. Returns the states `(time, channel)` at `data.times`,
            or a tuple `(times, states)`. For steady runs it returns `(channel,)`, or a number.
        data: the first runs, at least two. The corners of the range are a good start.
        budget: the most calls of `simulate`, failed ones included.
        tolerance: stop once `2 d + 2` successive new runs were predicted this well before they
            were added, relative to their variation in time. The forecast is not judged.
        batch: the number of runs between fits.
        bounds: as for `suggest`; by default the range of `data`.
        fit: makes each model, such as `lambda data: jaxdmd.fit(data, "end")`. Give `until`
            and `limits` here.
        progress: show a progress bar; by default on a terminal only.
    """
    budget, batch = whole_number("budget", budget, 0), whole_number("batch", batch)
    require_positive("tolerance", tolerance)
    if not callable(simulate) or not isinstance(data, Snapshots):
        raise TypeError("Give the simulator, a function of one point, and then a jaxdmd.Snapshots.")
    require_undriven(data._is_driven)
    model, raised = _fitted(fit, data)
    box = free_box(model, bounds)
    limits, needed = np.array([box.low, box.high]), _CONFIRMATIONS * box.dimension + 2
    errors: list[float] = []
    failures: list[tuple[np.ndarray, Exception]] = []
    calls, streak, status, cause = 0, 0, "budget", ""
    bar = progress_bar(None, "Refining", progress, budget)
    try:
        while calls < budget and status == "budget":
            failed = np.array([mu for mu, _ in failures]).reshape(-1, len(box.low))
            count = min(batch, budget - calls)
            # The box is made anew, as each fit chooses its own scales.
            for mu in choose(model, free_box(model, limits), count, failed, failed, seed + calls):
                calls += 1
                try:
                    data, streak = _with_run(data, mu, simulate(mu.copy())), 0
                except Exception as error:
                    failures.append((mu, error))
                    streak += 1
                bar.update()
                if streak == _MOST_FAILURES:
                    status = "simulator failed"
                    break
            if (known := len(model.params)) == len(data):
                continue
            try:
                model, raised = _fitted(fit, data)
            except Exception as error:
                status, cause = "fit failed", f" with {error!r}"
                break
            errors += model.validation.leave_one_out[known:]  # type: ignore[union-attr]
            if (
                tolerance
                and len(errors) >= needed
                and max(errors[-max(needed, count) :]) <= tolerance
            ):
                status = "tolerance"
    except (KeyboardInterrupt, SystemExit):
        status = "interrupted"
    finally:
        bar.close()

    for warning in raised:
        warn(str(warning.message), warning.category)
    if failures:
        mu, first = failures[0]
        warn(f"{len(failures)} run(s) failed, first at {mu.tolist()} with {first!r}: see failures.")
    if status != "tolerance" and (status != "budget" or tolerance):
        reason = "budget spent before the tolerance was met" if status == "budget" else status
        warn(f"refine stopped early: {reason}{cause}. To go on, pass it the result's data.")
    return Refinement(model, data, np.array(errors), tuple(failures), status)


def _fitted(
    fit: Callable[[Snapshots], Model], data: Snapshots
) -> tuple[Model, list[warnings.WarningMessage]]:
    """Early models are poor by design, so their warnings are held back."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fit(data)
    model = checked_model(model)
    if not np.array_equal(model.params, data.params):
        raise ValueError("fit returned a model of other runs. Fit the data that it is given.")
    return model, caught


def _with_run(data: Snapshots, mu: Float[np.ndarray, " param"], result: Any) -> Snapshots:
    """`Snapshots` checks the new run, and its error says what is wrong with it."""
    if data.steady:
        # A tuple holds a few results, unless it is (None, states).
        paired = isinstance(result, tuple) and len(result) == 2 and result[0] is None
        times, states = None, result[1] if paired else result
    elif isinstance(result, tuple):
        times, states = result
    elif isinstance(data.times, tuple):
        raise ValueError("The runs have their own times, so simulate must return (times, states).")
    else:
        times, states = data.times, result
    runs = range(len(data))
    known = (data.run_states(run)[0] if data.steady else data.states[run] for run in runs)
    # Copies, since a simulator may write each run into the same arrays.
    new = np.array(as_numpy(decoded(states) if hasattr(states, "dtype") else states))
    extended = Snapshots(
        np.vstack([data.params, mu]),
        None if data.steady else [*map(data.run_times, runs), np.array(times)],
        [*known, np.atleast_1d(new)],
        fields=data.fields,
        param_names=data.param_names,
        channel_names=data.channel_names,
        notes=data.notes,
    )
    if not data._in_memory(0):
        # `Snapshots` compares only the runs in memory with each other.
        screen = Screen(extended)
        screen.check(0, 0, data.run_states(0, slice(1)))
        screen.check(len(data), 0, extended.run_states(len(data)))
    extended._geometry = data._geometry
    return extended
