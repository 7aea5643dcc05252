"""A graph with the engines that solve on it. A `Solver` keeps one, and any other call makes its own."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from fracpipe.errors import FracpipeError
from fracpipe.families.family import Family
from fracpipe.graph.graph import GraphLike, as_graph, labels_of, loops_for
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.options import DEFAULT_LAPLACIAN
from fracpipe.routes.engine import Engine
from fracpipe.solver import arguments, vectors
from fracpipe.solver.arguments import Start
from fracpipe.solver.cases import Cases
from fracpipe.solver.results import Axes, Solution


class PreparedGraph:
    """Makes an engine for each Laplacian and direction when it is first asked for, and keeps it.

    One that is `lasting` outlives the call that made it. It copies the matrix, which the user may then edit.
    """

    def __init__(
        self, graph: GraphLike, kind: str | None, *, threads: int | None = None, lasting: bool = False
    ) -> None:
        self.graph = as_graph(graph)
        self.kind = kind or DEFAULT_LAPLACIAN
        self._threads = threads
        self._adjacency = self.graph.adjacency.copy() if lasting else self.graph.adjacency
        self._engines: dict[tuple[str, bool], Engine] = {}
        self.given: sp.sparray | sp.spmatrix | None = None
        """The user's sparse matrix, if it stores loops or zeros. A gradient has entries for those too."""
        if isinstance(graph, sp.sparray | sp.spmatrix) and graph.nnz != self._adjacency.nnz:
            self.given = graph.copy() if lasting else graph

    def __reduce__(self) -> tuple[Any, ...]:
        """Factors and eigenvectors are not pickled."""
        make = partial(PreparedGraph, threads=self._threads, lasting=True)
        return make, (self.graph, self.kind), {"given": self.given}

    def with_laplacian(self, kind: str | None) -> "PreparedGraph":
        """The same graph and engines. None keeps the Laplacian too."""
        if kind is None:
            return self
        other = PreparedGraph(self.graph, kind, threads=self._threads)
        other._adjacency = self._adjacency
        other._engines = self._engines
        other.given = self.given
        return other

    def engine(self, backward: bool = False) -> Engine:
        key = self.kind, backward
        if key not in self._engines:
            with np.errstate(all="ignore"):
                loops = loops_for(self.graph, self.kind)
                laplacian = Laplacian(self._adjacency, self.kind, backward=backward, loops=loops)
            # Of two threads that get here at once, both go on with the first one's engine.
            self._engines.setdefault(key, Engine(laplacian, self._threads))
        return self._engines[key]

    def engine_of_a_walk(self) -> Engine:
        if self.kind == "symmetric":
            raise FracpipeError("the symmetric Laplacian describes no walk: take the random-walk Laplacian")
        return self.engine()

    def engine_for_traces(self) -> Engine:
        """The two normalized Laplacians have the same traces, and the symmetric one's samples vary least."""
        if self.engine().laplacian.balance is None:
            return self.engine()
        return self.with_laplacian("symmetric").engine()

    def solve(
        self, cases: Cases[Family], given: Start, name: str, backward: bool, tol: float, **options: Any
    ) -> Solution:
        """Each case's function of the Laplacian, times the vectors that the user has `given` as `name`."""
        block, axes = self.block(given, name, cases.parameters)
        task = cases.task(tol, block.shape[1], **options)
        return vectors.solve(self.engine(backward), task, block, axes)

    def block(self, given: Start, name: str, parameters: dict[str, Array]) -> tuple[Array, Axes]:
        """The user's vectors as columns, and the axes of a result for them."""
        values = arguments.start(self.graph, given, name)
        starts = None
        if values.ndim == 2:
            starts = getattr(given, "columns", range(values.shape[1]))
        return values.reshape(len(values), -1), self.axes(parameters, starts)

    def point_sources(
        self, sources: Iterable[Hashable] | None, parameters: dict[str, Array]
    ) -> tuple[Array, Axes]:
        """The rows of these nodes, by default of all, and the axes of a result with a start at each."""
        labels = labels_of(self.graph)
        if sources is None:
            return np.arange(len(labels)), self.axes(parameters, labels)
        rows = arguments.rows(self.graph, sources).ravel()
        return rows, self.axes(parameters, [labels[row] for row in rows.tolist()])

    def ones(self) -> Array:
        return np.ones(len(self.graph))

    def axes(self, parameters: dict[str, Array], starts: Any = None) -> Axes:
        return Axes(parameters, labels_of(self.graph), starts)
