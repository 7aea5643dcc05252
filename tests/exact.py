"""Graphs with known answers, and answers that owe nothing to fracpipe."""

import mpmath
import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st
from scipy import fft

NORMALIZATIONS = {"combinatorial": (0, 0), "random-walk": (1, 0), "symmetric": (0.5, 0.5)}


def ring(n):
    """One way round."""
    return sp.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n)))


def ring_solution(u0, alpha, t):
    angle = 2 * np.pi * np.fft.fftfreq(len(u0))
    eigenvalues = 2 * np.sin(angle / 2) ** 2 + 1j * np.sin(angle)
    return np.fft.ifft(np.exp(-t * eigenvalues**alpha) * np.fft.fft(u0)).real


def path(n, forward=1.0, back=0.0):
    return sp.diags_array([np.ones(n - 1) * back, np.ones(n - 1) * forward], offsets=[-1, 1], format="csr")


def one_way_path_solution(n, alpha, t):
    """From the first node: the Taylor coefficients of exp(-t (1 - x)^alpha), by sums of positive terms."""
    j = np.arange(1, n, dtype=np.longdouble)
    jumps = np.cumprod(np.concatenate([[alpha], (j[:-1] - alpha) / (j[:-1] + 1)])) * j
    u = np.zeros(n, dtype=np.longdouble)
    u[0] = np.exp(-np.longdouble(t))
    for k in range(1, n - 1):
        u[k] = t / np.longdouble(k) * (jumps[:k] @ u[k - 1 :: -1])
    u[-1] = 1 - u.sum()
    return u.astype(float)


def biased_path_solution(n, forward, back, source, alpha, t):
    """From the cosine-like modes of the symmetrized path, with enough digits to undo the scaling."""
    with mpmath.workdps(30 + int(n * abs(np.log10(forward / back)) / 2)):
        p, q = mpmath.mpf(forward), mpmath.mpf(back)
        rho = mpmath.sqrt(p / q)
        sines = [mpmath.sinpi(mpmath.mpf(j) / n) for j in range(2 * n)]
        u = [rho ** (2 * i) * (rho**2 - 1) / (rho ** (2 * n) - 1) for i in range(n)]
        scaling = [rho ** (i - source) for i in range(n)]
        for k in range(1, n):
            value = p + q - 2 * mpmath.sqrt(p * q) * mpmath.cospi(mpmath.mpf(k) / n)
            mode = [rho * sines[(i + 1) * k % (2 * n)] - sines[i * k % (2 * n)] for i in range(n)]
            weight = mpmath.exp(-t * value**alpha) * mode[source] / mpmath.fdot(mode, mode)
            u = [x + weight * m * s for x, m, s in zip(u, mode, scaling, strict=True)]
        return np.array(u, dtype=float)


def grid(rows, columns):
    return sp.kronsum(path(columns, 1, 1), path(rows, 1, 1), format="csr")


def grid_solution(u0, alpha, t):
    """`u0` has the shape of the grid."""
    across, along = (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in u0.shape)
    decay = np.exp(-t * np.add.outer(across, along) ** alpha)
    return fft.idctn(decay * fft.dctn(u0, norm="ortho"), norm="ortho").ravel()


def bridged_cliques(m, bridge):
    """Nodes m - 1 and m carry the bridge."""
    adjacency = np.kron(np.eye(2), np.ones((m, m)) - np.eye(m))
    adjacency[m - 1, m] = adjacency[m, m - 1] = bridge
    return adjacency


def bridged_cliques_solution(m, bridge, alpha, t):
    """From node 0. Nodes that are alike lump into five."""
    sizes = [1, m - 2, 1, 1, m - 1]
    lumped = np.zeros((5, 5))
    lumped[:3, :3], lumped[3:, 3:] = sizes[:3], sizes[3:]
    lumped[2, 3] = lumped[3, 2] = bridge
    return np.repeat(precise(lumped, np.eye(5)[0], diffusion(alpha, t)) / sizes, sizes)


def star(n):
    leaves = np.arange(1, n)
    spokes = sp.csr_array((np.ones(n - 1), (0 * leaves, leaves)), shape=(n, n))
    return spokes + spokes.T


def star_solution(n, alpha, t):
    """From the leaf 1."""
    hub = np.concatenate([[1.0 - n], np.ones(n - 1)]) / (n * (n - 1))
    return 1 / n + np.exp(-t * n**alpha) * hub + np.exp(-t) * (np.eye(1, n, 1)[0] - 1 / n - hub)


def diffusion(alpha, t):
    return lambda x: mpmath.exp(-t * x**alpha)


def precise(adjacency, u0, f, *, laplacian="combinatorial", backward=False, digits=60):
    """f(L^T) u0 in high precision. A leak near 10^-digits, other at each node, parts equal eigenvalues."""
    n, edges = len(u0), adjacency * (1 - np.eye(len(u0)))
    degrees = edges.sum(axis=1)[edges.any(axis=1)]
    repeats = np.unique(degrees ** (laplacian == "combinatorial"), return_counts=True)[1].max(initial=1)
    with mpmath.workdps(20 + digits * (1 + int(repeats))):
        weights, leak = mpmath.matrix(edges.tolist()), mpmath.mpf(10) ** -digits
        degrees = [sum(weights[i, :]) for i in range(n)]
        left, right = (mpmath.diag([(d or 1) ** -p for d in degrees]) for p in NORMALIZATIONS[laplacian])
        matrix = left * (mpmath.diag(degrees) - weights) * right
        matrix = (matrix if backward else matrix.T) + mpmath.diag(
            [leak * mpmath.sqrt(i + 2) for i in range(n)]
        )
        values, vectors = mpmath.eig(matrix) if n > 1 else ([0], mpmath.eye(1))
        coefficients = mpmath.lu_solve(vectors, mpmath.matrix(u0.tolist()))
        scaled = [f(x * (abs(x) > 100 * leak)) * c for x, c in zip(values, coefficients, strict=True)]
        return np.array([float(mpmath.re(x)) for x in vectors * mpmath.matrix(scaled)])


def laplacian_matrix(adjacency, laplacian="combinatorial"):
    weights = sp.csr_array(adjacency).toarray()
    degrees = weights.sum(axis=1)
    left, right = (np.where(degrees > 0, degrees, 1.0) ** -p for p in NORMALIZATIONS[laplacian])
    return left[:, None] * (np.diag(degrees) - weights) * right


def dense(adjacency, f, laplacian="combinatorial"):
    """f(L^T) in doubles, for well-conditioned graphs. The zero eigenvalues are set to zero."""
    matrix = laplacian_matrix(adjacency, laplacian).T
    symmetric = np.allclose(matrix, matrix.T, rtol=1e-14, atol=0)
    values, vectors = (np.linalg.eigh if symmetric else np.linalg.eig)(matrix)
    values[abs(values) < 1e-11 * abs(values).max()] = 0
    return ((vectors * f(values)) @ np.linalg.inv(vectors)).real


def chain_solution(chain, source, alpha, t, digits=120):
    """A birth-death chain is similar to a symmetric matrix, whose modes are found in high precision."""
    up, down, n = chain.diagonal(1), chain.diagonal(-1), chain.shape[0]
    with mpmath.workdps(digits):
        matrix, root = mpmath.zeros(n), [mpmath.mpf(1)]
        for i, (p, q) in enumerate(zip(map(mpmath.mpf, up), map(mpmath.mpf, down), strict=True)):
            matrix[i, i] += p
            matrix[i + 1, i + 1] += q
            matrix[i, i + 1] = matrix[i + 1, i] = -mpmath.sqrt(p * q)
            root.append(root[-1] * mpmath.sqrt(p / q))
        values, vectors = mpmath.eigsy(matrix)
        values[0] = 0
        rows = []
        for a, s in zip(alpha, t, strict=True):
            u = vectors * mpmath.matrix(
                [diffusion(a, s)(x) * c for x, c in zip(values, vectors[source, :], strict=True)]
            )
            rows.append([float(x * r / root[source]) for x, r in zip(u, root, strict=True)])
        return np.array(rows)


def by_squaring(adjacency, t):
    """exp(-t L^T) with no subtraction, so that it stays right however stiff the chain is."""
    weights = sp.csr_array(adjacency).toarray()
    degrees = weights.sum(axis=1)
    halvings = max(0, int(np.log2(t * degrees.max())) + 3)
    flow = (weights.T + np.diag(degrees.max() - degrees)) * (t / 2.0**halvings)
    result = np.eye(len(flow))
    for k in range(20, 0, -1):
        result = np.eye(len(flow)) + flow @ result / k
    for _ in range(halvings):
        result /= result.sum(axis=0)
        result = result @ result
    return result / result.sum(axis=0)


def torus_solution(side, rates, alpha, t):
    """Of `problems.one_way_torus`, from node 0."""
    angle = 2 * np.pi * np.fft.fftfreq(side)
    ring_values = 2 * np.sin(angle / 2) ** 2 + 1j * np.sin(angle)
    eigenvalues = np.add.outer(rates[0] * ring_values, rates[1] * ring_values)
    return np.fft.ifft2(np.exp(-t * eigenvalues**alpha)).real.ravel()


def connectome():
    """Every two of 90 regions are linked, and near ones strongly."""
    rng = np.random.default_rng(0)
    places = rng.random((90, 3))
    nearness = np.exp(-10 * np.linalg.norm(places[:, None] - places, axis=2))
    fibres = np.triu(nearness * rng.lognormal(0, 1, nearness.shape), 1)
    return (fibres + fibres.T) / fibres.sum() * 45


def random_graph(n, *, seed, degree=4.0, decades=0.0, directed=True, connected=True):
    rng = np.random.default_rng(seed)
    count = int(n * degree)
    weights = 10 ** (decades * rng.uniform(-0.5, 0.5, count)) * rng.uniform(0.5, 1.5, count)
    adjacency = sp.csr_array((weights, rng.integers(n, size=(2, count))), shape=(n, n))
    adjacency = adjacency + connected * ring(n)
    adjacency = sp.csr_array(sp.triu(adjacency, 1) + sp.tril(adjacency, -1))
    return adjacency if directed else adjacency + adjacency.T


def untidy_graphs(most_nodes, decades=(0, 2)):
    """With sinks, several components and isolated nodes."""
    return st.builds(
        random_graph,
        st.integers(1, most_nodes),
        seed=st.integers(0, 2**32),
        degree=st.sampled_from([0.6, 1.0, 1.5, 3.0]),
        decades=st.sampled_from(decades),
        directed=st.sampled_from([True, True, False]),
        connected=st.sampled_from([False, False, True]),
    )
