"""`pagerank` from the adjacency matrix, against PRPACK on a graph that igraph holds already."""

from functools import partial

import igraph
import numpy as np

import fracpipe
from benchmarks.everyday import best
from benchmarks.measure import data_folder

TARGETS = {0.85: 1, 0.99: 4}
GRAPHS = (
    "Gleich/minnesota",
    "SNAP/wiki-Vote",
    "SNAP/ca-HepPh",
    "LAW/enron",
    "SNAP/p2p-Gnutella30",
    "Newman/as-22july06",
)


def pagerank(adjacency, damping):
    return fracpipe.pagerank(adjacency, damping=damping).u


def compare(name, adjacency):
    held = igraph.Graph(adjacency.shape[0], np.transpose(adjacency.nonzero()), directed=True)
    print(f"{name:<32}", end="")
    for damping in TARGETS:
        (ranks, own), (expected, peer) = (
            best(work)
            for work in (partial(pagerank, adjacency, damping), partial(held.pagerank, damping=damping))
        )
        print(f" {1e3 * own:>8.1f} {peer / own:>6.2f} {abs(ranks - expected).sum():>7.0e}", end="")
    print(flush=True)


def main():
    if (folder := data_folder()) is None:
        print("PageRank is skipped: set FRACPIPE_TEST_DATA to the folder that holds the public graphs.")
        return
    print("Milliseconds, PRPACK's time over ours, and the difference; by damping, with the targets", TARGETS)
    paths = [folder / f"suitesparse/MM/{name}.tar.gz" for name in GRAPHS] + [folder / "graphs/cnr-2000.npz"]
    for path in paths:
        graph, name = fracpipe.read_graph(path, weighted=False), path.name.split(".")[0]
        compare(f"{name}, largest component", graph.largest_component().adjacency)
        if graph.directed:
            compare(f"{name}, whole", graph.adjacency)


if __name__ == "__main__":
    main()
