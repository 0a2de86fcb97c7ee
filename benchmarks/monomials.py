"""The dictionary of the textbook methods."""

import functools
import itertools

import numpy as np


@functools.cache
def _factors(count: int, degree: int) -> np.ndarray:
    return np.array(list(itertools.combinations_with_replacement(range(count + 1), degree)))


def monomials(rows: np.ndarray, degree: int) -> np.ndarray:
    """All of each row's entries up to the degree, with the constant."""
    entries = np.hstack([np.ones((len(rows), 1)), rows])
    return entries[:, _factors(rows.shape[1], degree)].prod(axis=2)
