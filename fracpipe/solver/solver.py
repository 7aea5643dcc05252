"""The public solver: checks the arguments, runs the engine, and shapes its answers.

A method that is also a function gets its whole docstring from that function, in `functions/`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from fracpipe.errors import FracpipeError
from fracpipe.families.family import Family
from fracpipe.families.models import Diffusion, Power, Restart
from fracpipe.families.user import UserFunctions
from fracpipe.graph.graph import Graph, GraphLike, as_graph, labels_of, loops_for
from fracpipe.krylov.poles import POLE_RULES
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.laplacian import LAPLACIANS, Laplacian
from fracpipe.linalg.threads import on_this_thread
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Task
from fracpipe.solver import arguments, pagerank, powers, quantities, spectral_sums, vectors, walks
from fracpipe.solver.arguments import LaplacianKind, Start
from fracpipe.solver.fitting import shapes
from fracpipe.solver.fitting.data import NOISES, Data, Noise
from fracpipe.solver.limit import limit
from fracpipe.solver.results import Axes, Estimate, Fit, Solution

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse.linalg import LinearOperator

METHODS = (*POLE_RULES, "auto")

# Overflow and underflow are part of the work, whatever the user has asked of NumPy.
quietly = np.errstate(all="ignore")


class Solver:
    """Solves on one graph, and keeps its factors, null space and eigenvectors from call to call.

    Use one for many calls on a graph, as in time stepping. Threads may share it. It can be pickled, which
    keeps the graph and the options and drops the rest.

    Parameters
    ----------
    graph : Graph, sparse or dense matrix, DataFrame, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``, and ``D = diag(A 1)``.
    laplacian : {"combinatorial", "random-walk", "symmetric"}, optional
        L is ``D - A``, ``D^-1 (D - A)`` or ``D^-1/2 (D - A) D^-1/2``. The last needs an undirected graph.
    threads : int, optional
        How many cores it may use. By default that is BLAS's limit, and 1 in a Dask worker.

    Examples
    --------
    >>> solver = fracpipe.Solver(fracpipe.example_graph("ring"))
    >>> for rate in (0, 1):
    ...     u = solver.evolve({0: 1}, alpha=0.5, t=1, reaction=lambda t, u: rate * u * (1 - u)).u
    ...     print(u.sum().round(2))
    1.0
    1.74
    """

    def __init__(
        self, graph: GraphLike, *, laplacian: LaplacianKind = "combinatorial", threads: int | None = None
    ) -> None:
        self._graph = as_graph(graph)
        self._adjacency = self._safe_from_edits(self._graph.adjacency)
        self._options: dict[str, Any] = {
            "laplacian": arguments.choice(laplacian, "laplacian", LAPLACIANS),
            "threads": None if threads is None else arguments.count(threads, "threads"),
        }
        self._engines: dict[tuple[str, bool], Engine] = {}
        self._engine()

    def __repr__(self) -> str:
        return f"<Solver for {self._graph!r}, {self._options['laplacian']} Laplacian>"

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._options), (self._graph,)

    @quietly
    def diffuse(
        self,
        u0: Start,
        *,
        alpha: ArrayLike,
        t: ArrayLike,
        beta: ArrayLike = 1,
        backward: bool = False,
        tol: float = 1e-10,
        method: str = "auto",
        max_steps: int | None = None,
        progress: Callable[[int, float], None] | None = None,
    ) -> Solution:
        """u(t) = exp(-t (L^T)^alpha) u0, as `fracpipe.diffuse`."""
        family, parameters = _diffusion(alpha, t, beta)
        method = arguments.choice(method, "method", METHODS)
        max_steps = None if max_steps is None else arguments.count(max_steps, "max_steps")
        report = progress and on_this_thread(lambda steps, error_ratio: progress(steps, error_ratio * tol))
        return self._solve(
            family, parameters, u0, "u0", backward, tol, method=method, max_steps=max_steps, progress=report
        )

    @quietly
    def restart_walk(
        self, u0: Start, *, alpha: ArrayLike, rate: ArrayLike, backward: bool = False, tol: float = 1e-10
    ) -> Solution:
        """rate (rate I + (L^T)^alpha)^-1 u0, as `fracpipe.restart_walk`."""
        parameters = {"alpha": arguments.alphas(alpha), "rate": arguments.positives(rate, "rate")}
        return self._solve(
            Restart(*arguments.crossed(*parameters.values())), parameters, u0, "u0", backward, tol
        )

    @quietly
    def pagerank(self, start: Start | None = None, *, damping: float = 0.85, tol: float = 1e-10) -> Solution:
        """The fraction of its time that a random surfer spends at each node, as `fracpipe.pagerank`."""
        block, axes = self._block(np.ones(len(self._graph)) if start is None else start, "start", {})
        tol = arguments.positive(tol, "tol")
        engine = self._engine(kind="random-walk")
        answer = pagerank.pagerank(engine, block, arguments.damping(damping), tol)
        return vectors.reported(engine, answer, tol, axes)

    @quietly
    def power(
        self, b: Start, *, alpha: ArrayLike, shift: ArrayLike = 0, backward: bool = False, tol: float = 1e-10
    ) -> Solution:
        """(L^T + shift I)^alpha b, as `fracpipe.power`."""
        alpha, shift = arguments.reals(alpha, "alpha"), arguments.times(shift, "shift")
        parameters = {"alpha": alpha, "shift": shift}
        if not (shift.ndim or shift) and all(0 < one <= 1 for one in alpha.flat):
            return self._solve(Power(alpha.ravel()), parameters, b, "b", backward, tol)
        (block, axes), tol = self._block(b, "b", parameters), arguments.positive(tol, "tol")
        answer = powers.power(self._engine(backward), block, alpha.ravel(), shift.ravel(), tol)
        return vectors.reported(self._engine(backward), answer, tol, axes)

    @quietly
    def evolve(
        self,
        u0: Start,
        *,
        alpha: float,
        t: ArrayLike,
        diffusivity: ArrayLike = 1,
        decay: Start = 0,
        source: Start = 0,
        fixed: Mapping[Any, ArrayLike] | None = None,
        reaction: Callable[[float, Array], ArrayLike] | None = None,
        breaks: ArrayLike = (),
        backward: bool = False,
        tol: float = 1e-6,
        progress: Callable[[float, int], None] | None = None,
    ) -> Solution:
        """Diffusion with sources, losses and reactions, as `fracpipe.evolve`."""
        from fracpipe.solver import evolving  # SciPy's integrators take longer to load than most solves.

        block, axes = self._block(u0, "u0", {"t": arguments.times_or_infinity(t)})
        model, state = evolving.posed(
            self._graph,
            self._engine(backward),
            block[:, 0] if axes.starts is None else block,
            alpha=arguments.single(arguments.alphas(alpha), "alpha"),
            diffusivity=diffusivity,
            decay=decay,
            source=source,
            fixed=fixed,
            reaction=reaction,
        )
        tol = arguments.positive(tol, "tol")
        breaks = arguments.real_array(breaks, "breaks").ravel()
        return evolving.evolve(model, partial(self._engine, True), state, axes, breaks, tol, progress)

    def operator(self, *, alpha: float, t: float | None = None, tol: float = 1e-10) -> LinearOperator:
        """(L^T)^alpha or exp(-t (L^T)^alpha) for SciPy's solvers, as `fracpipe.operator`."""
        from fracpipe.solver.operators import Operator  # Other calls need none of SciPy's sparse solvers.

        alpha = arguments.single(arguments.alphas(alpha), "alpha")
        t = None if t is None else arguments.single(arguments.times(t), "t")
        return Operator(self._engine, alpha, t, arguments.positive(tol, "tol"))

    @quietly
    def apply(
        self,
        b: Start,
        f: Callable[[Array], ArrayLike] | Sequence[Callable[[Array], ArrayLike]],
        *,
        backward: bool = False,
        tol: float = 1e-10,
    ) -> Solution:
        """f(L^T) b for one function or several, as `fracpipe.apply`."""
        functions: list[Any] = list(f) if isinstance(f, Iterable) and not callable(f) else [f]
        if not functions or not all(map(callable, functions)):
            raise FracpipeError(f"f must be a function, or a list of functions, but it is {f!r:.80}")
        parameters = {} if callable(f) else {"function": np.arange(len(functions))}
        return replace(
            self._solve(UserFunctions(functions), parameters, b, "b", backward, tol), estimated=True
        )

    @quietly
    def kernel(
        self,
        *,
        alpha: ArrayLike,
        t: ArrayLike,
        beta: ArrayLike = 1,
        keep: int | None = None,
        sources: Iterable[Hashable] | None = None,
        tol: float = 1e-10,
        progress: Callable[[int, int], None] | None = None,
    ) -> Solution:
        """The matrix exp(-t (L^T)^alpha), as `fracpipe.kernel`."""
        (family, parameters), labels = _diffusion(alpha, t, beta), labels_of(self._graph)
        if keep is not None and len(family) > 1:
            raise FracpipeError("keep= gives one sparse array, so it takes one alpha, one t and one beta")
        if keep is not None:
            keep, parameters = arguments.count(keep, "keep"), {}
        rows = np.arange(len(labels)) if sources is None else arguments.rows(self._graph, sources).ravel()
        axes = Axes(parameters, labels, labels if sources is None else [labels[row] for row in rows.tolist()])
        task = Task(family, np.full(len(family), arguments.positive(tol, "tol")), len(rows))
        return vectors.kernel(self._engine(), task, rows, axes, keep, progress)

    @quietly
    def limit(self, u0: Start, *, backward: bool = False, tol: float = 1e-10) -> Array:
        """What u(t) tends to as t grows, for every alpha: P u0, the part in the null space of L^T.

        Parameters
        ----------
        u0 : array_like, mapping, Series or DataFrame
            A vector, a block with a start in each column, or masses by node label.
        backward : bool, optional
            The limit of exp(-t L^alpha) u0 instead: the consensus.
        tol : float, optional
            A `FracpipeWarning` says if the error may be larger, relative to the start's norm.

        Returns
        -------
        ndarray
            With the shape of `u0`.

        Examples
        --------
        >>> fracpipe.Solver([[0, 1], [3, 0]]).limit([1, 0])
        array([0.75, 0.25])
        """
        u0, tol = arguments.start(self._graph, u0), arguments.positive(tol, "tol")
        return limit(self._engine(backward), u0.reshape(len(u0), -1), tol).reshape(u0.shape)

    @quietly
    def jump_probabilities(self, node: Hashable, *, alpha: ArrayLike, tol: float = 1e-10) -> Solution:
        """Where the fractional walk goes from `node` in one jump, as `fracpipe.jump_probabilities`."""
        engine, row = self._engine_of_a_walk(), self._graph.index(node)
        if not engine.laplacian.degree[row]:
            raise FracpipeError(f"no edge leaves the node {node!r}, so the walk never jumps from it")
        axes = Axes({"alpha": arguments.alphas(alpha)}, labels_of(self._graph))
        return vectors.jump_probabilities(engine, row, axes, arguments.positive(tol, "tol"))

    @quietly
    def fractional_graph(self, *, alpha: float, tol: float = 1e-8) -> Graph:
        """The graph whose Laplacian is L^alpha, as `fracpipe.fractional_graph`."""
        graph, engine = self._graph, self._engine_of_a_walk()
        alpha, tol = arguments.single(arguments.alphas(alpha), "alpha"), arguments.positive(tol, "tol")
        directed = graph.directed or not engine.laplacian.symmetric
        weights = walks.fractional_weights(engine, alpha, tol)
        return Graph(weights, labels_of(graph), directed=directed, coordinates=graph.coordinates)

    @quietly
    def passage_times(self, targets: Hashable | Iterable[Hashable], *, tol: float = 1e-10) -> Array:
        """The mean time from each node to the first of `targets`, as `fracpipe.passage_times`."""
        rows = arguments.rows(self._graph, targets, "targets")
        return walks.passage_times(self._engine_of_a_walk(), rows, arguments.positive(tol, "tol"))

    @quietly
    def return_probability(
        self,
        *,
        alpha: ArrayLike,
        t: ArrayLike,
        nodes: Hashable | Iterable[Hashable],
        beta: ArrayLike = 1,
        tol: float = 1e-10,
    ) -> Array:
        """The mass at each of `nodes` after starting there, as `fracpipe.return_probability`."""
        (family, parameters), rows = _diffusion(alpha, t, beta), arguments.rows(self._graph, nodes)
        found = quantities.return_probability(
            self._engine(), family, rows.ravel(), arguments.positive(tol, "tol")
        )
        return found.reshape(_shape(parameters) + rows.shape)

    @quietly
    def mean_return_probability(
        self, *, alpha: ArrayLike, t: ArrayLike, beta: ArrayLike = 1, seed: int = 0, samples: int = 64
    ) -> Estimate:
        """The mean of `return_probability` over all nodes, as `fracpipe.mean_return_probability`."""
        return self._estimate(
            spectral_sums.mean_return_probability, *_diffusion(alpha, t, beta), seed, samples
        )

    @quietly
    def entropy(self, *, alpha: ArrayLike, t: ArrayLike, seed: int = 0, samples: int = 64) -> Estimate:
        """-sum p log p, with p ~ exp(-t lambda^alpha), as `fracpipe.entropy`."""
        return self._estimate(spectral_sums.entropy, *_diffusion(alpha, t, 1), seed, samples)

    @quietly
    def specific_heat(self, *, alpha: ArrayLike, t: ArrayLike, seed: int = 0, samples: int = 64) -> Estimate:
        """-dS / d log t for the entropy S, as `fracpipe.specific_heat`."""
        return self._estimate(spectral_sums.specific_heat, *_diffusion(alpha, t, 1), seed, samples)

    @quietly
    def distance_from_limit(
        self, u0: Start, *, alpha: ArrayLike, t: ArrayLike, beta: ArrayLike = 1, tol: float = 1e-10
    ) -> Array:
        """The 1-norm of u(t) - `limit(u0)`, as `fracpipe.distance_from_limit`."""
        u0, (family, parameters) = arguments.start(self._graph, u0), _diffusion(alpha, t, beta)
        block, tol = u0.reshape(len(u0), -1), arguments.positive(tol, "tol")
        found = quantities.distance_from_limit(self._engine(), family, block, tol)
        return found.reshape(_shape(parameters) + u0.shape[1:])[()]

    @quietly
    def mixing_time(self, u0: Start, *, alpha: ArrayLike, threshold: float) -> Array:
        """When `distance_from_limit` falls to `threshold`, as `fracpipe.mixing_time`."""
        u0, alpha = arguments.start(self._graph, u0), arguments.alphas(alpha)
        threshold, starts = arguments.positive(threshold, "threshold"), u0.reshape(len(u0), -1).T
        found = [
            [quantities.mixing_time(self._engine(), u, a, threshold) for u in starts] for a in alpha.flat
        ]
        return np.reshape(found, alpha.shape + u0.shape[1:])[()]

    @quietly
    def fit(
        self,
        u0: Start,
        observed: Any,
        *,
        t: ArrayLike = 1,
        offset: bool = False,
        growth: bool = False,
        noise: Noise = "constant",
        backward: bool = False,
        tol: float = 1e-8,
    ) -> Fit:
        """The alpha, rate and scale that explain `observed` best, as `fracpipe.fit`."""
        from fracpipe.solver.fitting import search

        u0 = arguments.start(self._graph, u0)
        if u0.size != len(u0):
            raise FracpipeError("fit takes one start, but u0 is a block")
        data = self._data(observed, t, offset, growth, noise, tol)
        found = search.fit(self._engine(backward), u0.ravel(), data)
        return replace(found, fitted=shapes.shaped_as(observed, found.fitted, self._graph))

    @quietly
    def fit_sources(
        self,
        observed: Any,
        sources: Iterable[Hashable] | None = None,
        *,
        t: ArrayLike = 1,
        offset: bool = False,
        growth: bool = False,
        noise: Noise = "constant",
        backward: bool = False,
        tol: float = 1e-8,
    ) -> pd.DataFrame:
        """A fit from each of `sources`, the best first, as `fracpipe.fit_sources`."""
        from fracpipe.solver.fitting import search

        labels = labels_of(self._graph)
        rows = range(len(labels)) if sources is None else arguments.rows(self._graph, sources, "sources").flat
        data = self._data(observed, t, offset, growth, noise, tol)
        return search.fit_sources(self._engine(backward), np.array(list(dict.fromkeys(rows))), labels, data)

    def _data(self, observed: Any, t: ArrayLike, offset: bool, growth: bool, noise: str, tol: float) -> Data:
        return Data(
            *shapes.snapshots(self._graph, observed, arguments.times(t).ravel()),
            offset=arguments.flag(offset, "offset"),
            growth=arguments.flag(growth, "growth"),
            noise=arguments.choice(noise, "noise", NOISES),
            tol=arguments.positive(tol, "tol"),
        )

    def _engine(self, backward: bool = False, kind: str | None = None) -> Engine:
        kind, backward = key = kind or self._options["laplacian"], arguments.flag(backward, "backward")
        if key not in self._engines:
            with np.errstate(all="ignore"):
                loops = loops_for(self._graph, kind)
                laplacian = Laplacian(self._adjacency, kind, backward=backward, loops=loops)
            self._engines.setdefault(key, Engine(laplacian, self._options["threads"]))
        return self._engines[key]

    def _engine_of_a_walk(self) -> Engine:
        if self._options["laplacian"] == "symmetric":
            raise FracpipeError("the symmetric Laplacian describes no walk: take the random-walk Laplacian")
        return self._engine()

    def _estimate(
        self,
        quantity: Callable[..., tuple[Array, Array]],
        family: Diffusion,
        parameters: dict[str, Array],
        seed: int,
        samples: int,
    ) -> Estimate:
        seed, samples = arguments.count(seed, "seed", least=0), arguments.count(samples, "samples", least=16)
        # The two normalized Laplacians have the same traces, and the symmetric one's samples vary least.
        engine = self._engine(kind=None if self._engine().laplacian.balance is None else "symmetric")
        found = quantity(engine, family, seed=seed, samples=samples)
        return Estimate(*(part.reshape(_shape(parameters))[()] for part in found))

    def _safe_from_edits(self, adjacency: sp.csr_array) -> sp.csr_array:
        return adjacency.copy()

    def _solve(
        self,
        family: Family,
        parameters: dict[str, Array],
        given: Start,
        name: str,
        backward: bool,
        tol: float,
        **options: Any,
    ) -> Solution:
        block, axes = self._block(given, name, parameters)
        task = Task(family, np.full(len(family), arguments.positive(tol, "tol")), block.shape[1], **options)
        return vectors.solve(self._engine(backward), task, block, axes)

    def _block(self, given: Start, name: str, parameters: dict[str, Array]) -> tuple[Array, Axes]:
        b = arguments.start(self._graph, given, name)
        starts = None if b.ndim == 1 else getattr(given, "columns", range(b.shape[1]))
        return b.reshape(len(b), -1), Axes(parameters, labels_of(self._graph), starts)


class BorrowingSolver(Solver):
    """For where the user cannot edit the graph while it lives. That saves a copy."""

    def _safe_from_edits(self, adjacency: sp.csr_array) -> sp.csr_array:
        return adjacency


def _diffusion(alpha: ArrayLike, t: ArrayLike, beta: ArrayLike) -> tuple[Diffusion, dict[str, Array]]:
    parameters = {"alpha": arguments.alphas(alpha), "t": arguments.times(t)}
    if type(beta) is not int or beta != 1:
        parameters["beta"] = arguments.alphas(beta, "beta")
    return Diffusion(*arguments.crossed(*parameters.values())), parameters


def _shape(parameters: dict[str, Array]) -> tuple[int, ...]:
    return sum((values.shape for values in parameters.values()), ())
