import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fracpipe
from tests import exact, made_up_fits

COLUMNS = ["alpha", "alpha_error", "rate", "scale", "offset", "growth", "residual", "caveat", "p_ordinary"]
OPERATORS = [("combinatorial", False), ("random-walk", True), ("random-walk", False), ("symmetric", False)]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 39), st.floats(0.2, 0.9), st.sampled_from(OPERATORS), st.booleans())
def test_the_source_of_a_dense_solution_comes_first_with_its_parameters(source, alpha, operator, directed):
    laplacian, backward = operator
    graph = exact.random_graph(40, seed=source, decades=1, directed=directed and laplacian != "symmetric")
    matrices = [exact.dense(graph, lambda x, t=t: np.exp(-0.4 * t * x**alpha), laplacian) for t in (1, 3)]
    observed = 2 + 9 * np.array([matrix[source] if backward else matrix[:, source] for matrix in matrices])
    observed[0, ::7] = np.nan
    with warnings.catch_warnings(action="error"):
        ranked = fracpipe.fit_sources(graph, observed, t=[1, 3], laplacian=laplacian, backward=backward)
    assert (list(ranked), sorted(ranked.index), ranked.index[0]) == (COLUMNS, list(range(40)), source)
    assert ranked.residual.is_monotonic_increasing
    assert list(ranked.iloc[0][["alpha", "rate", "scale", "offset"]]) == pytest.approx(
        [alpha, 0.4, 9, 2], rel=1e-5
    )


@pytest.mark.filterwarnings("ignore::fracpipe.FracpipeWarning")
@pytest.mark.parametrize("options", [{"offset": False, "growth": False}, {"noise": "relative"}])
def test_a_row_is_the_fit_from_its_source(options):
    solver, u0 = fracpipe.Solver(exact.grid(7, 9)), np.eye(63)[30].reshape(7, 9)
    clean = np.array([exact.grid_solution(u0, 0.6, t).ravel() for t in (2, 4)])
    observed = clean * np.random.default_rng(0).normal(1, 0.05, clean.shape)
    for source, row in solver.fit_sources(observed, t=[1, 2], **options).head(4).iterrows():
        alone = solver.fit({source: 1}, observed, t=[1, 2], **options)
        assert row.pop("caveat") == alone.caveat
        assert list(row) == pytest.approx([getattr(alone, name) for name in row.index], rel=2e-3, abs=1e-9)


@pytest.mark.filterwarnings("ignore::fracpipe.FracpipeWarning")
@pytest.mark.parametrize("graph", ["connectome", "dense"])
def test_one_source_has_the_error_and_the_caveat_of_its_fit_where_the_data_are_vague(graph):
    laboratory = made_up_fits.Laboratory(made_up_fits.GRAPHS[graph]())
    for observed in laboratory.subjects(np.random.default_rng(0), [0.8] * 6, baseline=1, noise="relative"):
        alone = laboratory.solver.fit({40: 1}, observed, noise="relative")
        row = laboratory.solver.fit_sources(observed, [40], noise="relative").iloc[0]
        assert row.caveat == alone.caveat
        assert (row.alpha, row.alpha_error) == pytest.approx((alone.alpha, alone.alpha_error), rel=1e-3)


@pytest.mark.parametrize("side", [7, 55])
def test_a_list_is_one_source_whose_nodes_share_the_mass(side):
    u0 = np.zeros(side**2)
    u0[[3, 30]] = 0.5
    observed = 1 + 8 * exact.grid_solution(u0.reshape(side, side), 0.7, 2).ravel()
    ranked = fracpipe.fit_sources(exact.grid(side, side), observed, iter([3, [3, 30], [30, 3], [30]]))
    assert (ranked.index[0], set(ranked.index[1:])) == ((3, 30), {3, 30})
    assert list(ranked.iloc[0][["alpha", "rate", "scale"]]) == pytest.approx([0.7, 2, 8], rel=1e-5)


def test_a_tuple_is_a_node_if_the_graph_has_it_and_a_ranking_can_be_passed_back():
    graph = fracpipe.Graph(exact.grid(5, 5), [divmod(k, 5) for k in range(25)])
    observed = exact.grid_solution(np.eye(25)[7].reshape(5, 5), 0.7, 2).ravel()
    ranked = fracpipe.fit_sources(graph, observed, [[(0, 0), (1, 2)], (1, 2)])
    assert list(ranked.index) == [(1, 2), ((0, 0), (1, 2))]
    assert list(fracpipe.fit_sources(graph, observed, ranked.index).index) == list(ranked.index)


def test_candidates_on_a_large_graph_need_no_eigenvectors():
    solver = fracpipe.Solver(fracpipe.Graph(exact.grid(55, 55), [f"n{k}" for k in range(3025)]))
    observed = exact.grid_solution(np.eye(1, 3025, 70).reshape(55, 55), 0.7, 5).ravel()
    ranked = solver.fit_sources(observed, ["n72", "n70", "n71", "n70"])
    assert list(ranked.index) == ["n70", "n71", "n72"]
    assert ranked.alpha["n70"] == pytest.approx(0.7)
    assert solver._prepared.engine().workspace.modes is None


def test_a_graph_without_a_basis_of_eigenvectors_is_ranked_too():
    ranked = fracpipe.fit_sources(exact.path(12), exact.one_way_path_solution(12, 0.6, 3), [2, 1, 0, 11])
    assert (ranked.index[0], ranked.alpha[0]) == (0, pytest.approx(0.6))


def test_sources_that_fit_alike_draw_the_one_warning():
    observed = exact.ring_solution(np.eye(30)[0], 0.6, 2)
    observed[1::2] = observed[0] = np.nan
    observed = np.fmax(observed, np.roll(observed, 15))
    with pytest.warns(fracpipe.FracpipeWarning) as caught:
        ranked = fracpipe.fit_sources(exact.ring(30), observed)
    assert [str(warning.message) for warning in caught] == [ranked.caveat.iloc[0]]
    assert "cannot tell the source" in ranked.caveat.iloc[0]


@pytest.mark.parametrize(
    ("sources", "message"), [([], "sources is empty"), ([99], "no node 99"), ([1, []], "a source is empty")]
)
def test_bad_candidates_are_refused(sources, message):
    with pytest.raises(fracpipe.FracpipeError, match=message):
        fracpipe.fit_sources(exact.ring(9), np.arange(9), sources)
