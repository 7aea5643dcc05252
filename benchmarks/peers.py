"""Other ways to u(t). Each takes the adjacency matrix, u0, alpha and t."""

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from pygsp import filters, graphs
from threadpoolctl import threadpool_limits

from fracpipe import diffuse


def fracpipe(adjacency, u0, alpha, t, tol=1e-10):
    return diffuse(adjacency, u0, alpha=alpha, t=t, tol=tol).u


def baseline(adjacency, u0, alpha, t, tol=1e-10):
    """The paper's reliable recipe as a careful SciPy user writes it, on one BLAS thread, which is faster."""
    with threadpool_limits(1):
        matrix, n = _operator(adjacency), len(u0)
        z, pseudoinverse = _grounded(matrix)
        start, options = (
            np.random.default_rng(0).random(n),
            {"k": 1, "tol": 1e-2, "return_eigenvectors": False},
        )
        inverse, largest = (abs(spla.eigs(a, v0=start, **options)[0]) for a in (pseudoinverse, matrix))
        factors = _factored(matrix + np.sqrt(largest / inverse) * sp.eye_array(n))
        w = u0 - u0.sum() * z
        basis, images, before = np.empty((300, n)), np.empty((300, n)), np.zeros(n)
        projected, v = np.empty((300, 300)), w
        for k in range(1, 301):
            v = v - v.sum() * z
            for _ in range(2):
                v = v - (basis[: k - 1] @ v) @ basis[: k - 1]
            v = basis[k - 1] = v / np.linalg.norm(v)
            images[k - 1] = matrix @ v
            projected[:k, k - 1], projected[k - 1, :k] = basis[:k] @ images[k - 1], images[:k] @ v
            if k % 4 == 0:
                u = (
                    u0.sum() * z
                    + _dense(projected[:k, :k], np.eye(k)[0] * np.linalg.norm(w), alpha, t) @ basis[:k]
                )
                if abs(u - before).sum() <= tol:
                    break
                before = u
            v = factors.solve(v)
        return u


def scipy_krylov(adjacency, u0, alpha, t):
    """With the paper's implicit projection, without which its error stays above 0.07.

    Its cycles are long, since the eigenvectors of the small matrix do not survive many restarts.
    """

    def function(small):
        return _dense(small, np.eye(len(small)), alpha, t)

    with threadpool_limits(1):
        matrix = _operator(adjacency)
        symmetric = (matrix != matrix.T).nnz == 0
        z = np.full(len(u0), 1 / len(u0)) if symmetric else _grounded(matrix)[0]
        options = {"restart_every_m": 150, "max_restarts": 4, "assume_a": "her" if symmetric else "gen"}
        u = spla.funm_multiply_krylov(function, matrix, u0 - u0.sum() * z, rtol=1e-10, **options)
        return u + (u0.sum() - u.sum()) * z


def pygsp(adjacency, u0, alpha, t):
    graph = graphs.Graph(sp.csr_matrix(adjacency))
    graph.estimate_lmax()
    return filters.Filter(graph, lambda x: np.exp(-t * abs(x) ** alpha)).filter(u0, order=1000)


def dense(adjacency, u0, alpha, t):
    matrix = _operator(adjacency).toarray()
    values, vectors = (np.linalg.eigh if (matrix == matrix.T).all() else np.linalg.eig)(matrix)
    values[np.argmin(abs(values))] = 0
    return (vectors @ (np.exp(-t * values**alpha) * np.linalg.solve(vectors, u0))).real


def _operator(adjacency):
    return sp.csc_array(sp.diags_array(adjacency.sum(axis=1)) - adjacency.T)


def _factored(matrix):
    options = {"SymmetricMode": True}
    return spla.splu(sp.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def _grounded(matrix):
    n = matrix.shape[0]
    ground = np.argmax(np.bincount(matrix.indices))
    rest = np.arange(n) != ground
    factors, z = _factored(matrix[rest][:, rest]), np.ones(n)
    z[rest] = factors.solve(-matrix[:, [ground]].toarray()[rest, 0])
    z /= z.sum()

    def solve(b):
        x = np.zeros(n)
        x[rest] = factors.solve((b - b.sum() * z)[rest])
        return x - x.sum() * z

    return z, spla.LinearOperator((n, n), solve, dtype=float)


def _dense(matrix, b, alpha, t):
    values, vectors = np.linalg.eig(matrix)
    return ((vectors * np.exp(-t * values.astype(complex) ** alpha)) @ np.linalg.solve(vectors, b)).real
