import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from fracpipe.linalg.arrays import in_lanes
from fracpipe.linalg.direct import Elimination, fill_reducing_order
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.recurrence import Products, Recurrence
from fracpipe.linalg.shifted import DirectSolver, IterativeSolver, solution
from tests import exact

shifts = st.sampled_from([1e-3, 0.1, 5.0])
widths = st.sampled_from([1, 2, 3, 8, 11])


def laplacian_of(adjacency, **options):
    return Laplacian(sp.csr_array(adjacency), **options)


def shifted(adjacency, laplacian, shift):
    matrix = exact.laplacian_matrix(adjacency) / laplacian.scale + shift * np.eye(laplacian.n)
    return matrix if laplacian.backward else matrix.T


def direct(laplacian):
    return DirectSolver(laplacian, Elimination(laplacian, fill_reducing_order(laplacian)), kept=1)


@given(exact.untidy_graphs(300), shifts, widths, st.booleans())
def test_elimination_agrees_with_a_dense_solve(adjacency, shift, width, backward):
    laplacian = laplacian_of(adjacency, backward=backward)
    b = np.random.default_rng(0).standard_normal((laplacian.n, width))
    expected = np.linalg.solve(shifted(adjacency, laplacian, shift), b)
    assert abs(solution(direct(laplacian).prepare(shift), b) - expected).max() <= 1e-11 * abs(expected).max()


@pytest.mark.parametrize("directed", [False, True])
def test_elimination_is_right_across_several_wide_panels(directed):
    adjacency = exact.random_graph(700, seed=1, degree=12, directed=directed)
    laplacian, b = laplacian_of(adjacency), np.random.default_rng(0).standard_normal((700, 9))
    x = solution(direct(laplacian).prepare(0.01), b)
    assert abs(shifted(adjacency, laplacian, 0.01) @ x - b).max() < 1e-12


@given(exact.untidy_graphs(300), shifts, widths, st.booleans())
def test_iteration_agrees_with_a_dense_solve(adjacency, shift, width, backward):
    laplacian = laplacian_of(adjacency, backward=backward)
    b = np.random.default_rng(0).standard_normal((laplacian.n, width))
    x = solution(IterativeSolver(laplacian, most_passes=900).prepare(shift), b, 1e-12)
    assert abs(shifted(adjacency, laplacian, shift) @ x - b).sum() < 1e-9 * abs(b).sum()


def test_every_entry_of_a_solution_keeps_its_digits_at_a_tiny_shift():
    x = solution(direct(laplacian_of(exact.path(60, 1.0, 0.01))).prepare(1e-200), np.ones(60))
    np.testing.assert_allclose(x[1:] / x[:-1], 100, rtol=1e-14)


def test_refinement_removes_the_rounding_that_adds_up_at_a_hub():
    n, shift = 20_000, 1e-9
    laplacian, b = laplacian_of(0.3 * exact.star(n)), np.full((n, 1), 1 / n)
    solver = direct(laplacian)
    x = solution(solver.prepare(shift), b)
    assert 1e-14 < abs(shift * x - b).sum() <= solver.rounding(shift)
    claimed = solver.refine(shift, b, x)
    assert abs(shift * x - b).sum() <= claimed < 1e-15


@given(
    exact.untidy_graphs(200), st.booleans(), st.booleans(), st.sampled_from([1, 5]), st.sampled_from([1, 7])
)
def test_a_recurrence_sums_the_products_that_numpy_does(adjacency, equal_weights, backward, width, cases):
    adjacency = 3 * adjacency.sign() if equal_weights else adjacency
    laplacian, rng = laplacian_of(adjacency, backward=backward), np.random.default_rng(0)
    v, theta, coefficients = rng.random((laplacian.n, width)), rng.random(140), rng.random((140, cases))
    recurrence = Recurrence(Products(laplacian), in_lanes(v), cases)
    norms, expected = recurrence.multiply(theta, np.full(140, 0.5), coefficients), 0
    for node, row in zip(theta, coefficients, strict=True):
        expected, v = expected + row[:, None, None] * v, shifted(adjacency, laplacian, -node) @ v / 2
    np.testing.assert_allclose(recurrence.sums()[..., :width], expected, atol=1e-12)
    np.testing.assert_allclose(
        norms[-1, :width], np.linalg.norm(v, np.inf if backward else 1, axis=0), rtol=1e-6
    )


def test_threads_do_not_change_a_product():
    laplacian = laplacian_of(exact.random_graph(30_000, seed=0) + exact.star(30_000))
    v, results = in_lanes(np.random.default_rng(0).random((30_000, 1))), []
    for threads in (1, 4):
        recurrence = Recurrence(Products(laplacian, threads), v, 1)
        recurrence.multiply(np.ones(30), np.ones(30), np.ones((30, 1)))
        results.append(recurrence.sums())
    assert (results[0] == results[1]).all()


@given(exact.untidy_graphs(30), st.booleans())
def test_symmetry_is_found_exactly(adjacency, equal_weights):
    adjacency = adjacency.sign() if equal_weights else adjacency
    assert laplacian_of(adjacency).symmetric == ((adjacency != adjacency.T).nnz == 0)


@pytest.mark.parametrize(
    "wrong", [np.zeros((4, 1), np.float32), np.zeros((8, 1))[::2], np.zeros((4, 1), ">f8"), np.zeros((3, 1))]
)
def test_a_solve_refuses_an_array_of_another_type_layout_or_length(wrong):
    solve = direct(laplacian_of(exact.ring(4))).prepare(1.0)
    with pytest.raises(ValueError, match=r"dtype mismatch|contiguous|endian|4 entries"):
        solve(np.ones((4, 1)), wrong, 0.0)


def test_a_tree_is_eliminated_without_fill():
    parents = (np.random.default_rng(0).random(499) * np.arange(1, 500)).astype(int)
    tree = sp.csr_array((np.ones(499), (np.arange(1, 500), parents)), shape=(500, 500))
    laplacian = laplacian_of(tree + tree.T)
    assert Elimination(laplacian, fill_reducing_order(laplacian)).entries <= 2 * 500 + 10


def test_the_ordering_of_a_grid_has_far_less_fill_than_its_band():
    laplacian = laplacian_of(exact.grid(80, 80))
    assert Elimination(laplacian, fill_reducing_order(laplacian)).entries < 80**3 / 3


def test_the_search_for_an_ordering_stops_at_its_budget():
    laplacian = laplacian_of(exact.random_graph(2000, seed=0))
    assert fill_reducing_order(laplacian, most_products=1e5) is None


@given(exact.untidy_graphs(60))
def test_no_edge_leads_to_an_earlier_component(adjacency):
    strong, (sources, targets) = laplacian_of(adjacency).strong, adjacency.nonzero()
    assert (strong[sources] <= strong[targets]).all()


def test_a_weak_edge_is_not_lost_in_the_degree():
    laplacian = laplacian_of(exact.bridged_cliques(8, 1e-24))
    flow = laplacian.multiply(np.repeat([1.0, 0.0], 8)) * laplacian.scale
    assert flow[7] == pytest.approx(1e-24, rel=1e-6, abs=0)


@given(
    st.integers(0, 99), st.sampled_from(list(exact.NORMALIZATIONS)), st.booleans(), st.sampled_from([1, 8])
)
def test_an_iteration_reaches_its_tolerance_in_the_norm_of_the_bound(seed, kind, backward, width):
    adjacency = exact.random_graph(400, seed=seed, decades=3, directed=kind != "symmetric" and seed % 2 > 0)
    laplacian = laplacian_of(adjacency + exact.star(400), kind=kind, backward=backward)
    b = np.random.default_rng(seed).standard_normal((400, width))
    x = solution(IterativeSolver(laplacian).prepare(1e-4), b, 1e-7)
    assert (laplacian.norm(b - laplacian.dense() @ x - 1e-4 * x) <= 1e-7 * laplacian.norm(b)).all()


@given(exact.untidy_graphs(60, decades=(0, 6)), st.booleans())
def test_a_symmetrized_elimination_solves_the_normalized_system(adjacency, backward):
    laplacian = laplacian_of(adjacency + adjacency.T, kind="random-walk", backward=backward)
    solver, b = direct(laplacian), np.random.default_rng(0).random((laplacian.n, 3))
    assert solver.elimination.symmetric
    expected = np.linalg.solve(laplacian.dense() + 0.01 * np.eye(laplacian.n), b)
    np.testing.assert_allclose(solution(solver.prepare(0.01), b), expected, rtol=1e-10)
