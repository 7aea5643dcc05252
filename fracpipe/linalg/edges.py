"""Sums of products that are needed on the edges alone."""

import numpy as np
import scipy.sparse as sp

from fracpipe.linalg.arrays import Array
from fracpipe.linalg.kernels.edges import add_edge_products
from fracpipe.linalg.kernels.rows import Rows
from fracpipe.linalg.work import count, passes_for


class Edges:
    """The stored entries of a matrix, whatever their values."""

    def __init__(self, pattern: sp.csr_array) -> None:
        self._rows = Rows(pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32), None)

    def add_products(self, x: Array, y: Array, weights: Array, sums: Array) -> Array:
        """To the sum of each edge from i to j, add x[i] (y[i] - y[j]) for every term and start.

        x and y are by term, node and lane, and each start has one of the `weights`. Returns the largest
        |y[i] - y[j]|, by term and start.
        """
        terms, _, lanes = y.shape
        steepest = np.empty((terms, lanes))
        by_lane = np.zeros(lanes)
        by_lane[: len(weights)] = weights
        add_edge_products(self._rows, x.reshape(terms, -1), y.reshape(terms, -1), by_lane, sums, steepest)
        count(products=terms * passes_for(lanes))
        return steepest[:, : len(weights)]
