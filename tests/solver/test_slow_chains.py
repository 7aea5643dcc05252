"""Chains whose stationary vector or slowest mode lies at the end of the doubles' range, or beyond it."""

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from scipy.special import softmax

import fracpipe
from fracpipe.linalg.direct import Elimination, fill_reducing_order
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.stationary import wide_stationary
from tests import exact, forcing, problems


def by_detailed_balance(chain):
    return softmax(np.cumsum(np.log([1, *chain.diagonal(1) / chain.diagonal(-1)])))


def queue(n, load):
    return problems.chain(np.full(n - 1, load), np.ones(n - 1))


@given(exact.untidy_graphs(25, decades=(0, 30)))
def test_the_wide_stationary_vector_balances_the_flow_at_every_node(adjacency):
    laplacian = Laplacian(adjacency)
    z = wide_stationary(laplacian, Elimination(laplacian, fill_reducing_order(laplacian))).rounded()
    np.testing.assert_allclose(adjacency.T @ z, adjacency.sum(axis=1) * z, rtol=1e-12)
    np.testing.assert_allclose(np.bincount(laplacian.strong, z), laplacian.closed)


@pytest.mark.parametrize(("n", "load"), [(150, 1e-3), (1000, 0.5), (3000, 0.5), (3000, 2.0)])
def test_the_spectrum_of_a_long_queue_is_its_closed_form(n, load):
    shuffle = np.random.default_rng(0).permutation(n)
    found, width = fracpipe.spectrum(queue(n, load)[shuffle][:, shuffle]), 2 * load**0.5 * np.cos(np.pi / n)
    assert (found.lambda_2, found.lambda_n) == pytest.approx((1 + load - width, 1 + load + width), rel=1e-4)
    np.testing.assert_allclose(
        found.stationary, by_detailed_balance(queue(n, load))[shuffle], rtol=1e-9, atol=1e-300
    )


def test_two_queues_side_by_side_have_the_gap_of_the_slower():
    found = fracpipe.spectrum(sp.kronsum(queue(30, 1e-8), 2 * queue(30, 1e-8)))
    assert found.lambda_2 == pytest.approx(1 - 2e-4 * np.cos(np.pi / 30), rel=1e-5)


def test_the_gap_of_two_wells_is_the_rate_of_crossing_or_else_refused():
    wells = problems.two_wells(2000)
    z = np.cumprod([mpmath.mpf(1), *map(mpmath.mpf, wells.diagonal(1) / wells.diagonal(-1))])
    resistance = sum(1 / (z[100:1900] * wells.diagonal(1)[100:1900]))
    rate = float((1 / sum(z[:1000]) + 1 / sum(z[1000:])) / resistance)
    assert fracpipe.spectrum(wells).lambda_2 == pytest.approx(rate, rel=1e-8, abs=0)
    with pytest.raises(fracpipe.FracpipeError, match="lambda_2 is below"):
        fracpipe.spectrum(problems.two_wells(3000))


@pytest.mark.parametrize("spins", [2000, 3000, 20_000])
def test_the_limit_of_two_wells_is_their_detailed_balance(spins):
    wells = problems.two_wells(spins)
    solver, z = fracpipe.Solver(wells), by_detailed_balance(wells)
    assert abs(solver.limit({0: 1}) - z).sum() < 1e-10
    left = np.arange(spins + 1) < spins / 2
    np.testing.assert_allclose(solver.limit(left, backward=True), z[left].sum(), atol=1e-10)


def test_a_start_in_one_well_stays_far_from_the_limit():
    wells = problems.two_wells(2000)
    distance = fracpipe.distance_from_limit(wells, {40: 1}, alpha=1, t=50, tol=1e-8)
    assert distance == pytest.approx(2 * (1 - 0.02126), abs=1e-4)


def test_a_limit_that_iteration_cannot_see_is_refused_and_elimination_finds_it():
    half = exact.random_graph(400, seed=0)
    both = sp.block_diag([half, half], format="lil")
    both[0, 400], both[400, 0] = 1e-16, 3e-16
    assert fracpipe.Solver(both).limit({0: 1})[:400].sum() == pytest.approx(0.75, abs=1e-10)
    with forcing.only(None, iterating=True), pytest.raises(fracpipe.FracpipeError, match="falling apart"):
        fracpipe.Solver(both).limit({0: 1})
