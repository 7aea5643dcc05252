"""The Graph value."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import connected_components

from fracpipe.errors import FracpipeError
from fracpipe.graph import libraries
from fracpipe.graph.adjacency import (
    Loops,
    Owned,
    adjacency_and_loops,
    is_symmetric,
    settle_weights,
)
from fracpipe.graph.labels import LabelIndex
from fracpipe.graph.rounding import restore_symmetry

# A rate matrix that was printed with three digits has rows that sum to 0 only this closely.
_RATE_ROUNDING = 1e-2


class Graph:
    """A weighted graph, directed or not, with a label for each node.

    Zeros are dropped, and the weights of repeated entries add up. The input is neither modified nor shared.

    Parameters
    ----------
    adjacency : sparse or dense matrix, DataFrame, DataArray, AnnData, or graph of NetworkX or igraph
        ``A[i, j]`` is the weight of the edge from ``i`` to ``j``: finite and not negative. A masked entry
        is no edge. A labelled table's columns are matched to its rows by label, and its totals are left
        out. An AnnData gives its ``obsp["connectivities"]``. For a graph's weights, see `from_networkx`.
    labels : sequence, optional
        A label for each row. By default those of the DataFrame or graph, or else the numbers from 0.
    directed : bool, optional
        By default as the graph says, and a matrix is undirected if it is symmetric. False demands symmetry.
        Unless it is True, a matrix that is symmetric up to rounding is made exactly so.
    coordinates : array of shape (n, 2), optional
        Where plots draw the nodes.
    loops : bool, default True
        Whether each loop's weight counts, once, in the degrees D that normalize a Laplacian, as a transition
        matrix needs. False drops the loops, such as the ones on a correlation matrix's diagonal. ``D - A`` is
        the same either way. NaN on the diagonal is no loop, nor is a rate matrix's negative diagonal.

    Attributes
    ----------
    adjacency : scipy.sparse.csr_array
        A without its diagonal, as doubles, with sorted indices.
    coordinates : ndarray or None
        As given.

    See Also
    --------
    read_graph, example_graph, Graph.from_networkx

    Examples
    --------
    >>> graph = fracpipe.Graph([[0, 2, 0], [0, 0, 1], [0, 1, 0]], ["well", "tap", "sink"])
    >>> graph
    <Graph: directed, 3 nodes, 3 entries>
    >>> len(graph), "tap" in graph
    (3, True)
    """

    def __init__(
        self,
        adjacency: Any,
        labels: Sequence[Hashable] | None = None,
        *,
        directed: bool | None = None,
        coordinates: NDArray[np.float64] | None = None,
        loops: bool = True,
    ) -> None:
        matrix, labels, stated = libraries.unwrap(adjacency, labels)
        self.adjacency: sp.csr_array
        self.adjacency, diagonal = adjacency_and_loops(matrix)
        size = self.adjacency.shape[0]
        self._labels = range(size) if labels is None else labels
        if len(self._labels) != size:
            raise FracpipeError(f"{len(self)} labels were given for {size} nodes")
        are_uneven = settle_weights(self.adjacency, self._labels)
        if not isinstance(loops, bool | np.bool_):
            raise FracpipeError(f"loops must be True or False, but it is {loops!r:.80}")
        self._loops = diagonal if loops else None
        self._directed = stated if directed is None else directed
        if not self._directed and are_uneven:
            restore_symmetry(self.adjacency, is_undirected=directed is False)
        if directed is False and not is_symmetric(self.adjacency):
            raise FracpipeError("an undirected graph needs a symmetric adjacency matrix")
        if coordinates is not None and np.shape(coordinates) != (size, 2):
            raise FracpipeError(f"coordinates need the shape ({size}, 2), not {np.shape(coordinates)}")
        self.coordinates = None if coordinates is None else np.asarray(coordinates, dtype=np.float64)

    @classmethod
    def from_networkx(cls, graph: Any, weight: Hashable | None = "weight", *, loops: bool = True) -> "Graph":
        """The Graph of a NetworkX graph, with its nodes in their order. Parallel edges add up.

        Parameters
        ----------
        graph : networkx.Graph, DiGraph, MultiGraph or MultiDiGraph
            The graph to convert.
        weight : str or None, default "weight"
            The edge attribute with the weights. By default it is ``"weight"``, or else the only one whose
            name makes it a strength or a count, such as ``"Weight"`` or ``"capacity"``. An edge without it
            weighs 1, as in NetworkX, but is refused if it has other measures, such as a length. An edge
            without an attribute that you chose is no edge, with a notice. With None every edge weighs 1.
        loops : bool, default True
            Whether loops count in the degrees, as for `Graph`.

        Returns
        -------
        Graph
            Labelled by the nodes themselves.

        Examples
        --------
        >>> import networkx as nx
        >>> pipes = nx.DiGraph([("well", "tap", {"capacity": 2.5})])
        >>> fracpipe.Graph.from_networkx(pipes, weight="capacity").adjacency.toarray()
        array([[0. , 2.5],
               [0. , 0. ]])
        """
        matrix, labels, directed = libraries.from_networkx(graph, weight)
        return cls(matrix, labels, directed=directed, loops=loops)

    @cached_property
    def labels(self) -> list[Hashable]:
        """The nodes' labels, in the order of the rows of `adjacency` and of every result.

        Returns
        -------
        list
            A label for each node.

        Examples
        --------
        >>> fracpipe.Graph([[0, 1], [1, 0]]).labels
        [0, 1]
        """
        # Millions of labels take long to make, and the solver needs none of them.
        return list(self._labels)

    @property
    def directed(self) -> bool:
        """Whether the graph is directed: as it was declared, or else whether A differs from its transpose.

        Returns
        -------
        bool
            False only if A is symmetric.

        Examples
        --------
        >>> fracpipe.Graph([[0, 1], [2, 0]]).directed
        True
        """
        if self._directed is None:
            self._directed = not is_symmetric(self.adjacency)
        return self._directed

    def __len__(self) -> int:
        """The number of nodes."""
        return len(self._labels)

    def __contains__(self, label: Hashable) -> bool:
        """Whether `index` finds the label."""
        return self._index.find(label) is not None

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        return f"<Graph: {kind}, {len(self)} nodes, {self.adjacency.nnz} entries>"

    def index(self, label: Hashable) -> int:
        """The row of a node, in `adjacency` and in every result.

        Parameters
        ----------
        label : hashable
            The node's label. A number and its text name the same node, unless both are labels.

        Returns
        -------
        int
            The row, from 0.

        Raises
        ------
        FracpipeError
            If there is no such node. The message names the nearest labels.

        Examples
        --------
        >>> graph = fracpipe.Graph([[0, 1], [1, 0]], ["10", "20"])
        >>> graph.index("20"), graph.index(20)
        (1, 1)
        """
        row = self._index.find(label)
        if row is None:
            raise FracpipeError(f"the graph has no node {label!r}; {self._index.nearest(label)}")
        return row

    def largest_component(self) -> "Graph":
        """The largest strongly connected component. Of equal ones, that with the earliest node.

        Returns
        -------
        Graph
            With its nodes in their order, and their labels, loops and coordinates. The graph itself, if it
            is strongly connected.

        Examples
        --------
        >>> graph = fracpipe.Graph([[0, 2, 0], [0, 0, 1], [0, 1, 0]], ["well", "tap", "sink"])
        >>> graph.largest_component().labels
        ['tap', 'sink']
        """
        count, component = connected_components(self.adjacency, connection="strong")
        if count == 1:
            return self
        sizes = np.bincount(component)
        kept = np.flatnonzero(component == component[np.argmax(sizes[component])])
        return Graph(
            Owned(self.adjacency[kept][:, kept], None if self._loops is None else self._loops[kept]),
            [self.labels[row] for row in kept.tolist()],
            directed=self.directed,
            coordinates=None if self.coordinates is None else self.coordinates[kept],
        )

    @cached_property
    def _index(self) -> LabelIndex:
        return LabelIndex(self._labels)


class LibraryGraph(Protocol):
    """A graph of NetworkX or igraph."""

    def is_directed(self) -> bool: ...


GraphLike: TypeAlias = Graph | LibraryGraph | sp.sparray | sp.spmatrix | ArrayLike


def labels_of(graph: Graph) -> Sequence[Hashable]:
    """Without making a list of them."""
    return graph._labels


def label_index(graph: Graph) -> LabelIndex:
    return graph._index


def match_nodes(graph: Graph, labels: Sequence[Hashable]) -> list[int | None]:
    """The row of each label, or None if it names no node."""
    return graph._index.match(labels)


def rows_of(graph: Graph, labels: Sequence[Hashable]) -> list[int]:
    """The row of each label. One that names no node is refused."""
    rows = match_nodes(graph, labels)
    return [graph.index(label) if row is None else row for label, row in zip(labels, rows, strict=True)]


def counted_loops(graph: Graph) -> Loops:
    """The diagonal as it was given, unless the loops were dropped."""
    return graph._loops


def loops_for(graph: Graph, laplacian: str) -> Loops:
    """The weights of the loops that this kind of Laplacian counts.

    They are checked only here, since a loop cancels in D - A whatever it weighs.
    """
    if graph._loops is None or laplacian == "combinatorial":
        return None
    balances_its_row = np.isclose(-graph._loops, graph.adjacency.sum(axis=1), rtol=_RATE_ROUNDING, atol=0)
    loops = np.where(np.isnan(graph._loops) | balances_its_row, 0, graph._loops)
    is_valid = (loops >= 0) & (loops < np.inf)
    if not is_valid.all():
        row = int(is_valid.argmin())
        raise FracpipeError(
            f"the loop at {graph._labels[row]!r} has the weight {loops[row]:g}, which cannot count in the "
            f"{laplacian} Laplacian; make or read the graph with `loops=False` to drop the loops"
        )
    return loops if loops.any() else None


def as_graph(graph: GraphLike) -> Graph:
    return graph if isinstance(graph, Graph) else Graph(graph)
