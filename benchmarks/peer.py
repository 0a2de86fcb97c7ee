"""PyDMD's `ParametricDMD`, set up as the benchmarks compare with it."""

import logging
import warnings
from typing import Any

import numpy as np


def fit_pydmd(
    params: np.ndarray,
    states: np.ndarray,
    rank: int,
    *,
    delays: int = 1,
    kernel: str = "thin_plate_spline",
    pod: str = "randomized_svd",
) -> Any:
    """Partitioned, with `opt=True`. `states` is `(run, time, channel)`; `params` is best scaled."""
    from ezyrb import POD, RBF
    from pydmd import DMD, HankelDMD, ParametricDMD

    logging.disable(logging.WARNING)
    dmds = [
        DMD(svd_rank=-1, opt=True) if delays == 1 else HankelDMD(svd_rank=0, opt=True, d=delays)
        for _ in states
    ]
    model = ParametricDMD(dmds, POD(pod, rank=rank), RBF(kernel=kernel))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(states.swapaxes(1, 2), params.reshape(len(params), -1))
    return model


def predict_pydmd(model: Any, mus: np.ndarray, count: int) -> np.ndarray:
    """The first `count` snapshots at each point, as `(point, time, channel)`."""
    model.dmd_time["tend"] = count - 1
    model.parameters = mus.reshape(len(mus), -1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.real(model.reconstructed_data).swapaxes(1, 2)
