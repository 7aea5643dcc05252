"""The whole diagonal of f(L^T) on an undirected graph, by selected inversion.

f is fitted by a sum of resolvents, and the diagonal of a resolvent costs only a few factorizations. Where
factors are sparse, as on meshes and roads, that is far less than a solve from each node.
docs/methods/quantities.md has the bound.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fracpipe.families.family import FractionalFamily
from fracpipe.linalg.arrays import EPSILON, Array, Nodes, inverse_permutation
from fracpipe.linalg.kernels.inversion import invert_selectively
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.nullspace import ground
from fracpipe.linalg.shifted import solution
from fracpipe.linalg.threads import side_by_side
from fracpipe.linalg.work import count
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Task, parts
from fracpipe.routes.resources import fits, single_threaded_blas
from fracpipe.routes.workspace import Workspace

# One pole costs about so many nanoseconds: for each operation of a real factorization, for each node, and in
# all. So it was on meshes, roads and graphs with hubs.
_COST_PER_OPERATION = 10
_COST_PER_NODE = 1500
_COST_PER_POLE = 1e6
_BYTES_PER_FACTOR_ENTRY = 100  # with SuperLU's two triangles, and their copies
# The choice is made for so many poles, which fit a spectrum of five decades to ten digits.
_TYPICAL_POLES = 35
# The poles reach this many times beyond each end of the spectrum.
_REACH = 2
# The fit's error is a smooth wave with about four extremes to a pole, and is looked at on this many points.
_SAMPLES_PER_POLE = 16
_MARGIN_BETWEEN_SAMPLES = 1.5
# The poles on each unit of log x grow by this factor until the fit is good. More than four only fit noise.
_GROWTH_OF_POLES = 1.1
_FEWEST_POLES_PER_UNIT = 0.5
_MOST_POLES_PER_UNIT = 4
# The computed factors are those of a matrix that is off by so many roundings of M's norm. A margin, which
# tests/solver/test_diagonal.py checks.
_ROUNDINGS_IN_THE_MATRIX = 8


class _Resolvents(NamedTuple):
    """f(x) is `constant` plus the real part of the sum of `residue` / (x + i `height`), but for `error`."""

    height: Array
    residue: Array
    """By case and pole."""
    constant: Array
    error: Array


def diagonal(engine: Engine, task: Task) -> tuple[Array, Array] | None:
    """The entries and their bounds, by case and node. None if the task's starts are cheaper by a route."""
    laplacian = engine.laplacian
    least_cost = _TYPICAL_POLES * (_COST_PER_POLE + _COST_PER_NODE * laplacian.n)
    if not (laplacian.reversible and laplacian.entries) or task.count < 2:
        return None
    budget = engine.estimated_cost(task)
    if budget < least_cost:
        return None
    assert isinstance(task.family, FractionalFamily)
    family = task.family.scaled(laplacian.scale)
    with single_threaded_blas():
        return engine.workspace.interruptibly(
            partial(_within_budget, engine.workspace, family, task.tolerance, budget - least_cost)
        )


def _within_budget(
    workspace: Workspace, family: FractionalFamily, tolerance: Array, budget: float
) -> tuple[Array, Array] | None:
    most_operations = budget / _TYPICAL_POLES / _COST_PER_OPERATION
    workspace.search_for_ordering(most_operations, budget / workspace.unit_costs(1).scanned / 2)
    if not workspace.direct:
        return None
    elimination = workspace.direct.elimination
    if elimination.fill.factorization.operations > most_operations:
        return None
    if not fits(_BYTES_PER_FACTOR_ENTRY * elimination.entries * workspace.threads):
        return None
    fitted = _fit(family, _below_lambda_2(workspace), workspace.region.high, tolerance / 2)
    if not fitted:
        return None
    matrix = _symmetric_form(workspace.laplacian, elimination.order)
    values = np.repeat(fitted.constant[:, None], matrix.shape[0], axis=1)
    error = np.repeat(fitted.error[:, None], matrix.shape[0], axis=1)
    for poles in parts(len(fitted.height), workspace.threads):
        height = fitted.height[poles]
        inverses = np.array(side_by_side(partial(_diagonal_of_inverse, matrix), height, workspace.threads))
        count(factorizations=len(height))
        values += (fitted.residue[:, poles] @ inverses).real
        # A change E in the matrix changes an entry by at most |E| times the squared norm of its column of the
        # inverse. For a symmetric M, that square is |Im entry| / height.
        sensitivity = abs(inverses.imag) / height[:, None]
        error += _ROUNDINGS_IN_THE_MATRIX * EPSILON * abs(fitted.residue[:, poles]) @ sensitivity
    position = inverse_permutation(elimination.order)
    return values[:, position], error[:, position]


def _below_lambda_2(workspace: Workspace) -> float:
    """A bound: 1 over the longest mean time to reach a grounded node. Grounding changes M by rank one."""
    direct = workspace.direct
    assert direct
    null = workspace.null_space(0, direct)
    solve = direct.prepare(ground(workspace.laplacian, null.stationary), transposed=True)
    return float(1 / solution(solve, np.ones(workspace.laplacian.n)).max())


def _fit(family: FractionalFamily, low: float, high: float, tolerance: Array) -> _Resolvents | None:
    """By least squares at 0 and on [low, high], with as few poles as will do. None if no number does.

    The poles lie on the imaginary axis, evenly in the logarithm. That is where the region in which f is
    analytic ends, so the residues stay small. And elimination needs no pivoting there (Higham, 1998).
    """
    if not low > EPSILON:
        return None
    span = math.log(_REACH**2 * high / low)
    density = _FEWEST_POLES_PER_UNIT
    while density < _MOST_POLES_PER_UNIT:
        height = np.geomspace(low / _REACH, high * _REACH, math.ceil(density * span))
        points = np.append(0, np.geomspace(low, high, _SAMPLES_PER_POLE * len(height)))
        resolvents = height / (points[:, None] + 1j * height)
        basis = np.column_stack([np.ones(len(points)), resolvents.real, -resolvents.imag])
        values = family(points).T
        weights = np.linalg.lstsq(basis, values, rcond=4 * EPSILON)[0]
        error = _MARGIN_BETWEEN_SAMPLES * abs(basis @ weights - values).max(axis=0)
        error += 4 * EPSILON * abs(weights).sum(axis=0)
        if (error <= tolerance).all():
            real, imaginary = np.split(weights[1:].T, 2, axis=1)
            return _Resolvents(height, height * (real + 1j * imaginary), weights[0], error)
        density *= _GROWTH_OF_POLES
    return None


def _symmetric_form(laplacian: Laplacian, order: Nodes) -> sp.csc_array:
    """M, scaled by a diagonal matrix on one side and by its inverse on the other. That keeps diagonals."""
    roots = laplacian.outflow.sqrt()
    weights = laplacian.outflow if laplacian.symmetric else roots.multiply(roots.T)
    return sp.csc_array((sp.diags_array(laplacian.degree) - weights).tocsr()[order][:, order])


def _diagonal_of_inverse(matrix: sp.csc_array, height: float) -> Array:
    """Of matrix + i height I."""
    from scipy.sparse.linalg import splu  # Other calls need none of SciPy's sparse solvers.

    shifted = matrix + 1j * height * sp.eye_array(matrix.shape[0], format="csc")
    factors = splu(shifted, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    lower = sp.tril(factors.L, -1, format="csc")
    entries = factors.U.diagonal()
    invert_selectively(lower.indptr.astype(np.int64), lower.indices.astype(np.int32), lower.data, entries)
    return entries[factors.perm_c]
