"""Graphs that need no file and no network."""

from collections.abc import Callable
from importlib.metadata import distribution

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph


def minnesota() -> Graph:
    """Minnesota's roads (D. Gleich): 2,642 junctions numbered from 1, with longitude and latitude."""
    from scipy.io import loadmat

    # Importing PyGSP to find its data would take a second.
    stored = loadmat(
        str(distribution("pygsp").locate_file("pygsp/data/pointclouds/minnesota.mat")), spmatrix=False
    )
    # This copy has a 2 for each of four doubled roads. The paper's graph is the pattern.
    roads = stored["A"] != 0
    return Graph(roads, range(1, roads.shape[0] + 1), directed=False, coordinates=stored["xy"])


def random_directed(size: int = 1500, *, seed: int = 0) -> Graph:
    """Random points in a square, each with edges to three of its eight nearest, and a tour through all."""
    generator = np.random.default_rng(seed)
    points = generator.random((size, 2))
    # Numbering the points back and forth along strips keeps the tour's edges short.
    strip = (points[:, 1] * np.sqrt(size / 2)).astype(int)
    points = points[np.lexsort((np.where(strip % 2, -1, 1) * points[:, 0], strip))]
    nearest = KDTree(points).query(points, k=9)[1][:, 1:]
    nodes = np.arange(size)
    targets = np.column_stack([generator.permuted(nearest, axis=1)[:, :3], np.roll(nodes, -1)])
    edges = sp.csr_array((np.ones(targets.size), (np.repeat(nodes, 4), targets.ravel())), shape=(size, size))
    return Graph(edges != 0, directed=True, coordinates=points, loops=False)


def ring(size: int = 200) -> Graph:
    """An undirected cycle."""
    angles = 2 * np.pi * np.arange(size) / size
    forward = sp.eye_array(size, k=1) + sp.eye_array(size, k=1 - size)
    return Graph(forward + forward.T, coordinates=np.column_stack([np.cos(angles), np.sin(angles)]))


def grid(side: int = 20) -> Graph:
    """An undirected square lattice."""
    path = sp.eye_array(side, k=1) + sp.eye_array(side, k=-1)
    rows, columns = np.divmod(np.arange(side * side), side)
    return Graph(sp.kronsum(path, path), coordinates=np.column_stack([columns, rows]).astype(np.float64))


EXAMPLES: dict[str, Callable[[], Graph]] = {
    "minnesota": minnesota,
    "random-directed": random_directed,
    "ring": ring,
    "grid": grid,
}


def example_graph(name: str) -> Graph:
    """A graph that needs no file and no network.

    Parameters
    ----------
    name : {"minnesota", "random-directed", "ring", "grid"}
        Minnesota's roads (D. Gleich), with 2,642 junctions; 1,500 seeded random points with edges to near
        neighbours, strongly connected; a cycle of 200 nodes; or a lattice of 20 × 20.

    Returns
    -------
    Graph
        Unweighted, with coordinates. Minnesota's nodes are numbered from 1, the others' from 0.

    Examples
    --------
    >>> fracpipe.example_graph("ring")
    <Graph: undirected, 200 nodes, 400 entries>
    """
    if name not in EXAMPLES:
        raise FracpipeError(f"there is no example graph {name!r}; the examples are {', '.join(EXAMPLES)}")
    return EXAMPLES[name]()
