"""The inner solver that all methods on a graph share: how it is chosen, and how it solves at any pole."""

import math
from collections.abc import Collection
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, bicgstab, splu

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph, loops_for
from fracpipe.krylov.desingularization import Inverse
from fracpipe.linalg.arrays import Array, Nodes
from fracpipe.linalg.direct import Elimination, fill_reducing_order
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.shifted import MOST_PASSES, DirectSolver, IterativeSolver, ShiftedSolver, solution
from fracpipe.options import DEFAULT_LAPLACIAN
from fracpipe.routes import costs
from fracpipe.routes.resources import factors_that_fit
from fracpipe.routes.workspace import Workspace
from fracpipe.solver.results import Spectrum

SOLVE_TOLERANCE = 1e-13
NO_ORDER: Nodes = np.empty(0, dtype=np.int32)
"""Stands for the iterative solver, wherever an elimination order stands for the direct one."""

# Fixed limits, not the machine's, so that a study takes the same solver everywhere.
_MOST_PRODUCTS = 2e11
_MOST_SCANNED = 2e9
_MOST_BYTES_PER_FACTOR = 2**31
# About so many solves make a run in the paper's figures.
_SOLVES_IN_A_RUN = 30
# An iteration steers by a residual that it updates. The true one may be this many times as large.
_RESIDUAL_MARGIN = 100
# Below this shift, a solution's part along the null vector takes half the digits from all the rest.
_NEARLY_SINGULAR = 1e-8
# SuperLU keeps the graph's ordering, unless a pivot is below this fraction of its column's largest entry.
_PIVOT_THRESHOLD = 0.01
_BYTES_PER_COMPLEX_ENTRY = 20  # with its index


def elimination_order(graph: Graph) -> Nodes:
    """The graph's one fill-reducing ordering, or `NO_ORDER` if it is too large to factor."""
    laplacian = Laplacian(graph.adjacency)
    order = search_for_order(laplacian)
    if order is None or Elimination(laplacian, order).bytes_per_factor > _MOST_BYTES_PER_FACTOR:
        return NO_ORDER
    return order


def search_for_order(laplacian: Laplacian) -> Nodes | None:
    return fill_reducing_order(laplacian, most_products=_MOST_PRODUCTS, most_scanned=_MOST_SCANNED)


def choose_solver(graph: Graph, spectrum: Spectrum, order: Nodes, wanted: str | None = None) -> Nodes:
    """`order` if the graph's methods are to factor, and `NO_ORDER` if they are to iterate."""
    if wanted == "direct" and not len(order):
        raise FracpipeError(
            f"the graph is too large for solver: direct, which takes up to {_MOST_PRODUCTS:.0e} operations "
            f"and {_MOST_BYTES_PER_FACTOR // 2**30} GiB for each pole; leave that key out"
        )
    if wanted == "direct":
        return order
    if wanted == "iterative" or not len(order) or _is_fairer_to_iterate(graph, spectrum, order):
        return NO_ORDER
    return order


def _is_fairer_to_iterate(graph: Graph, spectrum: Spectrum, order: Nodes) -> bool:
    """Factors suit a method with one pole, and iteration one with a new pole at each step.

    The fairer solver is the one that slows the other kind of method by the smaller factor. That is iteration
    if a solve costs less than the geometric mean of what a step with factors costs those two kinds.
    The costs are counted and not timed, so every machine chooses alike.
    """
    laplacian = Laplacian(graph.adjacency)
    unit_costs = costs.unit_costs(laplacian.n, laplacian.entries, 1)
    fill = Elimination(laplacian, order).fill
    factorization = costs.cost_of(fill.factorization, unit_costs)
    substitution = unit_costs.solves + costs.cost_of(fill.substitution, unit_costs)
    with_new_poles = substitution + factorization
    with_one_pole = substitution + factorization / _SOLVES_IN_A_RUN
    break_even = math.sqrt(with_new_poles * with_one_pole)
    passes = (break_even - unit_costs.solves - unit_costs.iterative_solves) / unit_costs.iterations
    if passes < 1:
        return False

    # The poles of the paper's methods reach down to about lambda_2, where iteration is slowest.
    shift = spectrum.lambda_2 / laplacian.scale
    b = np.random.default_rng(0).standard_normal(laplacian.n)
    b -= b.sum() * spectrum.stationary
    solver = IterativeSolver(laplacian, most_passes=int(min(passes, MOST_PASSES)))
    x = solution(solver.prepare(shift), b, SOLVE_TOLERANCE)
    residual = b - laplacian.multiply(x) - shift * x
    return bool(np.linalg.norm(residual) <= _RESIDUAL_MARGIN * SOLVE_TOLERANCE * np.linalg.norm(b))


def workspace_of(graph: Graph, order: Nodes | None, kind: str = DEFAULT_LAPLACIAN) -> Workspace:
    """With the direct solver for this order. Without one, it is direct unless the graph is too large."""
    laplacian = Laplacian(graph.adjacency, kind, loops=loops_for(graph, kind))
    components = laplacian.strong.max() + 1
    if components > 1:
        raise FracpipeError(
            f"the graph is not strongly connected: it has {components} strong components. "
            "Take graph.largest_component(), or call fracpipe.diffuse, which takes any graph"
        )
    if order is None:
        order = elimination_order(graph)
    workspace = Workspace(laplacian, 1)
    if len(order):
        workspace.take_ordering(order, kept=1)
    return workspace


def matrix_of(laplacian: Laplacian) -> sp.csr_array:
    """L^T, in the graph's own units."""
    degrees = sp.diags_array(laplacian.degree * laplacian.scale)
    return sp.csr_array(degrees - laplacian.adjacency.T)


class InnerSolver:
    """The solves of one run, which starts with no factors.

    If its poles may return, it keeps the factors of the first ones, as many as fit in the memory, and those
    of the latest. Dropping the oldest would miss every time once a cycle of poles is too long to fit.
    """

    def __init__(self, workspace: Workspace, stationary: Array, *, poles_may_return: bool) -> None:
        self._stationary = stationary
        self._laplacian = workspace.laplacian
        self._poles_may_return = poles_may_return
        self._kept: dict[complex, Inverse] = {}
        self._spare: complex | None = None
        """The shift whose factors give way to the next."""
        self._solver: ShiftedSolver = workspace.iterative
        if workspace.direct:
            self._solver = DirectSolver(self._laplacian, workspace.direct.elimination, kept=1)
        else:
            # The first solve orders the nodes for all others, which is set-up and not the run's.
            self._solver.prepare(1.0)

    @property
    def ready_shifts(self) -> Collection[complex]:
        return self._kept.keys()

    def inverse(self, shift: complex) -> Inverse:
        """Of M + shift I."""
        if shift not in self._kept:
            if self._spare is not None:
                del self._kept[self._spare]
                self._spare = None
            inverse, size = self._prepare(shift)
            self._kept[shift] = inverse
            if not self._poles_may_return or len(self._kept) >= factors_that_fit(size):
                self._spare = shift
        return self._kept[shift]

    def _prepare(self, shift: complex) -> tuple[Inverse, int]:
        """The inverse, and about how many bytes it holds."""
        solver = self._solver
        size = self._laplacian.adjacency.data.nbytes + self._laplacian.degree.nbytes
        if isinstance(solver, DirectSolver):
            size = solver.elimination.bytes_per_factor
        if not shift.imag:
            inverse: Inverse = partial(solution, solver.prepare(shift.real), tolerance=SOLVE_TOLERANCE)
            if isinstance(solver, IterativeSolver) and shift.real < _NEARLY_SINGULAR:
                inverse = partial(_deflated, inverse, self._stationary, shift.real)
            return inverse, size

        # The package's own solvers are for real systems.
        shifted = self._matrix + shift * sp.eye_array(self._laplacian.n, format="csr")
        if isinstance(solver, IterativeSolver):
            return partial(_iterate, shifted), size * _BYTES_PER_COMPLEX_ENTRY // 8
        order = solver.elimination.order
        factors = splu(
            shifted[order][:, order].tocsc(),
            permc_spec="NATURAL",
            diag_pivot_thresh=_PIVOT_THRESHOLD,
            options={"SymmetricMode": True},
        )
        return partial(_substitute, factors, order), _BYTES_PER_COMPLEX_ENTRY * factors.nnz

    @cached_property
    def _matrix(self) -> sp.csr_array:
        return matrix_of(self._laplacian) / self._laplacian.scale


def _deflated(inverse: Inverse, z: Array, shift: float, b: Array) -> Array:
    """The part along the null vector z is divided out by hand, since no iteration could resolve it."""
    x = inverse(b - b.sum() * z)
    return x + (b.sum() / shift - x.sum()) * z


def _substitute(factors: SuperLU, order: Nodes, b: Array) -> Array:
    x = np.empty(len(b), dtype=complex)
    x[order] = factors.solve(b[order].astype(complex))
    return x


def _iterate(matrix: sp.csr_array, b: Array) -> Array:
    """BiCGStab with Jacobi's preconditioner. A solve that falls short costs a Krylov method only steps."""
    size = np.linalg.norm(b) or 1
    jacobi = sp.diags_array(1 / matrix.diagonal())
    # SciPy's test for a breakdown is absolute, at the square of a rounding, so b is made far longer than 1.
    unit = size * SOLVE_TOLERANCE
    x, _ = bicgstab(matrix, b / unit + 0j, rtol=SOLVE_TOLERANCE, maxiter=MOST_PASSES // 2, M=jacobi)
    return x * unit
