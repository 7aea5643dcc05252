"""Each kernel against NumPy or SciPy.

The graphs are small, since test_builds.py runs these uncompiled too.
"""

import math
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path
from scipy.sparse.linalg import splu

from fracpipe.linalg.arrays import LANES, in_lanes, inverse_permutation, rows
from fracpipe.linalg.direct import Elimination, fill_reducing_order
from fracpipe.linalg.edges import Edges
from fracpipe.linalg.kernels.adjacency import breadth_first, is_symmetric, multiply_accurately, sum_rows
from fracpipe.linalg.kernels.batch import Batch
from fracpipe.linalg.kernels.greedy import GreedyChoice
from fracpipe.linalg.kernels.inversion import invert_selectively
from fracpipe.linalg.kernels.largest import select_largest
from fracpipe.linalg.kernels.local import LocalWalk
from fracpipe.linalg.kernels.ordering import minimum_degree
from fracpipe.linalg.kernels.preconditioner import IncompletePivots
from fracpipe.linalg.kernels.sweeps import assign_slices, count_earlier, split_rows
from fracpipe.linalg.kernels.symbolic import find_panels, postorder
from fracpipe.linalg.kernels.tall import inner_products
from fracpipe.linalg.kernels.team import Interrupt, current_interrupt
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.norms import Norm
from fracpipe.linalg.recurrence import Products, Recurrence
from fracpipe.linalg.shifted import DirectSolver, IterativeSolver, solution
from fracpipe.linalg.stationary import wide_stationary
from fracpipe.linalg.team import Team
from fracpipe.series.steps import Steps
from tests import exact

N = 30
both_widths = pytest.mark.parametrize("width", [1, LANES])
both_directions = pytest.mark.parametrize("directed", [False, True])
STEPS = Steps.in_rounds(
    node=np.array([0.3, 0.1, 0.6, 0.2]),
    shift=np.array([0.5, 0.05, math.inf, 0.2]),
    gamma=np.array([1.5, 0.7, 2.0, 1.1]),
    last=np.array([1, 1, 2, 3]),
)


def graph(n=N, **options):
    return Laplacian(sp.csr_array(exact.random_graph(n, seed=3, decades=1, **options))).adjacency


def random(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def dense(triangle, n=N):
    """A kernel's rows as an array, from their products with the unit vectors."""
    images = np.empty((n, n))
    multiply_accurately(triangle, np.zeros(n), np.zeros(n), np.eye(n), images)
    return -images.T


def direct(laplacian):
    return DirectSolver(laplacian, Elimination(laplacian, fill_reducing_order(laplacian)), kept=4)


def cholesky_pattern(adjacency, order):
    weights = adjacency.toarray()[order][:, order]
    return np.linalg.cholesky(np.diag(weights.sum(axis=1) + 1) - weights) != 0


def test_a_rows_sum_and_remainder_add_up_to_the_exact_sum():
    adjacency = sp.csr_array([[0, 1, 1e-20, 0.1], [0, 0, 0, 0], [3, 0, 0, 0], [0.1, 0.2, 0.3, 0]])
    sums, remainders = np.empty((2, 4))
    assert sum_rows(rows(adjacency), sums, remainders) == (1e-20, 3)
    for row, total, remainder in zip(adjacency.toarray(), sums, remainders, strict=True):
        assert total == math.fsum(row)
        assert remainder == pytest.approx(math.fsum([*row, -total]), rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("start", "column", "weight"),
    [
        ([0, 1, 2], [1, 2], [1, 1]),
        ([0, 1, 2], [1, -1], [1, 1]),
        ([0, 1, 2], [0, 0], [1, 1]),
        ([0, 2, 2], [1, 1], [1, 1]),
        ([0, 3, 2], [1, 0], [1, 1]),
        ([1, 1, 2], [1, 0], [1, 1]),
        ([0, 1, 2], [1, 0], [1, 0]),
        ([0, 1, 2], [1, 0], [1, math.nan]),
    ],
)
def test_a_malformed_matrix_is_found_before_it_is_indexed(start, column, weight):
    matrix = sp.csr_array((2, 2))
    matrix.indptr, matrix.indices, matrix.data = np.array(start), np.array(column), np.array(weight, float)
    assert sum_rows(rows(matrix), np.empty(2), np.empty(2)) is None


def test_one_changed_weight_breaks_the_symmetry():
    adjacency = graph(directed=False).copy()
    assert is_symmetric(rows(adjacency), True)
    adjacency.data[-1] *= 2
    assert not is_symmetric(rows(adjacency), True)
    assert is_symmetric(rows(adjacency), False)
    assert not is_symmetric(rows(graph()), False)


def test_the_search_finds_scipys_distances():
    adjacency = graph(degree=1.5, connected=False)
    queue, level = np.empty((2, N), np.int32)
    queue[:2] = 4, 9
    reached = breadth_first(rows(adjacency), 2, queue, level)
    expected = shortest_path(adjacency, unweighted=True, indices=[4, 9]).min(axis=0)
    assert np.array_equal(level, np.nan_to_num(expected, posinf=-1))
    assert np.array_equal(level[queue[:reached]], np.sort(expected[np.isfinite(expected)]))


def test_an_accurate_product_is_the_exact_one_rounded():
    laplacian = Laplacian(graph(directed=False))
    x = 1 + 1e-9 * random(N)
    weights = [[Fraction(weight) for weight in row] for row in laplacian.outflow.toarray()]
    flows = [sum(w * (Fraction(x[i]) - Fraction(x[j])) for j, w in enumerate(weights[i])) for i in range(N)]
    np.testing.assert_allclose(laplacian.multiply(x), np.array(flows, float), rtol=1e-15)


@pytest.mark.parametrize("shape", [(21,), (21, 1), (21, 3), (21, LANES), (3, LANES), (21, 2, 2), (21, 0)])
@pytest.mark.parametrize("layout", ["C", "F"])
def test_the_norms_are_numpys(shape, layout):
    x = np.asarray(random(*shape), order=layout)
    n = shape[0]
    weight = np.linspace(1, 2, n)
    of_columns = partial(np.linalg.norm, axis=0)
    np.testing.assert_allclose(Norm(n, maximum=False)(x), of_columns(x, 1), rtol=1e-14)
    np.testing.assert_allclose(Norm(n, maximum=True)(x * 1j), of_columns(x, np.inf), rtol=1e-14)
    weighted = Norm(n, maximum=False, weight=weight)
    expected = n**0.5 * of_columns((x.T * weight).T)
    np.testing.assert_allclose(weighted(x), expected, rtol=1e-14)
    np.testing.assert_allclose(weighted(x * 1e-200), expected * 1e-200, rtol=1e-14)
    parts = [weighted.of_part(x[nodes], nodes) for nodes in (slice(2), slice(2, n))]
    np.testing.assert_allclose(weighted.of_parts(np.array(parts)), expected, rtol=1e-14)


@pytest.mark.parametrize("place", [0, 9, 20])
@pytest.mark.parametrize("columns", [1, 3, LANES])
def test_the_maximum_norm_keeps_a_nan(place, columns):
    x = np.ones((21, columns))
    x[place, 0] = math.nan
    np.testing.assert_array_equal(Norm(21, maximum=True)(x), x.max(axis=0))


def test_inner_products_with_smooth_vectors_keep_their_digits():
    basis = np.outer([0.1, 0.101], np.ones(4500))
    x = np.full((1, 4500), 0.7)
    expected = [[math.fsum(row * x[0]) for row in basis]]
    np.testing.assert_allclose(inner_products(x, basis), expected, rtol=1e-15)


@pytest.mark.parametrize("starts", [1, 3, LANES])
def test_the_products_on_the_edges_are_numpys(starts):
    pattern = graph()
    sources, targets = pattern.tocoo().coords
    x, y = random(2, 3, N, 1 if starts == 1 else LANES)
    weights = np.arange(1.0, starts + 1)
    sums = np.ones(pattern.nnz)
    steepest = Edges(pattern).add_products(x, y, weights, sums)
    drops = (y[:, sources] - y[:, targets])[..., :starts]
    np.testing.assert_allclose(sums, 1 + (x[:, sources, :starts] * drops).sum(axis=0) @ weights, atol=1e-12)
    np.testing.assert_array_equal(steepest, abs(drops).max(axis=1))


def test_minimum_degree_orders_a_tree_without_fill():
    parents = (np.random.default_rng(0).random(N - 1) * np.arange(1, N)).astype(int)
    tree = sp.csr_array((np.ones(N - 1), (np.arange(1, N), parents)), shape=(N, N))
    tree = tree + tree.T
    order = np.empty(N, np.int32)
    assert minimum_degree(rows(tree), math.inf, math.inf, order)[0]
    assert sorted(order) == list(range(N))
    assert cholesky_pattern(tree, order).sum() == 2 * N - 1


def test_a_postorder_keeps_the_fill_and_the_panels_cover_it():
    adjacency = sp.csr_array(exact.grid(6, 5))
    order = np.random.default_rng(0).permutation(N).astype(np.int32)
    fill = cholesky_pattern(adjacency, order).sum()
    height = postorder(rows(adjacency), order)
    pattern = cholesky_pattern(adjacency, order)
    assert pattern.sum() == fill
    parent = np.tril(pattern, -1).argmax(axis=0)[:-1]
    tree = sp.csr_array((np.ones(N - 1), (parent, np.arange(N - 1))), shape=(N, N))
    below = shortest_path(tree)
    assert height == below[-1].max() + 1
    for root, in_subtree in enumerate(np.isfinite(below)):
        assert in_subtree[root + 1 - in_subtree.sum() : root + 1].all()
    entries, _, _ = find_panels(rows(adjacency), order, inverse_permutation(order)).sizes()
    assert fill <= entries <= 2 * fill


@both_widths
@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"directed": False, "degree": 12},
        {"directed": True, "degree": 12},
        {"directed": True, "degree": 1.5, "connected": False},
    ],
)
def test_the_factors_solve_what_numpy_does(options, backward, width):
    laplacian = Laplacian(graph(45, **options), backward=backward)
    b = random(45, width)
    expected = np.linalg.solve(laplacian.dense() + 0.01 * np.eye(45), b)
    np.testing.assert_allclose(solution(direct(laplacian).prepare(0.01), b), expected, atol=1e-11)


def test_a_stationary_vector_beyond_the_doubles_is_geometric_on_a_biased_path():
    laplacian = Laplacian(sp.csr_array(exact.path(N, 1.0, 2.0**-100)))
    z = wide_stationary(laplacian, direct(laplacian).elimination)
    np.testing.assert_allclose(np.diff(z.exponent + np.log2(z.fraction)), 100)
    multiply, pseudoinverse = z.balanced()
    b = multiply(random(N))
    np.testing.assert_allclose(multiply(pseudoinverse(b)), b, atol=1e-12)


def test_the_split_has_the_triangles_of_the_renumbered_matrix():
    adjacency = graph()
    order = np.random.default_rng(0).permutation(N).astype(np.int32)
    renumbered = adjacency.toarray()[order][:, order]
    below, above = split_rows(rows(adjacency), order, inverse_permutation(order))
    assert np.array_equal(dense(below), np.tril(renumbered))
    assert np.array_equal(dense(above), np.triu(renumbered))
    np.testing.assert_allclose(above.sums(), np.triu(renumbered).sum(axis=1))
    earlier = np.empty(N, np.int32)
    count_earlier(rows(adjacency), inverse_permutation(order), earlier)
    assert np.array_equal(earlier[order], np.count_nonzero(np.tril(renumbered), axis=1))


def test_no_edge_joins_two_slices_of_a_stage():
    adjacency = sp.csr_array(exact.grid(6, 5))
    edges = rows(adjacency)
    nodes = np.arange(N, dtype=np.int32)
    slice_of = np.empty(N, np.int32)
    load = np.zeros(20, np.int64)
    assign_slices(edges, edges, nodes[:0], nodes, nodes // 15, np.ones(N, np.int64), 2, 4, slice_of, load)
    assert np.array_equal(load, np.bincount(slice_of, minlength=20))
    assert np.array_equal(slice_of % 2, nodes // 15)
    one, other = slice_of[np.array(adjacency.nonzero())]
    assert not ((one // 2 == other // 2) & (one != other)).any()


@pytest.mark.parametrize("threads", [1, 2])
def test_the_incomplete_pivots_of_a_path_are_choleskys_whoever_finds_them(threads):
    below = sp.csr_array(np.diag(np.linspace(1, 2, N - 1), -1))
    diagonal = (below + below.T).sum(axis=1) + 0.1
    found = np.empty((3, N))
    pivots = IncompletePivots(rows(below), True, diagonal, found)
    # Each stage has an empty slice, since no two parts of a path can run side by side.
    Team(np.array([0, 10, 10, 10, 20, N, N]), 2).run(pivots, pivots.find, threads)
    expected = np.diag(np.linalg.cholesky(np.diag(diagonal) - below - below.T)) ** 2
    np.testing.assert_allclose(found, [expected, 1 / expected, 2 * expected - diagonal])


@both_widths
@pytest.mark.parametrize(("directed", "coarse"), [(False, False), (False, True), (True, False)])
def test_an_iteration_solves_what_numpy_does_and_bounds_its_residual(directed, coarse, width):
    laplacian = Laplacian(graph(40, directed=directed, connected=not directed))
    solver = IterativeSolver(laplacian)
    if coarse:
        solver.coarsen()
    matrix = laplacian.dense() + 1e-3 * np.eye(40)
    b = random(40, width)
    x = np.empty_like(b)
    bound = solver.prepare(1e-3)(b, x, 1e-10)
    np.testing.assert_allclose(x, np.linalg.solve(matrix, b), atol=1e-5)
    assert (abs(b - matrix @ x).sum(axis=0) <= bound).all()
    assert (bound <= 1.1e-10 * abs(b).sum(axis=0)).all()


@both_widths
@pytest.mark.parametrize("weight", [1.0, 3.0])
def test_a_product_with_a_hubs_long_row_is_numpys(weight, width):
    adjacency = sp.csr_array(exact.star(150))
    adjacency.data[-1] = weight
    laplacian = Laplacian(adjacency)
    x = random(150, width)
    np.testing.assert_allclose(Products(laplacian).shifted(x, 0.5), laplacian.dense() @ x + x / 2, atol=1e-14)


@both_widths
@both_directions
def test_a_batch_of_solves_and_products_sums_what_numpy_does(directed, width):
    laplacian = Laplacian(graph(directed=directed))
    matrix, identity = laplacian.dense(), np.eye(N)
    start, coefficients = random(N, width), random(4, 2)
    recurrence = Recurrence(Products(laplacian), in_lanes(start), 2)
    overlaps = np.zeros((4, 3))
    batch = Batch(np.zeros((4, width)), np.zeros((4, width)), math.inf, overlaps)
    norms = np.ones((5, width))
    solver = direct(laplacian)
    assert (
        recurrence.take_batch(STEPS.table, STEPS.shift, solver, np.zeros(4), coefficients, batch, norms) == 4
    )

    v = before_round = start
    terms = []
    for step, (node, shift, gamma) in enumerate(zip(STEPS.node, STEPS.shift, STEPS.gamma, strict=True)):
        inverse = np.linalg.inv(matrix + shift * identity) if shift < math.inf else identity
        terms.append(inverse @ before_round)
        v = gamma * (matrix - node * identity) @ inverse @ v
        if STEPS.last[step] == step:
            before_round = v
    np.testing.assert_allclose(recurrence.v, v, atol=1e-12)
    np.testing.assert_allclose(norms[-1], abs(v).sum(axis=0))
    np.testing.assert_allclose(recurrence.sums(), np.tensordot(coefficients.T, terms, 1), atol=1e-11)
    passed = 0.05 * terms[1]
    np.testing.assert_allclose(
        overlaps[1], [np.vdot(start, start), np.vdot(passed, passed), np.vdot(passed, start)]
    )


def test_a_batch_ends_when_every_start_is_small_enough_or_the_vector_has_grown():
    overlaps = np.array([[1.0, 0, 0], [0, 0, 0], [99, 0, 0], [101, 0, 0]])
    batch = Batch(np.full((4, 2), 4.0), np.ones((4, 2)), 10, overlaps)
    assert [batch.ends_after(step, np.array([0.5, 2])) for step in range(4)] == [False, False, False, True]
    assert batch.ends_after(0, np.array([0.5, 1]))
    assert [batch.must_refine(0, rounding, np.array([0.5, 2])) for rounding in (0.1, 0.2)] == [False, True]


def test_the_nodal_function_and_the_integrands_are_those_of_complex_arithmetic():
    s = np.array([1e-200, 0.4, 2, 1e200]) * np.exp(2j)
    denominators = np.where(STEPS.shift[:, None] < math.inf, s + STEPS.shift[:, None], 1)
    inverse = np.cumprod(denominators / (STEPS.gamma[:, None] * (s - STEPS.node[:, None])), axis=0)[
        STEPS.last
    ]
    expected = STEPS.residue[:, None] * inverse / denominators
    points, ones = np.array([s.real, s.imag]), np.array([np.ones(4), np.zeros(4)])
    np.testing.assert_allclose([1, 1j] @ STEPS.inverse_nodal(points), inverse[-1])
    integrands = np.empty((4, 8))
    STEPS.table.find_integrands(points, ones.copy(), integrands)
    np.testing.assert_allclose(integrands[:, 1::2] + 1j * integrands[:, ::2], expected)
    moduli = np.empty((2, 4, 4))
    STEPS.table.find_moduli(points, ones.copy(), *moduli)
    np.testing.assert_allclose(moduli, abs(np.array([inverse, expected])), atol=1e-150)


def test_each_greedy_step_is_the_best_for_its_cost_among_the_poles_that_its_round_lacks():
    rng = np.random.default_rng(0)
    damping, growth = rng.random((9, 8)), rng.random((5, 8)) + 0.3
    demand, energy, cost = np.full(9, 1 / 9), np.full(5, 1 / 5), np.array([3.0, 2, 3, 1.2])
    chosen, last = np.empty((2, 12), np.int64)
    gamma = np.empty(12)
    choice = GreedyChoice(damping, growth, demand.copy(), energy.copy(), cost.copy())
    count = choice.choose_rounds(2, 10, 0.0, chosen, gamma, last)
    assert count >= 10
    for step, candidate in enumerate(chosen[:count]):
        rate = np.log((demand @ damping) ** 2 * (energy @ growth)).reshape(4, 2) / cost[:, None]
        if step and last[step - 1] == step:
            rate[[chosen[step - 1] // 2, 3]] = math.inf
        assert candidate == rate.argmin()
        assert gamma[step] == pytest.approx((energy @ growth[:, candidate]) ** -0.5)
        demand = demand * damping[:, candidate] / (demand @ damping[:, candidate])
        energy = energy * growth[:, candidate] * gamma[step] ** 2
        if candidate < 6:
            cost[candidate // 2] = 1


@pytest.mark.parametrize("kernel", ["ordering", "factorization", "iteration", "products"])
def test_a_kernel_that_was_interrupted_returns_no_result(kernel):
    laplacian = Laplacian(graph())
    b = random(N, 1)
    call = {
        "ordering": partial(fill_reducing_order, laplacian),
        "factorization": partial(direct(laplacian).prepare, 1.0),
        "iteration": partial(solution, IterativeSolver(laplacian).prepare(1.0), b),
        "products": partial(Products(laplacian).shifted, b, 0.0),
    }[kernel]
    interrupt = Interrupt()
    interrupt.set()
    token = current_interrupt.set(interrupt)
    with pytest.raises(KeyboardInterrupt):
        call()
    current_interrupt.reset(token)


def test_selected_inversion_gives_the_diagonal_of_the_inverse():
    adjacency = exact.random_graph(N, seed=1, directed=False)
    matrix = sp.csc_array(sp.diags_array(adjacency.sum(axis=1) + 0.1j) - adjacency)
    factors = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    lower = sp.tril(factors.L, -1, format="csc")
    diagonal = factors.U.diagonal()
    invert_selectively(lower.indptr.astype(np.int64), lower.indices.astype(np.int32), lower.data, diagonal)
    assert diagonal[factors.perm_c] == pytest.approx(np.linalg.inv(matrix.toarray()).diagonal(), rel=1e-12)


@pytest.mark.parametrize(("room", "least"), [(N, 0), (N, 0.01), (2, 0)])
def test_a_local_walk_sums_the_powers_but_for_the_mass_that_it_reports_as_dropped(room, least):
    adjacency = exact.random_graph(N, seed=2)
    jumps = sp.csr_array(adjacency / adjacency.sum(axis=1).max())
    staying = 1 - jumps.sum(axis=1)
    weights = np.random.default_rng(0).random((5, 2))
    nodes, sums, dropped = np.zeros((N, room), np.int32), np.zeros((N, 2 * room)), np.zeros((N, 5))
    walk = LocalWalk(rows(jumps), staying, weights, np.full(5, float(least)), room, jumps.nnz)
    walk.spread(np.arange(N, dtype=np.int32), nodes, sums, dropped)
    powers = [np.linalg.matrix_power(jumps.toarray() + np.diag(staying), k) for k in range(5)]
    fitted = dropped[:, 0] == 0
    assert fitted.all() == (room == N)
    assert dropped[fitted].any() == bool(least)
    for case, by_power in enumerate(weights.T):
        missing = np.tensordot(by_power, powers, 1)
        np.subtract.at(missing, (np.arange(N)[:, None], nodes), sums[:, case * room :][:, :room])
        lost = dropped.cumsum(axis=1) @ by_power
        assert abs(missing[fitted]).sum(axis=1) == pytest.approx(lost[fitted], abs=1e-13)


@pytest.mark.parametrize("keep", [1, 2, 7, 20])
def test_the_largest_entries_of_a_row_are_the_last_of_the_sorted_ones(keep):
    table = np.random.default_rng(keep).integers(-3, 9, (30, 20)).astype(float)
    places = np.empty((30, keep), np.int32)
    values = np.empty((30, keep))
    select_largest(table, places, values)
    assert (np.sort(values) == np.sort(table)[:, -keep:]).all()
    assert (np.take_along_axis(table, places, axis=1) == values).all()
    assert (np.diff(np.sort(places)) > 0).all()
