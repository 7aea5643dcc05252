"""Every candidate's bound against the true error, on random problems that are solved in high precision.

python -m benchmarks.bounds [SEED] [PROBLEMS]
"""

import sys
import warnings
from collections import defaultdict

import mpmath
import numpy as np
import scipy.sparse as sp

import fracpipe
from tests import exact, problems
from tests.forcing import CANDIDATES, at_random, only

ALPHAS = (0.05, 0.25, 0.5, 0.6, 0.8, 0.9, 0.99, 1, 1, 1)
# The references are rounded to doubles, and the last three kinds are computed in them.
ROUNDED, COMPUTED = 3e-16, 2e-13


def untidy(rng):
    """Any model and Laplacian on a few nodes, with sinks and weights over many decades."""
    n, laplacian = rng.integers(2, 9), rng.choice(list(exact.NORMALIZATIONS))
    adjacency = exact.random_graph(
        n,
        seed=rng.integers(2**32),
        degree=rng.choice([0.8, 1.5, 3]),
        decades=rng.choice([0, 3, 12]),
        directed=laplacian != "symmetric" and rng.random() < 0.6,
        connected=rng.random() < 0.5,
    )
    u0 = [np.eye(n)[rng.integers(n)], rng.random(n), rng.standard_normal(n)][rng.integers(3)]
    alpha, x = float(rng.choice(ALPHAS)), 10 ** rng.uniform(-3, 4)
    function, more, f = [
        ("diffuse", {"t": x}, exact.diffusion(alpha, x)),
        ("restart_walk", {"rate": 1 / x}, lambda s: 1 / (1 + mpmath.mpf(x) * s**alpha)),
        ("power", {}, lambda s: s**alpha),
    ][rng.choice(3, p=[0.5, 0.35, 0.15])]
    model = {"laplacian": laplacian, "backward": bool(rng.random() < 0.4)}
    expected = exact.precise(adjacency.toarray(), u0, f, **model, digits=100)
    return function, adjacency, u0, {"alpha": alpha, **more, **model}, expected, ROUNDED


def chain(rng):
    """A birth-death chain with rates of any size."""
    n, alpha, t = rng.integers(10, 30), float(rng.choice(ALPHAS)), 10 ** rng.uniform(-2, 8)
    adjacency = problems.chain(*10 ** (rng.choice([1, 3, 8]) * rng.uniform(-0.5, 0.5, (2, n - 1))))
    expected = exact.chain_solution(adjacency, source := rng.integers(n), [alpha], [t], 200)[0]
    return "diffuse", adjacency, np.eye(n)[source], {"alpha": alpha, "t": t}, expected, ROUNDED


def stiff(rng):
    """Several starts on a few hundred nodes at alpha = 1, by squaring without subtraction."""
    n, t, directed = rng.integers(40, 250), 10 ** rng.uniform(-2, 5), rng.random() < 0.6
    options = {
        "degree": rng.choice([1.2, 4]),
        "decades": rng.choice([0, 4, 10]),
        "connected": rng.random() < 0.5,
    }
    adjacency = exact.random_graph(n, seed=rng.integers(2**32), directed=directed, **options)
    model = {"laplacian": rng.choice(["combinatorial", "random-walk"]), "backward": bool(rng.random() < 0.4)}
    rates = np.maximum(-exact.laplacian_matrix(adjacency, model["laplacian"]), 0)
    kernel, u0 = exact.by_squaring(rates, t), np.eye(n)[:, rng.choice(n, rng.choice([1, 3, 19]))]
    expected = (kernel.T if model["backward"] else kernel) @ u0
    return "diffuse", adjacency, u0, {"alpha": 1, "t": t, **model}, expected, COMPUTED


def drift(rng):
    side, rates, alpha, t = (
        rng.integers(5, 30),
        rng.uniform(0.1, 2, 2),
        rng.choice(ALPHAS),
        10 ** rng.uniform(-1, 2.5),
    )
    expected = exact.torus_solution(side, rates, alpha, t)
    u0 = np.eye(1, side**2)[0]
    return "diffuse", problems.one_way_torus(side, rates), u0, {"alpha": alpha, "t": t}, expected, COMPUTED


def grid(rng):
    shape, alpha, t = rng.integers(3, 35, 2), rng.choice(ALPHAS), 10 ** rng.uniform(-2, 4)
    u0 = rng.standard_normal(shape) * (rng.random(shape) < rng.choice([0.02, 1]))
    expected = exact.grid_solution(u0, alpha, t)
    return (
        "diffuse",
        sp.csr_array(exact.grid(*shape)),
        u0.ravel(),
        {"alpha": alpha, "t": t},
        expected,
        COMPUTED,
    )


def main(seed="0", count="300"):
    warnings.simplefilter("ignore", fracpipe.FracpipeWarning)
    ratios, converged = defaultdict(list), defaultdict(int)
    for index in range(int(count)):
        rng = np.random.default_rng([int(seed), index])
        kind = rng.choice([untidy, chain, stiff, drift, grid], p=[0.5, 0.1, 0.25, 0.08, 0.07])
        function, adjacency, u0, options, expected, slack = kind(rng)
        options["tol"], norm = (
            rng.choice([1e-3, 1e-7, 1e-10, 1e-10, 1e-13]),
            np.inf if options.get("backward") else 1,
        )
        candidates = {candidate: only(route, **solver) for candidate, (route, solver) in CANDIDATES.items()}
        for candidate, forced in (candidates | {"auto": only(None), "at random": at_random(index)}).items():
            with forced:
                solution = getattr(fracpipe, function)(adjacency, u0, **options)
            if np.isinf(solution.error_bound).all():
                continue
            error, *sizes = (np.linalg.norm(x, norm, axis=0) for x in (solution.u - expected, u0, expected))
            ratio = float(np.max((error - slack * np.maximum(*sizes)) / (solution.error_bound + 1e-300)))
            ratios[candidate].append(ratio)
            converged[candidate] += solution.converged.all()
            if not ratio <= 1 or (
                candidate == "auto" and options["tol"] > 1e-12 and not solution.converged.all()
            ):
                print(
                    f"{index} {kind.__name__} {candidate}: error over bound {ratio:.2g},",
                    function,
                    options,
                    flush=True,
                )
    print(f"{'candidate':<20} solves converged  largest error over bound")
    for candidate, found in sorted(ratios.items()):
        print(f"{candidate:<20} {len(found):>6} {converged[candidate]:>9}  {np.max(found):.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
