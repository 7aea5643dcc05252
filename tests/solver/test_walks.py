from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import fracpipe
from tests import exact, forcing, problems

WALKS = st.sampled_from(["combinatorial", "random-walk"])


def reachable(adjacency):
    return np.isfinite(sp.csgraph.shortest_path(sp.csr_array(adjacency), unweighted=True))


def test_the_fractional_ring_has_its_closed_forms():
    ring = fracpipe.Graph(exact.ring(100) + exact.ring(100).T, [f"n{k}" for k in range(100)])
    jumps = fracpipe.fractional_graph(ring, alpha=0.5)
    np.testing.assert_allclose(jumps.adjacency.sum(axis=1), 1 / np.tan(np.pi / 200) / 50, rtol=1e-12)
    assert not jumps.directed
    assert fracpipe.passage_times(jumps, "n0", laplacian="random-walk")[50] == pytest.approx(
        219.8074576239, abs=1e-8
    )


@given(exact.untidy_graphs(7), WALKS, st.sampled_from([0.1, 0.5, 1.0]))
def test_the_fractional_graph_has_the_power_as_its_laplacian_and_no_new_ways(adjacency, laplacian, alpha):
    jumps = fracpipe.fractional_graph(adjacency, alpha=alpha, laplacian=laplacian).adjacency
    b = np.cos(np.arange(adjacency.shape[0]))
    expected = exact.precise(adjacency.toarray(), b, lambda x: x**alpha, laplacian=laplacian)
    np.testing.assert_allclose(problems.generator(jumps) @ b, expected, atol=1e-8 * jumps.sum() + 1e-30)
    assert (reachable(jumps) == reachable(adjacency)).all()


@pytest.mark.parametrize("weight", [1e-32, 1e-60])
def test_jumps_that_are_lost_in_rounding_are_refused(weight):
    chain = problems.chain([1, 1, weight], [1, 1, weight])
    with pytest.raises(fracpipe.FracpipeError, match="no correct digit: the rate of leaving"):
        fracpipe.fractional_graph(chain, alpha=0.5)


@given(exact.untidy_graphs(12), WALKS, st.booleans())
def test_passage_times_solve_their_equation_and_are_infinite_where_the_walk_can_get_lost(
    adjacency, laplacian, iterating
):
    n = adjacency.shape[0]
    targets = [0, n // 2, 0]
    with forcing.only(None, iterating=iterating):
        times = fracpipe.passage_times(adjacency, targets, laplacian=laplacian, tol=1e-8)
    stopped = adjacency.toarray() * ~np.isin(np.arange(n), targets)[:, None]
    reaches = reachable(stopped)
    lost = reaches[:, ~reaches[:, targets].any(axis=1)].any(axis=1)
    free = np.flatnonzero(~lost & stopped.any(axis=1))
    rates = stopped[free] / (stopped[free].sum(axis=1, keepdims=True) if laplacian == "random-walk" else 1)
    expected = np.where(lost, np.inf, 0)
    expected[free] = np.linalg.solve(np.diag(rates.sum(axis=1)) - rates[:, free], np.ones(len(free)))
    np.testing.assert_allclose(times, expected, rtol=1e-8)


@pytest.mark.parametrize(
    "chain", [problems.epidemic(1000), problems.two_wells(600)], ids=["epidemic", "wells"]
)
def test_passage_times_of_1e80_keep_their_digits(chain):
    steps = [0]
    for up, down in zip([0, *chain.diagonal(1)[:0:-1]], chain.diagonal(-1)[::-1], strict=True):
        steps.append(float((1 + Fraction(up) * Fraction(steps[-1])) / Fraction(down)))
    times = fracpipe.passage_times(chain, 0)
    np.testing.assert_allclose(times[1:], np.cumsum(steps[:0:-1]), rtol=1e-11)
    assert times[-1] > 1e80


def test_on_a_graph_too_dense_to_factor_the_mean_return_time_is_kacs():
    adjacency = exact.random_graph(20_000, seed=0, directed=False)
    times, degree = fracpipe.passage_times(adjacency, 7, laplacian="random-walk"), adjacency.sum(axis=1)
    assert 1 + (adjacency @ times)[7] / degree[7] == pytest.approx(degree.sum() / degree[7], rel=1e-10)


def test_a_time_beyond_the_doubles_is_not_called_infinite():
    with pytest.raises(fracpipe.FracpipeError, match="too long for a double"):
        fracpipe.passage_times(problems.epidemic(5000), 0)


def test_the_symmetric_laplacian_has_no_walk():
    solver = fracpipe.Solver(exact.grid(3, 3), laplacian="symmetric")
    for call in (lambda: solver.passage_times(0), lambda: solver.fractional_graph(alpha=0.5)):
        with pytest.raises(fracpipe.FracpipeError, match="describes no walk"):
            call()
