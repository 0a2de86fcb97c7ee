"""Running one study: its reference solutions, each method's predictions, and timings."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import cast

import numpy as np
from jaxtyping import Float
from tqdm import tqdm

import jaxdmd
from jaxdmd import RBF, AbstractDMD, KernelDMD, Model, Snapshots
from jaxdmd.cli.paper_examples import Outputs, Study
from jaxdmd.utils.stopwatch import Timing, timed

from .cache import Training
from .search import ranking

PRINTED, MENDED = "As printed", "Mended"
PLAIN, GROUPED, TUNED = "`fit`, no fields", "`fit`, fields of the states", "`fit`, all fields"
PRINTED_RBF = RBF(shape=1 / 30, scale="none", degree=-1)
# The positions along the fibre at which limit cycles are drawn.
POSITIONS = (0.0, 0.1, 0.2, 0.4, 0.6, 1.0)

Probes = Float[np.ndarray, "point time probe"]


@dataclasses.dataclass(frozen=True)
class Costs:
    """`states` and `outputs` are of one query, and `window` of one that needs no forecast."""

    fit: Timing
    states: Timing
    outputs: Timing
    window: Timing | None


@dataclasses.dataclass(frozen=True)
class Attempt:
    settings: str
    outputs: Outputs
    probes: Probes
    warned: bool


@dataclasses.dataclass(frozen=True)
class Outcome:
    # The outputs of the training runs.
    trained_on: Outputs
    truth: Outputs
    probes: Probes
    attempts: dict[str, Attempt]
    ranking: list[tuple[float, AbstractDMD]]
    training_seconds: float
    cached_runs: int
    solve: Timing
    costs: dict[str, Costs]


def measure(study: Study, training: Training) -> Outcome:
    channels, data = _probe_channels(study), training.data
    truth, probes, solves = [], [], []
    for mu in tqdm(study.test_params, "Reference runs", disable=None, leave=False):
        states, timing = timed(study.system.simulate, mu, study.times(mu))
        truth.append(study.system.output(mu, study.times(mu), states))
        probes.append(np.asarray(states)[:, channels])
        solves.append(timing)

    attempts, costs, models = {}, {}, {}
    for label, fit in _methods(study).items():
        print(f"  {label}", flush=True)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", jaxdmd.AccuracyWarning)
            model, fitting = timed(fit, data)
        outputs, of_outputs = _queries(study, study.outputs_of(model), study.times)
        probed = _queries(study, model.select(channels), study.times)[0] if channels else outputs
        warned = any(issubclass(x.category, jaxdmd.AccuracyWarning) for x in caught)
        attempts[label] = Attempt(_settings(model), outputs, probed, warned)
        if label in (MENDED, TUNED):
            of_states = _typical([timed(model.predict, *x)[1] for x in _tests(study, study.times)])
            window = _window_cost(study, data, model) if label == MENDED else None
            costs[label], models[label] = Costs(fitting, of_states, of_outputs, window), model
    print("  Validating the mended settings", flush=True)
    return Outcome(
        np.array([data.run_states(run)[:, study.output_channels] for run in range(len(data))]),
        np.array(truth),
        np.array(probes),
        attempts,
        ranking(study, models[MENDED], models[TUNED]),
        training.seconds,
        training.cached,
        _typical(solves),
        costs,
    )


def _methods(study: Study) -> dict[str, Callable[[Snapshots], Model]]:
    """The self-tuned fit, and the paper's method from as printed to mended, a step at a time.

    The two that are timed go first, so that they find nothing compiled by the others.
    """
    printed = study.printed_dmd
    steps = {PRINTED: (PRINTED_RBF, printed)}
    if repr(printed) != repr(study.dmd):
        steps["RBF mended"] = (study.rbf, printed)
        if isinstance(printed, KernelDMD):
            steps["RBF mended, stabilised"] = (study.rbf, KernelDMD(stabilize=True))
        else:
            steps["RBF mended, affine"] = (study.rbf, dataclasses.replace(printed, affine=True))
    others = {
        label: functools.partial(study.fit_paper, rbf=rbf, dmd=dmd)
        for label, (rbf, dmd) in steps.items()
    }
    groupings = {PLAIN: {}}
    if max(study.output_channels) < study.system.size:
        # The outputs are states, so they need not be fields of their own.
        fields = study.system.fields.items()
        groupings[GROUPED] = {k: v for k, v in fields if k not in study.system.output_names}
    for label, fields in groupings.items():
        others[label] = functools.partial(_fit_with_fields, study, fields)
    return {TUNED: study.fit_tuned, MENDED: study.fit_paper, **others}


def _fit_with_fields(study: Study, fields: dict[str, slice], data: Snapshots) -> Model:
    return study.fit_tuned(Snapshots(data.params, data.times, data.states, fields=fields))


def _probe_channels(study: Study) -> list[int]:
    """`v` at `POSITIONS`, then `w`; none for the other systems."""
    system = study.system
    if not isinstance(system, jaxdmd.systems.FitzHughNagumo):
        return []
    nodes = [round(x / system.length * (system.nodes - 1)) for x in POSITIONS]
    return [*nodes, *(system.nodes + node for node in nodes)]


def _tests(study: Study, grid: Callable[[float], np.ndarray]) -> list[tuple[float, np.ndarray]]:
    return [(float(mu), grid(mu)) for mu in study.test_params]


def _queries(
    study: Study, model: Model, grid: Callable[[float], np.ndarray]
) -> tuple[Outputs, Timing]:
    values, timings = zip(*(timed(model.predict, *x) for x in _tests(study, grid)), strict=True)
    return np.array(values), _typical(list(timings))


def _window_cost(study: Study, data: Snapshots, model: Model) -> Timing:
    """The paper's "RBF prediction": a model that ends with the window runs no DMD."""
    ends = [study.window(mu)[-1] for mu in study.params]
    dmd = cast(AbstractDMD, model.dmd)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxdmd.AccuracyWarning)
        short = jaxdmd.fit_paper(data, ends, rbf=model.rbf, dmd=dmd, clock=study.clock)
    return _typical([timed(short.predict, *x)[1] for x in _tests(study, study.window)])


def _typical(timings: list[Timing]) -> Timing:
    """The mean over the test parameters, as in the paper, less the first call's warming up."""
    running, compiling = np.transpose(timings)
    return Timing(float(running[1:].mean()), float(compiling.sum()))


def _settings(model: Model) -> str:
    if isinstance(model.dmd, tuple):
        return f"`{model.rbf!r}`, a committee of {len(model.dmd)}, {model.clock} clock"
    return f"`{model.rbf!r}`, `{model.dmd!r}`"
