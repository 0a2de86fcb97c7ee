"""The figures of the studies in docs/measurements.md, each beside its target.

    python -m benchmarks.studies [memory] [sobol] [fitzhugh-nagumo] [heat] [design]

The heat set is found through JAXDMD_DATA, or in the package smithers.
"""

import itertools
import resource
import sys
import warnings
from collections.abc import Callable, Iterator

import jax
import numpy as np
from scipy.stats import qmc, uniform

import jaxdmd
from benchmarks.generality import public
from jaxdmd.cli.paper_examples import fitzhugh_nagumo
from jaxdmd.metrics import variation_error

# What is measured, the figure, its upper bound, and the unit of both.
Figure = tuple[str, float, float, str]
Simulator = Callable[[np.ndarray], np.ndarray]

SEEDS = range(10)
TIMES = np.linspace(0, 6, 13)
DESIGN_ERROR = 0.02
MOST_RUNS = 400
# It has no shape factor, so that the designs are compared and not the luck of the tuning.
SPLINE = jaxdmd.RBF("cubic")


def nerve() -> Iterator[Figure]:
    study = fitzhugh_nagumo()
    system, t = study.system, study.times(0.0)
    model = study.outputs_of(study.fit_tuned(study.snapshots()))
    slope_errors, errors, scores = [], [], []
    for epsilon in study.test_params:
        true, slope = jax.jvp(
            lambda x: system.output(x, t, system.simulate(x, t)), [epsilon], [1.0]
        )
        missed = jax.jacfwd(model.predict)(epsilon, t) - slope
        slope_errors.append(np.linalg.norm(missed, axis=0) / np.linalg.norm(slope, axis=0))
        for seed in SEEDS:
            draws = np.random.default_rng([seed, len(slope_errors)]).normal(size=true.shape)
            found = jaxdmd.calibrate(model, t, true + 0.01 * np.abs(true).max(axis=0) * draws)
            errors.append(abs(found.params[0] / epsilon - 1))
            scores.append((found.params[0] - epsilon) / found.standard_errors[0])
    yield "FitzHugh-Nagumo: error of d outputs / d epsilon", 100 * np.max(slope_errors), 5, "%"
    yield "FitzHugh-Nagumo: error of epsilon under 1 % noise", 100 * max(errors), 0.1, "%"
    print(f"  its root mean square, in standard errors: {np.mean(np.square(scores)) ** 0.5:.2f}")


def heat() -> Iterator[Figure]:
    problem = public.heat()
    # The centre of the 21 x 21 mesh, and a node towards each corner.
    nodes = [21 * row + column for row, column in [(10, 10), *itertools.product((3, 17), (3, 17))]]
    model = jaxdmd.fit(problem.data, problem.until).select(nodes)
    errors, scores = [], []
    for mu, t, truth in zip(problem.test_params, problem.test_times, problem.truths, strict=True):
        found = jaxdmd.calibrate(model, t, truth[:, nodes])
        errors.append(np.abs(found.params - mu) / np.ptp(model.bounds, axis=0))
        scores.append(np.abs(found.params - mu) / found.standard_errors)
    yield "Heat: error of the parameters, over their range", 100 * np.max(errors), 2, "%"
    yield "Heat: the same in standard errors", np.max(scores), 3, ""


def quick_model(
    simulate: Simulator, params: np.ndarray, rbf: jaxdmd.RBF | None = None
) -> jaxdmd.Model:
    """The forecaster and the clock are given, since no forecast is asked for."""
    data = jaxdmd.Snapshots(params, TIMES, np.array([simulate(mu) for mu in params]))
    dmd = jaxdmd.ExactDMD(2)
    # The first models of a design are poor, and say so.
    with warnings.catch_warnings(action="ignore", category=jaxdmd.AccuracyWarning):
        return jaxdmd.fit(data, TIMES[-1], rbf=rbf, dmd=dmd, clock="physical", denoise=False)


def wave(amplitude: complex) -> np.ndarray:
    values = amplitude * np.exp(1j * TIMES)
    return np.column_stack([values.real, values.imag])


def memory() -> Iterator[Figure]:
    model = quick_model(lambda mu: wave(mu[0]), np.linspace(1, 2, 5)[:, None])
    t = np.linspace(0, TIMES[-1], 1000)
    before = peak_megabytes()
    jaxdmd.propagate(model, t, samples=100_000)
    whole = 100_000 * len(t) * model.channels * 8 / 1e6
    yield (
        "100,000 samples of 2,000 values: added memory",
        peak_megabytes() - before,
        whole / 4,
        "MB",
    )


def indices() -> Iterator[Figure]:
    def ishigami(mu: np.ndarray) -> np.ndarray:
        return wave(np.sin(mu[0]) * (1 + 0.1 * mu[2] ** 4) + 7 * np.sin(mu[1]) ** 2 + 10)

    edges = list(itertools.product((-np.pi, np.pi), repeat=3))
    inner = np.pi * np.sin(np.pi * (qmc.Sobol(3, rng=0).random(512) - 0.5))
    model = quick_model(ishigami, np.vstack([edges, inner])).select(0)
    inputs = [uniform(-np.pi, 2 * np.pi)] * 3
    found = jaxdmd.sobol_indices(model, 0.0, inputs)
    alone, second, joint = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500
    exact = np.array([[alone, second, 0], [alone + joint, second, joint]]) / (
        alone + second + joint
    )
    measured = np.array([found.first_order, found.total_order])[..., 0, 0]
    yield "Ishigami function: error of the Sobol indices", np.abs(measured - exact).max(), 0.01, ""


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def resonance(mu: np.ndarray) -> np.ndarray:
    """The steady swing of an oscillator with 2 % damping, against its natural frequency."""
    natural = 0.5 + 1.5 * mu[0]
    return wave(natural**2 / (natural**2 - 1 + 0.04j * natural))


def switch(mu: np.ndarray) -> np.ndarray:
    """A reaction whose rate rises fivefold at a threshold of its activator."""
    left = np.exp(-(0.2 + 0.8 / (1 + (1.57 / (1 + mu[0])) ** 150)) * TIMES)
    return np.column_stack([left, 1 - left])


def hot_spot(mu: np.ndarray) -> np.ndarray:
    """The temperature at a buried sensor, against the position of a pulsing source."""
    distance = np.linalg.norm([mu[0] - 0.31, mu[1] - 0.58, 0.05])
    return wave(np.exp(-(1 + 1j) * distance) / distance)


def runs_needed(simulate: Simulator, dimension: int, seed: int, adaptive: bool) -> float:
    """Both designs start from the same corners and Sobol points, and grow by a fifth at a time.

    The Sobol design is credited with one run more than its last size that fell short.
    """
    corners = list(itertools.product((0.0, 1.0), repeat=dimension))
    sequence = np.vstack([corners, qmc.Sobol(dimension, rng=seed).random(1024)])
    tests = qmc.Sobol(dimension, rng=len(SEEDS)).random(512)
    truths = [simulate(mu) for mu in tests]
    params, short = sequence[: len(corners) + 4 * dimension], 0
    while len(params) <= MOST_RUNS:
        # Within the window this equals `model.sweep`, which would be compiled for each size.
        predictions = SPLINE.fit(params, np.array([*map(simulate, params)]))(tests)
        if all(variation_error(*x) <= DESIGN_ERROR for x in zip(truths, predictions, strict=True)):
            return len(params) if adaptive else short + 1
        short, count = len(params), -(-len(params) // 5)
        if adaptive:
            added = jaxdmd.suggest(quick_model(simulate, params, SPLINE), count, seed=seed)
        else:
            added = sequence[short : short + count]
        params = np.vstack([params, added])
    return np.inf if adaptive else short + 1


def design() -> Iterator[Figure]:
    for simulate, dimension in ((hot_spot, 2), (resonance, 1), (switch, 1)):
        adaptive, sobol = (
            np.array([runs_needed(simulate, dimension, seed, kind) for seed in SEEDS])
            for kind in (True, False)
        )
        share = 100 * np.median(adaptive / sobol)
        yield f"{simulate.__name__}: runs of suggest over Sobol's, at most", share, 60, "%"
        print(f"  suggest, at most {adaptive.tolist()}, median {np.median(adaptive):g}")
        print(f"  Sobol, at least  {sobol.tolist()}, median {np.median(sobol):g}", flush=True)


# Memory is read from the process's peak, so it is measured before the large fits.
PARTS = {
    "memory": memory,
    "sobol": indices,
    "fitzhugh-nagumo": nerve,
    "heat": heat,
    "design": design,
}


def main(names: list[str]) -> int:
    if set(names) - set(PARTS):
        sys.exit(f"Unknown part among {names}. Choose from {', '.join(PARTS)}.")
    jax.config.update("jax_enable_x64", True)
    missed = False
    for name in filter(lambda name: name in names or not names, PARTS):
        for label, value, target, unit in PARTS[name]():
            missed |= not value <= target
            verdict = "met" if value <= target else "MISSED"
            print(
                f"{label:<54}{value:8.3g} {unit:<3}target {target:g} {unit:<3}{verdict}", flush=True
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
