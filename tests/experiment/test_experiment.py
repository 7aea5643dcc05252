import csv

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import fracpipe
from fracpipe import experiment
from fracpipe.experiment import DESINGULARIZATIONS
from fracpipe.linalg.work import Meter
from fracpipe.solver.arguments import METHODS
from tests import exact, workloads
from tests.study.check_paper import TABLES

ADJACENCY = exact.random_graph(80, seed=2)
U0 = np.random.default_rng(0).random(80)
CASE = {"alpha": 0.5, "t": 1.0}
EXPECTED = exact.dense(ADJACENCY, lambda x: np.exp(-(x**0.5))) @ U0


def paper_graph(shared, name):
    path = next(shared.glob(f"suitesparse/MM/*/{name}.tar.gz"))
    return fracpipe.read_graph(path, weighted=False).largest_component()


def table(name):
    with (TABLES / name).open() as file:
        return list(csv.DictReader(file))


def steps_to_tolerance(graph, u0, method, case, order=None):
    found = fracpipe.spectrum(graph)
    (reference,) = experiment.reference_solutions(graph, found, u0, [case], order=order)
    if order is None:
        order = experiment.elimination_order(graph)
    terms = experiment.Experiment(graph, found, u0, order)
    bases = experiment.build_bases(terms, method, ["shift", "projection", "implicit"], {case: reference})
    return [experiment.trace_run(terms, basis, case).steps_to_tolerance for basis in bases.values()]


@pytest.mark.parametrize("desingularization", DESINGULARIZATIONS)
@pytest.mark.parametrize("method", METHODS)
def test_every_variant_reaches_the_dense_solution(method, desingularization):
    u = fracpipe.iterates(ADJACENCY, U0, method=method, desingularization=desingularization, steps=60, **CASE)
    # Without a remedy, the root of a rounded zero eigenvalue limits the accuracy.
    attainable = 1e-6 if desingularization == "none" else 1e-11
    assert np.linalg.norm(u - EXPECTED, axis=1).min() < attainable * np.linalg.norm(EXPECTED)


def test_iterates_are_the_galerkin_approximations_on_the_rational_krylov_spaces():
    matrix = np.diag(ADJACENCY.sum(axis=1)) - ADJACENCY.T.toarray()
    u = fracpipe.iterates(ADJACENCY, U0, alpha=1, t=0.5, method="si-time", desingularization="none", steps=5)
    spanning = [np.linalg.matrix_power(matrix + 4 * np.eye(80), -j) @ U0 for j in range(5)]
    for k in range(1, 6):
        basis = np.linalg.qr(np.transpose(spanning[:k]))[0]
        expected = basis @ scipy.linalg.expm(-0.5 * basis.T @ matrix @ basis) @ basis.T @ U0
        np.testing.assert_allclose(u[k - 1], expected, atol=1e-10)


@given(st.integers(0, 999), st.sampled_from(METHODS[:5]))
def test_projection_and_implicit_projection_give_the_same_iterates(seed, method):
    adjacency = exact.random_graph(80, seed=seed, directed=seed % 2)
    explicit, implicit = (
        fracpipe.iterates(adjacency, U0, method=method, desingularization=name, steps=10, **CASE)
        for name in ("projection", "implicit")
    )
    np.testing.assert_allclose(explicit, implicit, atol=1e-9)
    np.testing.assert_allclose(implicit.sum(axis=1), U0.sum(), rtol=1e-13)


def test_the_correction_restores_the_mass_along_the_stationary_vector():
    plain, corrected = (
        fracpipe.iterates(ADJACENCY, U0, method="si-spectral", desingularization=name, steps=6, **CASE)
        for name in ("none", "corrected")
    )
    drift = plain.sum(axis=1) - U0.sum()
    assert abs(drift).max() > 1e-3
    np.testing.assert_allclose(corrected, plain - np.outer(drift, fracpipe.spectrum(ADJACENCY).stationary))


def test_the_rank_one_shift_does_not_cancel_at_a_tiny_pole():
    u = fracpipe.iterates(
        ADJACENCY, U0, alpha=0.1, t=5, method="si-time", desingularization="shift", steps=50
    )
    np.testing.assert_allclose(u[-1], exact.dense(ADJACENCY, lambda x: np.exp(-5 * x**0.1)) @ U0, rtol=1e-11)


def test_there_are_fewer_rows_when_the_space_closes():
    u = fracpipe.iterates(exact.star(30), {1: 1}, steps=10, **CASE)
    assert u.shape == (2, 30)
    np.testing.assert_allclose(u[-1], exact.star_solution(30, 0.5, 1), atol=1e-14)


@pytest.mark.parametrize("desingularization", DESINGULARIZATIONS)
@pytest.mark.parametrize("adjacency", [np.zeros((1, 1)), exact.ring(7)])
def test_a_stationary_start_stays(adjacency, desingularization):
    u0 = np.ones(adjacency.shape[0])
    u = fracpipe.iterates(adjacency, u0, desingularization=desingularization, steps=4, **CASE)
    np.testing.assert_allclose(u[0], u0, rtol=1e-7)


@pytest.mark.parametrize("n", [2, 3, 150, 1001])
def test_the_spectrum_of_a_ring_is_its_closed_form(n):
    found = fracpipe.spectrum(3 * exact.ring(n))
    assert found.lambda_2 == pytest.approx(6 * np.sin(np.pi / n), rel=1e-6)
    assert found.lambda_n == pytest.approx(6 * np.sin(np.pi * (n // 2) / n), rel=1e-3)
    np.testing.assert_allclose(found.stationary, 1 / n)


@pytest.mark.parametrize(("n", "forward", "back"), [(40, 1, 0.1), (40, 0.1, 1), (400, 1, 0.5)])
def test_the_spectrum_of_a_biased_path_is_its_closed_form(n, forward, back):
    found = fracpipe.spectrum(exact.path(n, forward, back))
    spread = 2 * np.sqrt(forward * back) * np.cos(np.pi / n)
    expected = [forward + back - spread, forward + back + spread]
    np.testing.assert_allclose([found.lambda_2, found.lambda_n], expected, rtol=1e-4)
    np.testing.assert_allclose(found.stationary[1:] / found.stationary[:-1], forward / back)


@pytest.mark.parametrize(("laplacian", "power"), [("random-walk", 1), ("symmetric", 0.5)])
def test_the_normalized_spectrum_of_a_path_is_its_closed_form(laplacian, power):
    found = fracpipe.spectrum(exact.path(300, 1.0, 1.0), laplacian=laplacian)
    assert (found.lambda_2, found.lambda_n) == pytest.approx((1 - np.cos(np.pi / 299), 2), rel=1e-4)
    null = np.array([1, *[2] * 298, 1]) ** power
    np.testing.assert_allclose(found.stationary, null / null.sum())


def test_the_spectrum_needs_a_strongly_connected_graph():
    with pytest.raises(fracpipe.FracpipeError, match=r"3 strong components.*largest_component"):
        fracpipe.spectrum(exact.path(3))


@pytest.mark.parametrize("method", ["eds-cauchy", "si-spectral"])
def test_a_graph_too_large_to_factor_takes_the_same_steps_by_iteration(method):
    graph = fracpipe.Graph(ADJACENCY)
    by_iteration = steps_to_tolerance(graph, U0, method, (0.5, 1.0), order=np.empty(0, dtype=np.int32))
    assert None not in by_iteration
    assert by_iteration == steps_to_tolerance(graph, U0, method, (0.5, 1.0))


def test_a_reference_from_krylov_steps_is_as_good_as_it_says():
    u0, graph = np.eye(1, 3600, 77)[0], fracpipe.Graph(exact.grid(60, 60))
    (reference,) = experiment.reference_solutions(graph, fracpipe.spectrum(graph), u0, [(0.3, 2.0)])
    assert reference.kind == "eds"
    assert (
        reference.error_of(exact.grid_solution(u0.reshape(60, 60), 0.3, 2)) < reference.error + 1e-13 < 1e-11
    )


def test_the_papers_table_is_reproduced(shared):
    for row in table("table1.csv"):
        found = fracpipe.spectrum(paper_graph(shared, row["graph"]))
        expected = [float(row[key]) for key in ("lambda_2", "lambda_n", "smallest_stationary_entry")]
        np.testing.assert_allclose(
            [found.lambda_2, found.lambda_n, found.stationary.min()], expected, rtol=1e-5
        )


@pytest.mark.parametrize("method", METHODS[:5])
def test_the_steps_of_the_papers_first_figure_are_reproduced(shared, method):
    row = table("figures.csv")[0]
    graph = paper_graph(shared, row["graph"])
    u0 = np.random.default_rng(0).random(len(graph))
    steps = steps_to_tolerance(graph, u0 / u0.sum(), method, (float(row["alpha"]), float(row["t"])))
    np.testing.assert_allclose(steps, int(row[method]), atol=1)


@pytest.mark.parametrize("laplacian", ["combinatorial", "random-walk"])
@pytest.mark.parametrize("directed", [False, True])
def test_the_spectrum_of_an_expander_takes_no_factors(directed, laplacian):
    """The product of two graphs has the sums of their eigenvalues. These two are regular, with degree 8."""
    rng = np.random.default_rng(0)
    n = 70

    def regular():
        edges = sum(
            np.eye(n)[np.roll(order, 1)[np.argsort(order)]] for order in map(rng.permutation, [n] * 4)
        )
        return 2 * edges if directed else edges + edges.T

    factors = regular(), regular()
    first, second = (np.linalg.eigvals(8 * np.eye(n) - factor) for factor in factors)
    moduli = np.sort(abs(np.add.outer(first, second)).ravel()) / (16 if laplacian == "random-walk" else 1)
    with Meter().running() as meter:
        found = fracpipe.spectrum(sp.kronsum(*map(sp.csr_array, factors)), laplacian=laplacian)
    assert (found.lambda_2, found.lambda_n) == pytest.approx((moduli[1], moduli[-1]), rel=1e-7)
    assert not meter.work.factorizations


@pytest.mark.parametrize("laplacian", ["combinatorial", "symmetric"])
def test_a_narrow_spectrum_takes_products_alone(laplacian):
    adjacency = workloads.neighbours(np.random.default_rng(1), 600, 6, adaptive=True)
    values = np.linalg.eigvalsh(exact.laplacian_matrix(adjacency, laplacian))
    with Meter().running() as meter:
        found = fracpipe.spectrum(adjacency, laplacian=laplacian)
    assert (found.lambda_2, found.lambda_n) == pytest.approx((values[1], values[-1]), rel=1e-9)
    assert meter.work.products < 250
    assert not (meter.work.solves or meter.work.scanned)


@pytest.mark.parametrize("weakening", [0, 1e-5, 1e-4, 0.5])
def test_one_weaker_edge_of_a_complete_graph_lowers_one_eigenvalue(weakening):
    adjacency = 1 - np.eye(250)
    adjacency[0, 1] = adjacency[1, 0] = 1 - weakening
    found = fracpipe.spectrum(adjacency)
    assert (found.lambda_2, found.lambda_n) == pytest.approx((250 - 2 * weakening, 250), rel=1e-8)


def test_iterates_do_not_factor_an_expander_for_each_pole():
    graph = fracpipe.Graph(workloads.random_digraph(np.random.default_rng(0), 1200)).largest_component()
    with Meter().running() as meter:
        rows = fracpipe.iterates(graph, {graph.labels[0]: 1}, **CASE, steps=25)
    assert meter.work.factorizations < 5
    assert abs(rows[-1] - fracpipe.diffuse(graph, {graph.labels[0]: 1}, **CASE).u).sum() < 1e-9
