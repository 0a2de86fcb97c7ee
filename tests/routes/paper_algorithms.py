"""The four algorithms of Sun et al., step by step in NumPy, with snapshots as columns.

Their slips are mended: exact modes carry `1 / lambda`, Koopman modes use the transposed `X0`, and
forecasts start from the last snapshot. Nothing here uses jaxdmd.
"""

from typing import NamedTuple

import numpy as np


class Result(NamedTuple):
    eigenvalues: np.ndarray
    modes: np.ndarray
    forecast: np.ndarray
    # At every snapshot, one column an eigenvalue.
    eigenfunctions: np.ndarray | None = None


def truncation_rank(sigma, rank=None, tolerance=None):
    """The energy criterion sums the singular values themselves, not their squares."""
    if rank is not None:
        return rank
    return next(r for r in range(1, len(sigma) + 1) if sigma[r:].sum() / sigma.sum() <= tolerance)


def _truncated_svd(matrix, cut):
    u, sigma, vt = np.linalg.svd(matrix, full_matrices=False)
    r = truncation_rank(sigma, **cut)
    return u[:, :r], np.diag(1 / sigma[:r]), vt[:r].T


def exact_dmd(x, steps, projected=False, **cut):
    """Algorithm 1."""
    x0, x1 = x[:, :-1], x[:, 1:]
    u, sigma_inverse, v = _truncated_svd(x0, cut)
    a_hat = u.T @ x1 @ v @ sigma_inverse
    eigenvalues, w = np.linalg.eig(a_hat)
    modes = u @ w if projected else x1 @ v @ sigma_inverse @ w / eigenvalues
    a = u @ a_hat @ u.T if projected else x1 @ v @ sigma_inverse @ u.T
    forecast = [np.linalg.matrix_power(a, i) @ x[:, -1] for i in range(1, steps + 1)]
    return Result(eigenvalues, modes, np.array(forecast).T)


def _koopman_expansion(eigenvalues, modes, eigenfunctions, steps):
    forecast = [modes @ (eigenvalues**i * eigenfunctions[-1]) for i in range(1, steps + 1)]
    return Result(eigenvalues, modes, np.array(forecast).T.real, eigenfunctions)


def extended_dmd(x, steps, dictionary, **cut):
    """`K = pinv(Psi0) Psi1`, on the leading right singular vectors `Z` of `Psi0`."""
    psi = np.array([dictionary(u) for u in x.T])
    q, sigma_inverse, z = _truncated_svd(psi[:-1], cut)
    pseudo_inverse = z @ sigma_inverse @ q.T
    eigenvalues, w = np.linalg.eig(z.T @ pseudo_inverse @ psi[1:] @ z)
    modes = (np.linalg.inv(w) @ z.T @ pseudo_inverse @ x[:, :-1].T).T
    return _koopman_expansion(eigenvalues, modes, psi @ z @ w, steps)


def kernel_dmd(x, steps, f, **cut):
    """Algorithm 2."""
    x0 = x[:, :-1]
    products = np.array([[f(ui, uj) for uj in x0.T] for ui in x.T])
    squares, q = np.linalg.eigh(products[:-1])
    sigma, q = np.sqrt(np.maximum(squares[::-1], 0)), q[:, ::-1]
    r = truncation_rank(sigma, **cut)
    q, sigma_inverse = q[:, :r], np.diag(1 / sigma[:r])
    k_hat = (sigma_inverse @ q.T) @ products[1:] @ (q @ sigma_inverse)
    eigenvalues, w = np.linalg.eig(k_hat)
    eigenfunctions = products @ (q @ sigma_inverse @ w)
    modes = (np.linalg.inv(w) @ sigma_inverse @ q.T @ x0.T).T
    return _koopman_expansion(eigenvalues, modes, eigenfunctions, steps)


def rbf_network(centres, values, epsilon):
    """Algorithm 3 for one scalar function, with the inverse multiquadric."""

    def kappa(x):
        return (1 + epsilon**2 * np.linalg.norm(x - centres, axis=1) ** 2) ** -0.5

    weights = np.linalg.solve([kappa(centre) for centre in centres], values)
    return lambda x: weights @ kappa(x)


def parametric_dmd(mus, matrices, mu, epsilon, dmd):
    """Algorithm 4: the interpolated snapshot matrix at `mu`, and its `dmd`."""
    x_hat = np.empty(matrices.shape[1:])
    for i, j in np.ndindex(x_hat.shape):
        x_hat[i, j] = rbf_network(mus, matrices[:, i, j], epsilon)(mu)
    return x_hat, dmd(x_hat)
