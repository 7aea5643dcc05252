"""One dense eigendecomposition of M, with what a bound needs to know of its errors."""

import math
from dataclasses import dataclass

import numpy as np

from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.nullspace import NullSpace

# A dense product with M is the faster above this fraction of entries, and for up to so many entries in any
# case.
_DENSE_FRACTION = 0.05
_ENTRIES_FOR_SPARSE_OVERHEAD = 500
# LAPACK's symmetric eigenvalues are taken to be good to so many roundings of the largest, and sqrt(n) more.
_ROUNDINGS_IN_AN_EIGENVALUE = 8


@dataclass(frozen=True)
class Modes:
    """The nonzero eigenvalues, with I - P = `right` @ `left` but for a `mismatch` in each column.

    `sizes` has the norm of each eigenvector, and `residual` that of its residual.
    """

    null: NullSpace
    eigenvalues: Array
    right: Array
    left: Array
    sizes: Array
    residual: Array
    mismatch: Array


def modes(null: NullSpace) -> Modes | None:
    """None if the eigenvectors are singular.

    The computed zero eigenvalues are dropped for the true null space: rounded, they have large powers.
    """
    laplacian = null.laplacian
    norm = null.laplacian.norm
    zeros = int(np.count_nonzero(laplacian.closed))
    matrix, scaling = _balanced(laplacian)
    decompose = _symmetric if laplacian.reversible else _general
    try:
        values, right, left = decompose(matrix, zeros)
    except np.linalg.LinAlgError:
        return None
    if scaling is not None:
        left = left / scaling
        right = right * scaling[:, None]
    np.maximum(values.real, TINY, out=values.real)
    # A slow mode is mixed with the null space by rounding, and would carry mass.
    for part in (right,) if np.isrealobj(right) else (right.real, right.imag):
        part -= null.conserved(part)

    is_dense = laplacian.entries + _ENTRIES_FOR_SPARSE_OVERHEAD > _DENSE_FRACTION * laplacian.n**2
    if scaling is None and is_dense:
        residual = matrix @ right
    else:
        flows = laplacian.outflow if laplacian.backward else laplacian.inflow
        residual = laplacian.degree[:, None] * right - flows @ right
    residual -= right * values
    missing = np.ascontiguousarray((right @ left).real)
    sizes = norm(right)
    missing += null.projector()
    missing.reshape(-1)[:: laplacian.n + 1] -= 1
    mismatch = norm(missing) + EPSILON * sizes @ abs(left)
    residuals = norm(residual) + 2 * EPSILON * laplacian.radius * sizes
    if not mismatch.max() < math.inf:
        return None
    return Modes(null, values, right, left, sizes, residuals, mismatch)


def eigenvalues(laplacian: Laplacian) -> tuple[Array, float]:
    """The nonzero ones of a reversible M, and how far each may be off."""
    matrix, _ = _balanced(laplacian)
    zeros = np.count_nonzero(laplacian.closed)
    values = np.linalg.eigvalsh(matrix)[zeros:]
    roundings = _ROUNDINGS_IN_AN_EIGENVALUE + laplacian.n**0.5
    return np.maximum(values, 0), EPSILON * laplacian.radius * roundings


def _balanced(laplacian: Laplacian) -> tuple[Array, Array | None]:
    """A matrix S and a scaling q with M = diag(q) S diag(q)^-1. If M is reversible, S is symmetric."""
    matrix = laplacian.dense()
    if laplacian.balance is None:
        return matrix, None
    scaling = laplacian.balance ** (-0.5 if laplacian.backward else 0.5)
    return matrix * scaling / scaling[:, None], scaling


def _symmetric(matrix: Array, zeros: int) -> tuple[Array, Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    right = np.ascontiguousarray(vectors[:, zeros:])
    return values[zeros:], right, right.T


def _general(matrix: Array, zeros: int) -> tuple[Array, Array, Array]:
    values, right = np.linalg.eig(matrix)
    kept = np.argsort(abs(values))[zeros:]
    return values[kept], right[:, kept], np.linalg.inv(right)[kept]
