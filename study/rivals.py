"""The paper's rivals that the library does not offer."""

import numpy as np


def elastic_net(S: np.ndarray, strength: float, mixing: float, tol: float = 1e-6) -> np.ndarray:
    """Minimise -log det T + tr(ST) + strength * sum(mixing |t| + (1 - mixing) t² / 2) by ADMM.

    The sum is over the entries off the diagonal. With mixing 0 this is ROPE, a pure ridge.
    """
    off_diagonal = strength * (1 - np.eye(len(S)))
    sparse, dual, rho = np.eye(len(S)), np.zeros_like(S), 0.5
    for _ in range(5000):
        values, vectors = np.linalg.eigh(sparse - dual - S / rho)
        factor = vectors * np.sqrt((values + np.sqrt(values**2 + 4 / rho)) / 2)
        smooth, previous = factor @ factor.T, sparse
        mixed = 1.6 * smooth - 0.6 * sparse + dual
        shrunk = np.maximum(rho * np.abs(mixed) - mixing * off_diagonal, 0)
        sparse = np.sign(mixed) * shrunk / (rho + (1 - mixing) * off_diagonal)
        dual = mixed - sparse
        primal_residual, dual_residual = (
            np.abs(smooth - sparse).max(),
            np.abs(sparse - previous).max(),
        )
        if max(primal_residual, dual_residual) < tol:
            return sparse
        if not 0.2 * dual_residual < primal_residual < 5 * dual_residual:
            change = 1.3 if primal_residual > dual_residual else 1 / 1.3
            rho, dual = rho * change, dual / change
    raise RuntimeError("the elastic net did not converge")
