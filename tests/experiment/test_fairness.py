"""The terms on which methods meet: one inner solver, kept factors, charged set-up and repeated timings."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracpipe
from fracpipe import FracpipeError, experiment
from fracpipe.experiment import Need, SetUp, inner_solver
from fracpipe.experiment.inner_solver import NO_ORDER
from fracpipe.experiment.timing import combine_timings
from fracpipe.linalg.work import Meter
from fracpipe.solver.arguments import METHODS
from tests import exact

ADJACENCY = 7 * exact.random_graph(150, seed=2)
GRAPH = fracpipe.Graph(ADJACENCY)
U0 = np.random.default_rng(0).random(150)
CASE = (0.5, 1.0)
REFERENCE = experiment.Reference(exact.dense(ADJACENCY, lambda x: np.exp(-(x**0.5))) @ U0, "dense", 0)
# Each part has a digit of its own, so that a sum shows its parts.
PRICES = {Need.SOLVER: 1, Need.STATIONARY: 10, Need.LAMBDA_N: 100, Need.LAMBDA_2: 1000}
SET_UP = SetUp({need: np.array([price]) for need, price in PRICES.items()})
DIRECT = experiment.Experiment(
    GRAPH, fracpipe.spectrum(GRAPH), U0, experiment.elimination_order(GRAPH), set_up=SET_UP
)
ITERATIVE = replace(DIRECT, order=NO_ORDER)
both_solvers = pytest.mark.parametrize("terms", [DIRECT, ITERATIVE], ids=lambda terms: terms.solver)


def runs(method, names=("implicit",), terms=DIRECT):
    source = method if isinstance(method, str) else lambda: method
    bases = experiment.build_bases(terms, source, names, {CASE: REFERENCE})
    return [experiment.trace_run(terms, basis, CASE) for basis in bases.values()]


def rival_run(rival, name="implicit", terms=DIRECT, **options):
    return experiment.run_rival(terms, lambda: rival, name, CASE, REFERENCE, **options)


def in_turn(*poles):
    return lambda _: itertools.cycle(poles)


@both_solvers
@pytest.mark.parametrize("method", METHODS[1:])
def test_every_method_solves_with_the_graphs_solver(method, terms):
    with Meter().running() as meter:
        (run,) = runs(method, terms=terms)
    assert run.steps_to_tolerance
    assert run.solver == terms.solver
    assert meter.work.solves
    assert meter.work.iterative_solves == meter.work.solves * (terms is ITERATIVE)


@pytest.mark.parametrize(
    ("adjacency", "factors"), [(exact.grid(40, 40), True), (exact.random_graph(4000, seed=1), False)]
)
def test_a_mesh_is_factored_and_an_expander_is_not_unless_the_study_says_so(adjacency, factors):
    graph = fracpipe.Graph(adjacency)
    given = graph, fracpipe.spectrum(graph), experiment.elimination_order(graph)
    chosen = [len(experiment.choose_solver(*given, wanted)) > 0 for wanted in (None, "direct", "iterative")]
    assert chosen == [factors, True, False]


def test_a_pole_below_rounding_gives_the_same_iterates_with_either_solver():
    method = in_turn(-1e-17, -5)
    by_factors, by_iteration = (
        runs(method, ["corrected"], replace(one, max_steps=3)) for one in (DIRECT, ITERATIVE)
    )
    np.testing.assert_allclose(by_iteration[0].iterates, by_factors[0].iterates, atol=1e-9)


def test_a_graph_too_large_to_factor_refuses_the_direct_solver():
    with pytest.raises(FracpipeError, match="too large for solver: direct"):
        experiment.choose_solver(GRAPH, DIRECT.spectrum, NO_ORDER, "direct")


@pytest.mark.parametrize("timings", [1, 3])
@pytest.mark.parametrize(("method", "poles"), [(in_turn(-1, -4, -15, -60), 4), ("si-spectral", 1)])
def test_each_timing_factors_once_for_each_pole_however_often_it_returns(method, poles, timings):
    with Meter().running() as meter:
        (run,) = runs(method, terms=replace(DIRECT, timings=timings))
    assert len(run.poles) > 12
    assert meter.work.factorizations == poles * timings


def test_a_cycle_of_poles_too_long_for_the_memory_keeps_those_that_fit(monkeypatch):
    monkeypatch.setattr(inner_solver, "factors_that_fit", lambda size: 3)
    workspace = inner_solver.workspace_of(GRAPH, None)
    solver = inner_solver.InnerSolver(workspace, DIRECT.spectrum.stationary, poles_may_return=True)
    with Meter().running() as meter:
        for shift in [0.1, 0.2, 0.3, 0.4] * 5:
            solver.inverse(shift)
            assert len(solver.ready_shifts) <= 3
    assert meter.work.factorizations == 2 + 2 * 5


@pytest.mark.parametrize(
    ("method", "name", "charge"),
    [
        ("polynomial", "none", 0),
        ("polynomial", "implicit", 11),
        ("si-time", "none", 1),
        ("auto", "none", 11),
        ("si-spectral", "none", 1111),
        ("eds-cauchy", "corrected", 1111),
        (lambda context: itertools.repeat(-context.lambda_n), "none", 101),
    ],
)
def test_a_method_pays_for_the_set_up_that_it_uses_and_no_other(method, name, charge):
    (run,) = runs(method, [name], replace(DIRECT, max_steps=10))
    assert run.timing.setup_seconds == charge
    assert charge < run.timing.seconds[0] <= run.timing.seconds[-1] < charge + 1


def test_the_stationary_vector_of_a_symmetric_matrix_needs_no_solver():
    assert replace(SET_UP, symmetric=True).charge({Need.STATIONARY}) == 10


@both_solvers
def test_each_part_of_the_set_up_is_timed_as_often_as_the_runs(terms):
    seconds = experiment.time_set_up(GRAPH, terms.order, 3)
    assert {need: len(timings) for need, timings in seconds.items()} == dict.fromkeys(Need, 3)
    assert all(seconds[need].min() > 0 for need in (Need.SOLVER, Need.STATIONARY, Need.LAMBDA_N))


def test_a_time_is_the_median_of_its_timings_and_its_spread_their_range():
    timing = combine_timings(np.array([1.0, 2, 4]), 2, [9, 4, 3], np.array([0.5, 0.25, 1]))
    assert timing.seconds.tolist() == [2.5, 4.5, 8.5]
    assert (timing.setup_seconds, timing.spread) == (0.5, 6.75)
    assert combine_timings(np.ones(1), 1, [1], np.zeros(1)).spread is None


def test_a_run_past_the_time_limit_takes_no_further_step():
    with Meter().running() as meter, pytest.raises(FracpipeError, match="time_limit of 1e-09 s"):
        runs("eds-cauchy", terms=replace(DIRECT, time_limit=1e-9, timings=3))
    assert not meter.work.solves


def test_each_desingularization_of_an_adaptive_rule_follows_its_own_ritz_values():
    def adaptive(context):
        yield from [-2, -20]
        while True:
            yield -abs(context.ritz_values).mean()

    names = experiment.DESINGULARIZATIONS
    for name, run in zip(names, runs(adaptive, names, replace(DIRECT, max_steps=9, timings=2)), strict=True):
        alone = fracpipe.iterates(GRAPH, U0, alpha=0.5, t=1, method=adaptive, desingularization=name, steps=9)
        np.testing.assert_allclose(run.iterates, alone, atol=1e-11)


@both_solvers
def test_complex_poles_converge_with_every_desingularization_and_are_stored_in_pairs(terms):
    for run in runs(in_turn(-3 + 4j, -20), ["corrected", "shift", "projection", "implicit"], terms):
        assert run.steps_to_tolerance < 60
        assert run.poles[:4] == pytest.approx([-3 + 4j, -3 - 4j, -20, -3 + 4j])


@pytest.mark.parametrize("name", ["none", "corrected", "implicit"])
def test_a_rival_is_measured_as_the_krylov_method_that_it_repeats(name):
    def repeating(problem):
        assert abs(problem.matrix - exact.laplacian_matrix(ADJACENCY).T).max() < 1e-13
        assert problem.u0.sum() == pytest.approx(U0.sum() * (name != "implicit"), abs=1e-12)
        inner = "implicit" if name == "implicit" else "none"
        yield from fracpipe.iterates(
            GRAPH, problem.u0, alpha=problem.alpha, t=problem.t, desingularization=inner
        )

    terms = replace(DIRECT, keep=4, tolerance=1e-6, max_steps=30)
    run, (krylov,) = rival_run(repeating, name, terms), runs("eds-cauchy", [name], terms)
    assert run.steps_to_tolerance == krylov.steps_to_tolerance is not None
    assert run.kept_steps.tolist() == krylov.kept_steps.tolist()
    np.testing.assert_allclose(run.iterates, krylov.iterates, atol=1e-6)
    np.testing.assert_allclose(run.mass_drift, krylov.mass_drift, atol=1e-4)


@pytest.mark.parametrize(("good_from", "expected"), [(1, (1, 4)), (9, (9, 10)), (11, (None, 10))])
def test_an_endless_rival_is_stopped_once_the_study_has_seen_enough(good_from, expected):
    def endless(problem):
        u = np.zeros(150)
        for step in itertools.count(1):
            u[:] = REFERENCE.u if step >= good_from else step * U0
            yield u

    run = rival_run(endless, "corrected", replace(DIRECT, max_steps=10))
    assert (run.steps_to_tolerance, len(run.errors)) == expected
    assert list(map(REFERENCE.error_of, run.iterates)) == run.errors.tolist()


def test_a_rivals_time_is_its_own_up_to_the_tolerance_and_without_its_first_use():
    now, first_use = [0.0], [50.0]

    def rival(problem):
        now[0] += first_use.pop() if first_use else 0
        for u in (U0, *[REFERENCE.u] * 9):
            now[0] += 2
            yield u * problem.lambda_n / problem.lambda_n

    run = rival_run(rival, "none", replace(DIRECT, timings=2, max_steps=4), clock=lambda: now[0])
    assert run.timing.seconds.tolist() == [102, 104, 106, 108]
    assert (run.timing.spread, run.solver) == (0, "own")


def test_a_rival_that_changes_its_problem_harms_nothing():
    def vandal(problem):
        assert np.array_equal(problem.u0, U0)
        assert problem.matrix.data.all()
        for array in (problem.u0, problem.stationary, problem.matrix.data, problem.matrix.indices):
            array[:] = 0
        yield REFERENCE.u / 2

    run = rival_run(vandal, "corrected", replace(DIRECT, timings=2))
    assert run.iterates[0].sum() == pytest.approx(U0.sum())
    assert runs("eds-cauchy")[0].steps_to_tolerance


@both_solvers
@given(pole=st.sampled_from([-0.5, -40, -3 + 2j, 90 - 60j]), factor=st.sampled_from([1, 1e-20, 2 - 3j]))
def test_a_rival_may_solve_with_the_graphs_solver(terms, pole, factor):
    def solving(problem):
        expected = np.linalg.solve(problem.matrix.toarray() - pole * np.eye(150), factor * U0)
        np.testing.assert_allclose(problem.solve(pole, factor * U0), expected, rtol=1e-9)
        yield U0

    run = rival_run(solving, "none", terms)
    assert (run.solver, run.timing.setup_seconds) == (terms.solver, 1)


@pytest.mark.parametrize(
    ("rival", "message"),
    [
        (lambda problem: [], "yielded no iterate"),
        (lambda problem: None, "the rival failed: TypeError"),
        (lambda problem: problem.u0, r"iterate 1 has the shape \(\); yield a vector of length 150"),
        (lambda problem: [U0, U0[:, None]], r"iterate 2 has the shape \(150, 1\)"),
        (lambda problem: [U0 * np.nan], "NaN or infinite"),
        (lambda problem: [U0 + 0j], "is complex"),
        (lambda problem: [(U0, 3)], "no array of numbers, but a tuple"),
        (lambda problem: [problem.solve(2, U0)], "the pole is 2, but"),
        (lambda problem: [problem.gap], r"AttributeError: .*\(test_fairness.py, line"),
    ],
)
def test_nonsense_from_a_rival_is_refused_with_its_reason(rival, message):
    with pytest.raises(FracpipeError, match=message):
        rival_run(rival)
