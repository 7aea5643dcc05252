import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracpipe
from fracpipe.routes import engine
from tests import exact

ADJACENCY = exact.random_graph(90, seed=4, degree=2, decades=1)
B = np.random.default_rng(0).standard_normal(90)


@given(exact.untidy_graphs(8, decades=(0, 3)), st.sampled_from([0.05, 0.5, 0.9, 1.0]))
def test_power_is_within_its_bound_on_untidy_graphs(adjacency, alpha):
    b = B[: adjacency.shape[0]]
    solution = fracpipe.power(adjacency, b, alpha=alpha, tol=1e-8)
    expected = exact.precise(adjacency.toarray(), b, lambda x: x**alpha)
    assert abs(solution.u - expected).sum() <= solution.error_bound + 1e-30
    assert solution.converged


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-10])
def test_power_is_within_its_bound_before_the_space_closes(tol):
    solution = fracpipe.power(ADJACENCY, B, alpha=[0.2, 0.7, 1], tol=tol)
    expected = [exact.dense(ADJACENCY, lambda x, a=a: x**a) @ B for a in (0.2, 0.7, 1)]
    assert (abs(solution.u - expected).sum(axis=1) <= solution.error_bound + 1e-11).all()
    assert solution.converged.all()
    assert not solution.estimated


def test_jumps_along_a_one_way_path_follow_the_binomial_series():
    solution = fracpipe.jump_probabilities(exact.path(200), 0, alpha=0.5)
    j = np.arange(1, 198)
    expected = np.cumprod(np.concatenate([[0.5], (j - 0.5) / (j + 1)]))
    assert abs(solution.u[1:-1] - expected).sum() <= solution.error_bound <= 1e-10
    assert solution.u[0] == 0
    assert solution.u.sum() == pytest.approx(1)


def test_the_walk_cannot_jump_from_a_sink():
    with pytest.raises(fracpipe.FracpipeError, match="no edge leaves the node 2"):
        fracpipe.jump_probabilities(exact.path(3), 2, alpha=0.5)


@pytest.mark.parametrize("adjacency", [ADJACENCY, ADJACENCY + ADJACENCY.T])
@pytest.mark.parametrize("f", [lambda x: 1 / (1 + 3 * x**0.4), lambda x: x**2 + 1, np.log1p, lambda x: 2.0])
def test_apply_matches_a_dense_function_and_marks_its_error_as_estimated(adjacency, f):
    solution = fracpipe.apply(adjacency, B, f, tol=1e-9)
    assert abs(solution.u - exact.dense(adjacency, f) @ B).sum() < 1e-9 * abs(B).sum()
    assert solution.estimated
    assert solution.converged


def test_apply_takes_a_defective_graph():
    u = fracpipe.apply(exact.path(60), {0: 1}, lambda x: 1 / (1 + 4 * x)).u
    np.testing.assert_allclose(u[:-1], 0.2 * 0.8 ** np.arange(59), atol=1e-10)


@pytest.mark.parametrize(
    ("f", "message"), [(lambda x: 1 / x, "finite"), (lambda x: float(x), "elementwise"), (3, "a function")]
)
def test_an_unfit_function_is_refused(f, message):
    with pytest.raises(fracpipe.FracpipeError, match=message):
        fracpipe.apply(ADJACENCY, B, f)


def test_return_probabilities_are_the_diagonal_and_their_mean_is_exact_on_a_small_graph():
    diagonals = np.array(
        [[np.diag(exact.dense(ADJACENCY, lambda x, t=t: np.exp(-t * x**0.6))) for t in (0, 1, 9)]]
    )
    case = {"alpha": [0.6], "t": [0, 1, 9]}
    found = fracpipe.return_probability(ADJACENCY, nodes=[8, 3], **case)
    np.testing.assert_allclose(found, diagonals[..., [8, 3]], atol=1e-10)
    mean = fracpipe.mean_return_probability(ADJACENCY, **case)
    np.testing.assert_allclose(mean.value, diagonals.mean(axis=-1), atol=1e-10)
    assert not mean.standard_error.any()


@pytest.mark.parametrize("alpha", [0.5, 0.75, 1.0])
def test_on_a_long_ring_the_return_probability_decays_as_a_power_of_t(alpha):
    ring = exact.ring(4000)
    early, late = fracpipe.return_probability(ring + ring.T, alpha=alpha, t=[20, 60], nodes=0)
    assert np.log(late / early) / np.log(3) == pytest.approx(-1 / (2 * alpha), rel=0.01)


def test_memory_does_not_grow_with_the_number_of_starts(monkeypatch):
    monkeypatch.setattr(engine, "ENTRIES_PER_BLOCK", 16 * 2500)
    solver, peaks = fracpipe.Solver(exact.grid(50, 50), threads=1), []
    for count in (128, 32, 128):
        tracemalloc.start()
        solver.return_probability(alpha=0.5, t=1, nodes=range(count), tol=1e-4)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_on_a_clique_the_distance_from_the_limit_is_one_exponential():
    solver, alpha = fracpipe.Solver(np.ones((10, 10))), np.array([0.3, 1.0])
    distance = solver.distance_from_limit({0: 5}, alpha=alpha, t=[0, 0.5])
    np.testing.assert_allclose(distance, 9 * np.exp(-np.outer(10**alpha, [0, 0.5])))
    np.testing.assert_allclose(
        solver.mixing_time({0: 5}, alpha=alpha, threshold=0.01), np.log(900) / 10**alpha
    )
    assert solver.mixing_time({0: 5}, alpha=0.5, threshold=9.5) == 0
    np.testing.assert_allclose(solver.limit({0: 5}), 0.5)


@pytest.mark.parametrize("threshold", [1.0, 1e-2, 1e-6])
def test_at_the_mixing_time_the_exact_distance_is_the_threshold(threshold):
    u0, alpha = np.eye(1, 900, 40)[0], [0.2, 0.6, 1.0]
    times = fracpipe.mixing_time(exact.grid(30, 30), u0, alpha=alpha, threshold=threshold)
    for a, t in zip(alpha, times, strict=True):
        distance = abs(exact.grid_solution(u0.reshape(30, 30), a, t) - 1 / 900).sum()
        assert distance == pytest.approx(threshold, rel=1e-4)


def test_the_word_all_means_every_node_unless_one_has_that_name():
    pipe = [[0, 1], [0, 0]]
    assert fracpipe.return_probability(pipe, alpha=1, t=1, nodes="all") == pytest.approx([np.exp(-1), 1])
    assert fracpipe.kernel(pipe, alpha=1, t=1, sources="all").u.shape == (2, 2)
    named = fracpipe.Graph(pipe, ["all", "none"])
    assert fracpipe.return_probability(named, alpha=1, t=1, nodes="all") == pytest.approx(np.exp(-1))
