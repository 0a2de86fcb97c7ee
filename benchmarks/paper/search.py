"""Validating the mended DMD settings, on the training runs alone.

A query's DMD sees an interpolated run over the whole window. A backtest has less of the run to
learn from, and so misjudges settings that need a whole cycle after the transient. Here each
candidate continues interpolated runs between the training parameters, and is scored against the
self-tuned model, which was fitted to the same training runs and is far more accurate.
"""

import itertools

import numpy as np
from jaxtyping import Float
from tqdm import tqdm

from jaxdmd import AbstractDMD, ExactDMD, KernelDMD, Model
from jaxdmd.cli.paper_examples import Study

_POINTS = 14


def candidates(study: Study) -> list[AbstractDMD]:
    """Empty where the printed variant needs no mending."""
    if study.name == "battery":
        options = itertools.product((False, True), (0.0, 0.25, 0.5), (False, True))
        return [ExactDMD(14, affine=a, skip=skip, stabilize=s) for a, skip, s in options]
    if study.name == "fitzhugh-nagumo":
        step = np.diff(study.times(study.params[0]))[0]
        spans = ((2, 0.6), (2, 1.0), (8, 0.25))
        memories = [{}, *({"delays": n, "lag": round(gap / step)} for n, gap in spans)]
        return [
            KernelDMD(rank, relative_width=width, skip=skip, affine=True, stabilize=True, **memory)
            for rank, width, skip, memory in itertools.product(
                (96, 144, 208), (0.1, 0.3), (0.0, 0.25), memories
            )
        ]
    return []


def validation_points(study: Study) -> Float[np.ndarray, " point"]:
    """A third and two thirds of the way across gaps in turn, which no test parameter is."""
    gaps = np.unique(np.linspace(0, len(study.params) - 2, _POINTS).round().astype(int))
    return study.params[gaps] + np.diff(study.params)[gaps] * np.resize([1 / 3, 2 / 3], len(gaps))


def ranking(study: Study, mended: Model, tuned: Model) -> list[tuple[float, AbstractDMD]]:
    """Each candidate after its largest error in the paper's measure, best first."""
    rivals = candidates(study)
    if not rivals:
        return []
    channels = [study.system.fields[name].start for name in study.system.output_names]
    teacher, worst = study.outputs_of(tuned), np.zeros(len(rivals))
    for mu in tqdm(validation_points(study), "Validation", disable=None, leave=False):
        t = study.times(mu)
        run = np.asarray(mended.predict(mu, t))[: study.seen]
        # DMD depends on inner products only, so it may work in the run's own directions.
        directions = _directions(run)
        coordinates, expected = run @ directions, np.asarray(teacher.predict(mu, t))
        for index, dmd in enumerate(rivals):
            forecast = dmd.fit(coordinates).forecast(len(t) - study.seen) @ directions[channels].T
            error = np.abs(forecast - expected[study.seen :]) / np.abs(expected).max(0)[None]
            worst[index] = max(worst[index], np.nan_to_num(error, nan=np.inf).max())
    return [(float(worst[index]), rivals[index]) for index in np.argsort(worst, kind="stable")]


def _directions(run: Float[np.ndarray, "time channel"]) -> Float[np.ndarray, "channel rank"]:
    # A random sketch of the rows, as wide as a model's basis can be, spans them all.
    sketch = np.random.default_rng(0).standard_normal((min(len(run), 256), len(run))) @ run
    _, values, rows = np.linalg.svd(sketch, full_matrices=False)
    return rows[values > 1e-12 * values[0]].T
