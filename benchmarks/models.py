"""`evolve` and `operator` against SciPy's integrators, on Fisher-KPP from a point. Calls are cold."""

import time
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp

import fracpipe
from benchmarks.measure import data_folder, one_product
from fracpipe.linalg.work import Meter
from tests import problems, workloads

END, TOL = 5, 1e-6
_LONG_ENOUGH = 1.0  # seconds
_PATIENCE = 3  # A peer is stopped when it has taken so many times as long.


def logistic(t, u):
    return u * (1 - u)


def graphs():
    if data_folder():
        yield "Minnesota", workloads.collected("Gleich/minnesota"), 1000
        yield "as-22july06", workloads.collected("Newman/as-22july06"), 1000
    yield "grid of 300 × 300", workloads.grid(300), 150 * 301


def timed(work):
    """The result, the least of a few wall times, and the work that was counted."""
    seconds = []
    while len(seconds) < 15 and sum(seconds) < _LONG_ENOUGH:
        with Meter().running() as meter:
            began = time.perf_counter()
            result = work()
            seconds.append(time.perf_counter() - began)
    return result, min(seconds), meter.work


def by_evolve(adjacency, u0, alpha, tol=TOL):
    return fracpipe.evolve(adjacency, u0, alpha=alpha, t=END, reaction=logistic, tol=tol)


def integrated(product, u0, tol, **options):
    def slope(t, u):
        return logistic(t, u) - product(u)

    return solve_ivp(slope, (0, END), u0, t_eval=[END], rtol=tol, atol=tol / 1000, **options).y[:, 0]


def over_power(adjacency, u0):
    solver = fracpipe.Solver(adjacency)
    return integrated(lambda u: solver.power(u, alpha=0.5).u, u0, TOL)


def over_operator(adjacency, u0):
    return integrated(fracpipe.operator(adjacency, alpha=0.5).matvec, u0, TOL)


def by_scipy(adjacency, u0, method, tol, longest=np.inf):
    """None if it takes more than `longest` seconds."""
    deadline, matrix = time.perf_counter() + longest, sp.csr_array(problems.generator(adjacency))

    def product(u):
        if time.perf_counter() > deadline:
            raise TimeoutError
        return matrix @ u

    options = {"jac": lambda t, u: sp.diags_array(1 - 2 * u) - matrix} if method == "BDF" else {}
    with suppress(TimeoutError):
        return integrated(product, u0, tol, method=method, **options)


def error_of(u, reference):
    return abs(u - reference).sum() / abs(reference).sum()


def at_the_same_error(adjacency, u0, method, reference, error, longest):
    """As `timed`, with the loosest tolerance that is as accurate. None if that takes too long."""
    for tol in 10 ** -np.arange(6, 13, 0.25):
        if (u := by_scipy(adjacency, u0, method, tol, longest)) is None:
            return None
        if error_of(u, reference) <= error:
            return timed(partial(by_scipy, adjacency, u0, method, tol))


def compare(name, adjacency, node, alpha):
    u0, unit = np.eye(1, adjacency.shape[0], node)[0], one_product(adjacency)
    if alpha == 1:
        reference = by_scipy(adjacency, u0, "DOP853", 1e-12)
    else:
        reference = by_evolve(adjacency, u0, alpha, TOL / 100).u
    found, own, work = timed(partial(by_evolve, adjacency, u0, alpha))
    error = error_of(found.u, reference)

    def row(way, u, seconds, work, estimate=""):
        passes = work.products + work.iterations + work.substitutions
        cells = [name, alpha, way, f"{seconds:.3g}", f"{seconds / own:.2f}", f"{seconds / unit:,.0f}"]
        cells += [f"{passes:,}, {work.solves:,}" if passes else "", f"{error_of(u, reference):.1e}", estimate]
        print("|", " | ".join(map(str, cells)), "|", flush=True)

    row("`evolve`", found.u, own, work, f"{found.error_bound / abs(found.u).sum():.1e}")
    if alpha < 1:
        row("RK45 over `Solver.power`", *timed(partial(over_power, adjacency, u0)))
        row("RK45 over `operator`", *timed(partial(over_operator, adjacency, u0)))
    for method in ("RK45", "BDF") if alpha == 1 else ():
        if peer := at_the_same_error(adjacency, u0, method, reference, error, _PATIENCE * own):
            row(method, *peer)
        else:
            print(f"| {name} | {alpha} | {method} | | over {_PATIENCE} | | | | |", flush=True)


def main():
    print(f"Fisher-KPP from a point to t = {END}, at {TOL:g}. Errors are relative, in the 1-norm.")
    print("The reference is DOP853 at α = 1, and `evolve` with a hundredth of the tolerance at 0.5.\n")
    print("| Graph | α | Way | Seconds | Over `evolve` | In products | Passes, solves | Error | Estimate |")
    print("|---|---|---|---|---|---|---|---|---|")
    for name, adjacency, node in graphs():
        for alpha in (0.5, 1):
            compare(name, adjacency, node, alpha)
