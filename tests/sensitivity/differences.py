"""Random small problems for `gradient`, and their derivatives as differences of high-precision solutions."""

from typing import NamedTuple

import mpmath
import numpy as np
import scipy.sparse as sp

from tests.exact import NORMALIZATIONS

# A leak that differs from node to node parts equal eigenvalues. The step is far larger, and still negligible.
LEAK_DIGITS, STEP_DIGITS = 70, 36


class Problem(NamedTuple):
    matrix: sp.csr_array
    u0: np.ndarray
    w: np.ndarray
    options: dict


def random_problem(seed, most_nodes=7):
    """With sinks, several components, loops, stored zeros, uneven weights and any unit, each now and then."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, most_nodes + 1))
    laplacian = str(rng.choice(list(NORMALIZATIONS)))
    stored = rng.random((n, n)) < rng.choice([1.2, 2, 3]) / n
    stored[np.diag_indices(n)] &= rng.random() < 0.4
    stored[0, 1] = True
    weights = 10 ** (rng.choice([0.5, 2, 6, 10]) * rng.uniform(-0.5, 0.5, (n, n)))
    weights *= rng.random((n, n)) >= rng.choice([0, 0, 0.2])
    if laplacian == "symmetric" or rng.random() < 0.3:
        stored = np.triu(stored) | np.triu(stored).T
        weights = np.triu(weights) + np.triu(weights, 1).T
    unit = 10.0 ** rng.choice([0, 0, -7, 9])
    matrix = sp.csr_array((unit * weights[stored], stored.nonzero()), shape=(n, n))
    shape = (n, int(rng.choice([1, 1, 2, 3])))
    u0, w = (
        np.eye(n)[:, rng.integers(n, size=shape[1])] if rng.random() < 0.4 else rng.standard_normal(shape)
        for _ in "uw"
    )
    alpha = float(rng.choice([1, 0.5, 0.999, rng.uniform(0.01, 0.1), *rng.uniform(0.1, 1, 4)]))
    t = float(10 ** rng.choice([rng.uniform(-9, 9), *rng.uniform(-1.5, 2, 3)]))
    t /= unit**alpha if laplacian == "combinatorial" else 1
    return Problem(
        matrix, u0, w, {"alpha": alpha, "t": t, "laplacian": laplacian, "backward": bool(rng.random() < 0.4)}
    )


def differences(problem):
    """By name, as in a `Gradient`. Each is one-sided: upwards, but for alpha."""
    matrix, u0, w, options = problem
    n, entries = matrix.shape[0], matrix.tocoo()
    with mpmath.workdps(LEAK_DIGITS * (2 + _longest_chain(problem))):
        step = mpmath.mpf(10) ** -STEP_DIGITS
        alpha, t = mpmath.mpf(options["alpha"]), mpmath.mpf(options["t"])
        weights = mpmath.matrix(matrix.toarray().tolist())
        starts, observers = (mpmath.matrix(block.reshape(n, -1).tolist()) for block in (u0, w))

        def product(kernel):
            return mpmath.fdot(observers, kernel * starts).real

        kernel_at = _kernels(weights, options)
        kernel = kernel_at(alpha, t)
        value = product(kernel)
        by_weight = []
        for i, j in zip(entries.row.tolist(), entries.col.tolist(), strict=True):
            change = step * (weights[i, j] or matrix.data[matrix.data > 0].min(initial=1))
            moved = weights.copy()
            moved[i, j] += change
            by_weight.append((product(_kernels(moved, options)(alpha, t)) - value) / change)
        return {
            "value": float(value),
            "weights": np.array(by_weight, dtype=float),
            "alpha": float((value - product(kernel_at(alpha - step, t))) / step),
            "t": float((product(kernel_at(alpha, t + step * (t or 1))) - value) / (step * (t or 1))),
            "u0": np.array([float(x.real) for x in kernel.T * observers]).reshape(u0.shape),
        }


def errors(problem, found, exact):
    """In the terms of `found.errors`. It leaves out the entries for which `found` has no number."""
    matrix, _, _, options = problem
    of_weights = abs(found.weights.data - exact["weights"])
    if options["laplacian"] != "combinatorial":
        of_weights *= matrix.sum(axis=1)[matrix.tocoo().row]
    of_start = abs(found.u0 - exact["u0"])
    return {
        "weights": of_weights[np.isfinite(found.weights.data)].max(initial=0),
        "alpha": abs(found.alpha - exact["alpha"]),
        "t": abs(found.t - exact["t"]),
        "u0": (of_start.sum(axis=0) if options["backward"] else of_start).max(),
    }


def _longest_chain(problem):
    """A normalized Laplacian of a directed graph can have a Jordan block of up to n - 1 nodes."""
    matrix, _, _, options = problem
    is_plain = options["laplacian"] == "combinatorial" or not (matrix != matrix.T).nnz
    return 1 if is_plain else matrix.shape[0] - 1


def _kernels(weights, options):
    """The matrix that `diffuse` applies, as a function of alpha and t."""
    n = weights.rows
    degrees = [mpmath.fsum(weights[i, :]) for i in range(n)]
    left, right = (
        mpmath.diag([(d or 1) ** -p for d in degrees]) for p in NORMALIZATIONS[options["laplacian"]]
    )
    matrix = left * (mpmath.diag(degrees) - weights) * right
    leak = mpmath.mpf(10) ** -LEAK_DIGITS * (mpmath.mnorm(matrix, 1) or 1)
    matrix += mpmath.diag([leak * mpmath.sqrt(i + 2) for i in range(n)])
    values, vectors = mpmath.eig(matrix if options["backward"] else matrix.T)
    inverse = mpmath.inverse(vectors)

    def kernel(alpha, t):
        decay = [mpmath.exp(-t * x**alpha) if abs(x) > 100 * leak else 1 for x in values]
        return vectors * mpmath.diag(decay) * inverse

    return kernel
