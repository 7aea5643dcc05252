"""The paper's experiment on a strongly connected graph: every iterate of a method, and its true error."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError, warn
from fracpipe.experiment.growth import Case, Growth, process_of
from fracpipe.experiment.own_poles import Rule, as_rule
from fracpipe.experiment.reference import MOST_NODES_FOR_DENSE, Reference, dense_solutions, krylov_solutions
from fracpipe.experiment.tracing import Trace, TracedBasis, confirming_steps, extend_traces
from fracpipe.graph.graph import Graph, as_graph, loops_for
from fracpipe.krylov import desingularization as problems
from fracpipe.krylov.poles import DEPEND_ON_CASE
from fracpipe.linalg.arrays import Array, Nodes
from fracpipe.linalg.direct import Elimination, fill_reducing_order
from fracpipe.linalg.eigenvalues import extreme_eigenvalues, extreme_moduli
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.stationary import wide_stationary
from fracpipe.options import DEFAULT_LAPLACIAN, LAPLACIANS, LaplacianKind
from fracpipe.routes.resources import single_threaded_blas
from fracpipe.routes.workspace import Workspace
from fracpipe.solver import arguments
from fracpipe.solver.arguments import METHODS
from fracpipe.solver.results import Spectrum

DESINGULARIZATIONS = tuple(problems.DESINGULARIZATIONS)

# Fixed limits, not the machine's, so that a study takes the same route everywhere.
_MOST_PRODUCTS = 2e11
_MOST_BYTES_PER_FACTOR = 2**31
_STEPS_BETWEEN_CHECKS = 4
# Iterates are formed in blocks of about so many entries, so that only the kept ones add up.
_ENTRIES_PER_BLOCK = 2**20
_SPECTRUM_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Run:
    """A row or an entry for each step, up to the last of those that confirm its convergence.

    `iterates` alone has a row only for each of `kept_steps`.
    """

    iterates: Array
    kept_steps: NDArray[np.int64]
    errors: Array
    seconds: Array
    mass_drift: Array
    poles: Array
    steps_to_tolerance: int | None


def spectrum(graph: Any, *, laplacian: LaplacianKind = DEFAULT_LAPLACIAN) -> Spectrum:
    """The stationary vector and the extreme eigenvalues of the Laplacian L.

    Parameters
    ----------
    graph : Graph, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``. It must be strongly connected.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.

    Returns
    -------
    Spectrum
        The moduli `lambda_2` and `lambda_n` have about eight digits, and about four where many eigenvalues
        crowd at the edge, as on a long ring. An entry of `stationary` below 1e-308 is 0.

    Raises
    ------
    FracpipeError
        If the graph is not strongly connected, or so weakly that doubles cannot tell.

    Examples
    --------
    A queue with the load 1/4 has the eigenvalues 5/4 - cos(k pi / n):

    >>> found = fracpipe.spectrum(np.eye(3, k=1) / 4 + np.eye(3, k=-1))
    >>> round(found.lambda_2, 6), round(found.lambda_n, 6), (21 * found.stationary).round(6)
    (0.75, 1.75, array([16.,  4.,  1.]))
    """
    with single_threaded_blas(), np.errstate(all="ignore"):
        return _spectrum(
            _workspace(as_graph(graph), None, arguments.choice(laplacian, "laplacian", LAPLACIANS))
        )


def iterates(
    graph: Any,
    u0: Any,
    *,
    alpha: float,
    t: float,
    method: str | Sequence[float] | Rule = "eds-cauchy",
    desingularization: str = "implicit",
    steps: int = 40,
) -> Array:
    """The paper's iterates: the approximations V f(H) V^T u0 to exp(-t (L^T)^alpha) u0, step by step.

    Parameters
    ----------
    graph : Graph, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``. It must be strongly connected.
    u0 : array_like, mapping or Series
        A vector, or masses by node label.
    alpha : float
        Above 0 and at most 1.
    t : float
        The time, from 0.
    method : str, sequence of float, or callable, optional
        The poles: "polynomial", "si-spectral", "si-time", "eds-laplace", "eds-cauchy" or "auto". Or your
        own, each negative or infinite: a list, which is taken in turn over and over, or a rule.
        ``rule(context)`` returns or yields a pole for every step. The context has ``lambda_2``,
        ``lambda_n``, ``alpha`` and ``t``, in the graph's own units.
    desingularization : str, optional
        How the zero eigenvalue is removed: "none", "corrected", "shift", "projection" or "implicit".
    steps : int, optional
        The largest Krylov dimension.

    Returns
    -------
    ndarray
        A row for each dimension from 1 to `steps`, and fewer if the space closes. They come with no bound.

    Raises
    ------
    FracpipeError
        If a pole is positive, 0, complex or NaN, or if a rule raises or ends too soon.

    Examples
    --------
    >>> ring = fracpipe.example_graph("ring")
    >>> rows = fracpipe.iterates(ring, {0: 1}, alpha=0.5, t=1, steps=30)
    >>> errors = abs(rows - fracpipe.diffuse(ring, {0: 1}, alpha=0.5, t=1).u).sum(axis=1)
    >>> rows.shape, bool(errors[-1] < 1e-6 < errors[4])
    ((30, 200), True)

    Two poles in turn, at the ends of the spectrum:

    >>> import itertools
    >>> def ladder(context):
    ...     return itertools.cycle([-context.lambda_2, -context.lambda_n])
    >>> fracpipe.iterates(ring, {0: 1}, alpha=0.5, t=1, method=ladder, steps=30).shape
    (30, 200)
    """
    graph = as_graph(graph)
    u0, steps = arguments.start(graph, u0), arguments.count(steps, "steps")
    case = arguments.one_alpha(alpha), arguments.single(arguments.times(t), "t")
    method = arguments.choice(method, "method", METHODS) if isinstance(method, str) else as_rule(method)
    name = arguments.choice(desingularization, "desingularization", DESINGULARIZATIONS)
    if u0.ndim != 1:
        raise FracpipeError("iterates takes one start, but u0 is a block")
    with single_threaded_blas(), np.errstate(all="ignore"):
        workspace = _workspace(graph, None)
        growth = Growth(workspace, _spectrum(workspace), u0, [name], method=method, case=case)
        for _ in range(steps - 1):
            growth.step([name])
        basis = growth.basis(name)
        return np.array([basis.iterate(k + 1, case) for k in range(len(basis.seconds))])


def depends_on_case(method: str) -> bool:
    return method == "auto" or method in DEPEND_ON_CASE


def elimination_order(graph: Graph) -> Nodes:
    """The graph's one fill-reducing ordering, or an empty one if it is too large to factor."""
    laplacian = Laplacian(graph.adjacency)
    order = fill_reducing_order(laplacian, most_products=_MOST_PRODUCTS, most_scanned=_MOST_PRODUCTS / 100)
    if order is None or Elimination(laplacian, order).bytes_per_factor > _MOST_BYTES_PER_FACTOR:
        return np.empty(0, dtype=np.int32)
    return order


def memory_needed(graph: Graph, order: Nodes, max_steps: int) -> int:
    """Bytes for one call of `build_bases` or of `reference_solutions`, at most."""
    n = len(graph)
    factor = Elimination(Laplacian(graph.adjacency), order).bytes_per_factor if len(order) else 0
    bases = 8 * n * min(n, max_steps) * 3 * len(DESINGULARIZATIONS)
    dense = 80 * n * n if n <= MOST_NODES_FOR_DENSE else 0
    return max(2 * factor + bases, dense) + 100 * graph.adjacency.nnz


def reference_solutions(
    graph: Graph, spectrum: Spectrum, u0: Array, cases: Sequence[Case], *, order: Nodes | None = None
) -> list[Reference]:
    """As in the paper: dense for a small graph, and by EDS from another sequence for a large one."""
    with single_threaded_blas(), np.errstate(all="ignore"):
        workspace = _workspace(graph, order)
        by_krylov = krylov_solutions(workspace, spectrum, u0, cases)
        return dense_solutions(workspace.laplacian, spectrum, u0, cases, by_krylov) or by_krylov


def build_bases(
    graph: Graph,
    spectrum: Spectrum,
    u0: Array,
    *,
    method: str | Rule,
    desingularizations: Sequence[str],
    cases: Sequence[Case],
    references: Sequence[Reference],
    tolerance: float,
    max_steps: int,
    order: Nodes | None = None,
) -> dict[str, TracedBasis]:
    """One method's bases, each grown until all the cases have converged, stalled or taken `max_steps`."""
    by_case = dict(zip(cases, references, strict=True))
    traces = {name: {case: Trace(confirming_steps(name)) for case in cases} for name in desingularizations}
    bases: dict[str, TracedBasis] = {}
    growing = list(desingularizations)
    with single_threaded_blas(), np.errstate(all="ignore"):
        workspace = Workspace(Laplacian(graph.adjacency), 1) if method == "auto" else _workspace(graph, order)
        growth = Growth(workspace, spectrum, u0, desingularizations, method=method, case=cases[0])
        for checked in itertools.count(_STEPS_BETWEEN_CHECKS, _STEPS_BETWEEN_CHECKS):
            for _ in range(min(_STEPS_BETWEEN_CHECKS, checked - 1)):
                growth.step(growing)
            bases |= {name: TracedBasis(growth.basis(name), traces[name]) for name in growing}
            for process in dict.fromkeys(map(process_of, growing)):
                alike = [bases[name] for name in growing if process_of(name) == process]
                extend_traces(alike, by_case, spectrum.stationary, tolerance=tolerance, max_steps=max_steps)
            # A basis that is shorter than it should be spans an invariant space.
            growing = [name for name in growing if len(bases[name].basis.seconds) == checked]
            growing = [
                name for name in growing if any(one.goes_on(max_steps) for one in traces[name].values())
            ]
            if not growing:
                break
    return bases


def trace_run(traced: TracedBasis, *, alpha: float, t: float, max_steps: int, keep: int = 1) -> Run:
    """One of a basis's cases, with every `keep`-th iterate and the last.

    Its seconds are for the basis up to each step, and for that one iterate.
    """
    basis, trace = traced.basis, traced.traces[alpha, t]
    k = min(len(trace.errors), max_steps)
    coordinates = np.zeros((k, k))
    for row, y in zip(coordinates, trace.coordinates, strict=False):
        row[: len(y)] = y[:k]
    n = basis.lift.vectors.shape[1]
    kept = np.append(np.arange(keep, k, keep), k)
    u = np.empty((len(kept), n))
    masses = np.empty(k)
    with single_threaded_blas(), np.errstate(all="ignore"):
        for rows in np.array_split(np.arange(k), min(k, 1 + k * n // _ENTRIES_PER_BLOCK)):
            block = basis.iterates(coordinates[rows], (alpha, t))
            masses[rows] = block.sum(axis=1)
            is_here = (rows[0] < kept) & (kept <= rows[-1] + 1)
            u[is_here] = block[kept[is_here] - 1 - rows[0]]
    # A trace ends within the tolerance only if it stayed there, or if its space is invariant.
    met = len(trace.errors) - trace.steps_within + 1 if trace.steps_within else None
    seconds = np.maximum.accumulate(basis.seconds[:k] + trace.seconds[:k])
    drift = abs(masses - basis.mass)
    return Run(u, kept, np.array(trace.errors[:k]), seconds, drift, basis.poles[: k - 1], met)


def _workspace(graph: Graph, order: Nodes | None, kind: str = "combinatorial") -> Workspace:
    """The paper's direct route, unless the graph is too large for it."""
    workspace = Workspace(Laplacian(graph.adjacency, kind, loops=loops_for(graph, kind)), 1)
    if components := workspace.laplacian.strong.max():
        raise FracpipeError(
            f"the graph is not strongly connected: it has {components + 1} strong components. "
            "Take graph.largest_component(), or call fracpipe.diffuse, which takes any graph"
        )
    if len(order := elimination_order(graph) if order is None else order):
        workspace.take_ordering(order, kept=1)
    return workspace


def _spectrum(workspace: Workspace) -> Spectrum:
    laplacian, direct, solver = workspace.laplacian, workspace.direct, workspace.direct or workspace.iterative
    null = workspace.null_space(1e-14, solver)
    stationary, distance, wide = null.stationary, null.distance(), None
    if direct and not laplacian.symmetric and (distance > _SPECTRUM_TOLERANCE or stationary.min() < 1e-200):
        wide = wide_stationary(laplacian, direct.elimination)
    if wide and wide.certain:
        stationary, distance = wide.rounded(), 0.0
    if distance > _SPECTRUM_TOLERANCE:
        raise FracpipeError("the graph is too close to falling apart for its stationary vector to be found")
    if wide and abs(wide.rounded() - stationary).sum() < _SPECTRUM_TOLERANCE:
        lambda_2, lambda_n = extreme_moduli(*wide.balanced(), laplacian, tolerance=_SPECTRUM_TOLERANCE)
    else:
        if stationary.min() < (1e-250 if direct else 1e-30):
            warn("the eigenvalues may be far off: the stationary vector is too uneven to balance L by")
        lambda_2, lambda_n = extreme_eigenvalues(
            null, solver, tolerance=_SPECTRUM_TOLERANCE, exact_solves=bool(direct)
        )
    if lambda_n and not lambda_2:
        raise FracpipeError(
            "the graph is so close to falling apart that lambda_2 is below about 1e-300 of lambda_n, "
            "which doubles cannot hold. Solver.limit gives the stationary vector alone"
        )
    if laplacian.root is not None:
        stationary = laplacian.root / laplacian.root.sum()
    return Spectrum(stationary, lambda_2 * laplacian.scale, lambda_n * laplacian.scale)
