"""The survey's graphs, and all else that its rows are given. Each is made from the seed when first used."""

from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.spatial import ConvexHull

import fracpipe
from tests import problems, workloads

ALPHAS = [0.5, 1]
TIMES = np.geomspace(0.1, 100, 16)
COLUMNS = 50
SUBJECTS = 8


def roads(rng, n):
    """A street plan with a third of its streets missing, so about three meet at a junction."""
    side = round(n**0.5)
    streets = sp.triu(workloads.grid(side), format="coo")
    is_built = rng.random(streets.nnz) < 2 / 3
    adjacency = workloads.from_edges(streets.row, streets.col, is_built, side**2, undirected=True)
    return fracpipe.Graph(adjacency, coordinates=np.indices((side, side)).reshape(2, -1).T)


def mesh(rng, n):
    """Triangles on a sphere."""
    points = rng.standard_normal((n, 3))
    corners = ConvexHull(points / np.linalg.norm(points, axis=1, keepdims=True)).simplices
    return workloads.from_edges(corners.ravel(), np.roll(corners, 1, axis=1).ravel(), 1, n, undirected=True)


KINDS = {
    "roads": roads,
    "mesh": mesh,
    "cells": lambda rng, n: workloads.neighbours(rng, n, 6, adaptive=True),
    "hubs": workloads.hubs,
    "digraph": workloads.random_digraph,
    "connectome": lambda rng, n: problems.connectome(n, seed=rng.integers(2**32)),
}
UNDIRECTED = ("roads", "mesh", "cells", "hubs")
SPARSE = (*UNDIRECTED, "digraph")


class Given:
    """The largest strong component of one graph, as the matrix `a`, and a folder for files."""

    def __init__(self, kind: str, nodes: int, seed: int, scratch: Path) -> None:
        self.rng = workloads.generator_for(seed, kind)
        self.nodes = nodes
        whole = KINDS[kind](self.rng, nodes)
        core = (whole if isinstance(whole, fracpipe.Graph) else fracpipe.Graph(whole)).largest_component()
        self.a = core.adjacency
        self.n = len(core)
        self.graph = fracpipe.Graph(self.a, coordinates=core.coordinates)
        self.source = int(self.rng.integers(self.n))
        self.u0 = np.zeros(self.n)
        self.u0[self.source] = 1
        self.folder = scratch / f"{kind}-{nodes}-{seed}"
        self.folder.mkdir(parents=True, exist_ok=True)

    def file(self, name, write):
        """The path of a file that the rows share. The first one calls `write` with that path."""
        path = self.folder / name
        # A row that ran out of time may have left a part of the file.
        is_whole = self.folder / f"{path.name}.whole"
        if not is_whole.exists():
            write(path)
            is_whole.touch()
        return path

    @cached_property
    def block(self):
        return self.rng.random((self.n, COLUMNS))

    @cached_property
    def decay(self):
        return self.rng.uniform(0.01, 1, self.n)

    @cached_property
    def u(self):
        """By each of ALPHAS, each of TIMES, and node."""
        return fracpipe.diffuse(self.a, self.u0, alpha=ALPHAS, t=TIMES).u

    @cached_property
    def observed(self):
        clean = fracpipe.diffuse(self.a, self.u0, alpha=0.7, t=1).u
        return clean * self.rng.normal(1, 0.05, self.n)

    @cached_property
    def scans(self):
        """Observations with a column for each subject."""
        clean = fracpipe.diffuse(self.a, self.u0, alpha=self.rng.uniform(0.6, 0.9, SUBJECTS), t=1).u.T
        noisy = clean * self.rng.normal(1, 0.05, clean.shape)
        return pd.DataFrame(noisy).add_prefix("subject ").rename_axis("node")
