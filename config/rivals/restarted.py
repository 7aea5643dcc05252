"""SciPy's restarted polynomial Krylov method."""

import numpy as np
from scipy.sparse.linalg import funm_multiply_krylov


def scipy_krylov(problem, length, cycles=4):
    """One call, as a user would make it: SciPy hands out no iterates, and stops by its own estimate.

    A cycle has `length` products. Many cycles repeat the Ritz values, and then the small matrix needs the
    Schur form, as in `scipy.linalg.fractional_matrix_power`, which takes twice as long as its eigenvectors.
    """
    symmetric = (problem.matrix != problem.matrix.T).nnz == 0

    def f(small):
        values, vectors = np.linalg.eig(small)
        scaled = vectors * np.exp(-problem.t * values.astype(complex) ** problem.alpha)
        return np.linalg.solve(vectors.T, scaled.T).T.real

    yield funm_multiply_krylov(
        f,
        problem.matrix,
        problem.u0,
        assume_a="hermitian" if symmetric else "general",
        rtol=problem.tolerance,
        restart_every_m=length,
        max_restarts=cycles,
    )
