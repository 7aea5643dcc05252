"""A forward and a backward pass of `fracpipe.torch.diffuse`, against a dense layer. It needs PyTorch.

`python -m benchmarks.layers NODES` runs one size.
"""

import importlib.util
import sys
import time

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from benchmarks.large_graphs import scale_free

FEATURES = 64
NEIGHBOURS = 6
MOST_NODES_FOR_DENSE = 5000


def nearest_neighbours(n):
    points = np.random.default_rng(0).random((n, 2))
    others = KDTree(points).query(points, NEIGHBOURS + 1)[1][:, 1:].ravel()
    one_way = sp.csr_array((np.ones(len(others)), (np.arange(n).repeat(NEIGHBOURS), others)), shape=(n, n))
    return one_way + one_way.T


GRAPHS = {"neighbours": nearest_neighbours, "scale-free": lambda n: scale_free(n, directed=False)}


def by_eigh(edge_index, weight, x, *, alpha, t):
    """It is spared the care that the zero eigenvalue needs, and in single precision its gradient is poor."""
    import torch

    adjacency = torch.zeros(len(x), len(x), dtype=x.dtype).index_put(tuple(edge_index), weight)
    values, vectors = torch.linalg.eigh(torch.diag(adjacency.sum(1)) - adjacency)
    return vectors @ (torch.exp(-t * values.clamp(min=1e-12) ** alpha)[:, None] * (vectors.T @ x))


def seconds(layer, adjacency, dtype, *, learns_weights, steps):
    """The best of some steps of training. Alpha, t and x get gradients in each."""
    import torch

    rng = np.random.default_rng(0)
    edges = sp.triu(adjacency).tocoo()
    edge_index = torch.tensor(np.hstack([edges.coords, edges.coords[::-1]]), dtype=torch.long)
    weight = torch.tensor(rng.uniform(0.5, 1.5, edges.nnz), dtype=dtype, requires_grad=learns_weights)
    alpha, t = (torch.tensor(value, dtype=dtype, requires_grad=True) for value in (0.5, 1.0))
    times = []
    for _ in range(steps):
        x, target = torch.tensor(rng.standard_normal((2, adjacency.shape[0], FEATURES)), dtype=dtype)
        began = time.perf_counter()
        u = layer(edge_index, weight.repeat(2), x.requires_grad_(), alpha=alpha, t=t)
        (u - target).square().mean().backward()
        times.append(time.perf_counter() - began)
        alpha.data += 0.01
        if learns_weights:
            weight.data *= 1.01
    return min(times)


def compare(n):
    import torch

    from fracpipe.torch import diffuse

    is_small = n <= MOST_NODES_FOR_DENSE
    for name, build in GRAPHS.items():
        adjacency = build(n)
        for dtype in (torch.float32, torch.float64) if is_small else (torch.float32,):
            steps = 4 if is_small else 1
            learnt = seconds(diffuse, adjacency, dtype, learns_weights=True, steps=steps)
            fixed = seconds(diffuse, adjacency, dtype, learns_weights=False, steps=steps + 1)
            if is_small:
                dense = seconds(by_eigh, adjacency, dtype, learns_weights=True, steps=2)
                rival = f"{dense:>7.2f} {dense / learnt:>6.1f}"
            else:
                rival = f"cannot run: each of its matrices takes {dtype.itemsize * n**2 / 2**30:.0f} GiB"
            print(
                f"{name:<11} {n:>7} {8 * dtype.itemsize:>4} {fixed:>7.3f} {learnt:>7.3f} {rival}", flush=True
            )


def main(sizes=(3000, 100_000)):
    if not importlib.util.find_spec("torch"):
        print("The layers are skipped, since PyTorch is not installed.")
        return
    print("Seconds for a step with fixed weights, with learnt ones, and of the dense layer with learnt ones")
    print("graph         nodes bits   fixed  learnt   dense  ratio")
    for n in sizes:
        compare(n)


if __name__ == "__main__":
    main([int(sys.argv[1])])
