"""The rules by which candidates take turns. No bound depends on them, and an estimate changes nothing."""

import warnings
from dataclasses import dataclass, field
from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import fracpipe
from fracpipe.families.models import Diffusion
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Meter, Work, count
from fracpipe.routes import costs, selector, workspace
from fracpipe.routes.candidates import candidate_cost
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Task
from fracpipe.routes.schedule import Schedule
from tests import counting, exact, workloads
from tests.forcing import at_random, only


@dataclass(eq=False)
class Job:
    """It claims to need `forecast` products however far it has come, and needs `needed`."""

    claimed: int
    needed: float
    has_exact_cost: bool = False
    failed: bool = False
    taken: list = field(default_factory=list)

    def forecast(self):
        return costs.Forecast(Work(products=self.claimed))

    def advance(self, context, allowance, unit_costs):
        left = self.needed - sum(self.taken)
        self.taken.append(
            int(left if self.has_exact_cost else min(left, allowance / unit_costs.products + 1))
        )
        count(products=self.taken[-1])
        return [Stop.CONVERGED if self.taken[-1] == left else None]


@given(
    st.lists(st.tuples(st.integers(1, 10**5), st.integers(1, 10**9)), max_size=4), st.integers(10**4, 10**6)
)
def test_however_wrong_the_forecasts_the_work_is_a_small_multiple_of_the_exact_cost(uncertain, exact_cost):
    jobs = [Job(exact_cost, exact_cost, has_exact_cost=True), *(Job(*job) for job in uncertain)]
    schedule = Schedule(workspace.Workspace(Laplacian(exact.grid(100, 100))), jobs)
    while not any(sum(job.taken) == job.needed for job in jobs):
        assert schedule.take_turn()
    assert sum(sum(job.taken) for job in jobs) <= 2.5 * exact_cost


def test_a_right_forecast_costs_nothing_more():
    jobs = [Job(50_000, 50_000, has_exact_cost=True), Job(10_000, 10_000), Job(20_000, 20_000)]
    schedule = Schedule(workspace.Workspace(Laplacian(exact.grid(100, 100))), jobs)
    while sum(jobs[1].taken) < 10_000:
        schedule.take_turn()
    assert jobs[0].taken == jobs[2].taken == []


@pytest.mark.parametrize("kind", ["grid", "web", "hubs-weak-leaf"])
def test_asking_for_a_cost_solves_nothing_and_changes_no_later_result(kind):
    adjacency = counting.small_calls(kind)[0][1]
    task, u0 = (
        Task(Diffusion(np.array([0.5]), np.ones(1)), np.array([1e-10])),
        np.eye(adjacency.shape[0], 1, -30),
    )
    asked, fresh = (Engine(Laplacian(adjacency), 1) for _ in range(2))
    with np.errstate(all="ignore"):
        with Meter().running() as meter:
            estimates = [asked.estimated_cost(task) for _ in range(2)]
        assert meter.work._replace(products=0) == Work()
        assert estimates[0] == estimates[1]
        assert (asked.run(task, u0).values == fresh.run(task, u0).values).all()


@settings(max_examples=40)
@given(
    st.integers(0, 999), st.sampled_from([0.3, 0.9, 1]), st.sampled_from([0.1, 30]), st.sampled_from([1, 11])
)
def test_the_bound_holds_in_whatever_order_the_candidates_take_turns(seed, alpha, t, starts):
    adjacency, backward = (
        exact.random_graph(80, seed=seed, degree=2, decades=2, directed=seed % 3 > 0),
        seed % 2 > 0,
    )
    with at_random(seed):
        solution = fracpipe.diffuse(adjacency, np.eye(80, starts), alpha=alpha, t=t, backward=backward)
    kernel = exact.dense(adjacency, lambda x: np.exp(-t * x**alpha))
    error = np.linalg.norm(
        solution.u - (kernel.T if backward else kernel)[:, :starts], np.inf if backward else 1, axis=0
    )
    assert (error <= solution.error_bound + 1e-11).all()
    assert solution.converged.all()


def test_a_series_keeps_its_steps_when_it_goes_over_to_factors():
    # A faint hub hides the grid's depth from the first forecast.
    faint = np.full((1, 10_000), 1e-9)
    adjacency = sp.csr_array(sp.block_array([[exact.grid(100, 100), faint.T], [faint, None]]))
    reports = []
    options = {"alpha": 0.5, "t": 5, "progress": lambda steps, _: reports.append(steps)}
    solution, work = counting.counted(("diffuse", adjacency, {0: 1}, options), "rational")
    assert work.iterations and work.factorizations
    assert reports == sorted(reports)
    assert solution.converged


def test_a_graph_whose_factors_do_not_fit_is_searched_once_and_says_why_it_missed(monkeypatch):
    monkeypatch.setattr(workspace, "factors_that_fit", lambda size: 0)
    adjacency = workloads.communities(np.random.default_rng(0), 2000, 1e-12)
    monkeypatch.delitem(selector.ROUTES, "dense")
    with pytest.warns(fracpipe.FracpipeWarning, match="too large to factor"):
        solution, work = counting.counted(("diffuse", adjacency, {0: 1}, {"alpha": 0.1, "t": 10}))
    assert (work.orderings, work.factorizations) == (1, 0)
    # The ten slow modes are lost in LAPACK's rounding. They are those of the communities, lumped into nodes.
    values, vectors = (part[..., 10:] for part in np.linalg.eigh(exact.laplacian_matrix(adjacency)))
    members = np.eye(10).repeat(200, axis=0)
    lumped = members.T @ (adjacency @ members) * (1 - np.eye(10)) / 200
    expected = members @ exact.precise(lumped, np.eye(10)[0], exact.diffusion(0.1, 10)) / 200
    expected += vectors @ (np.exp(-10 * values**0.1) * vectors[0])
    assert abs(solution.u - expected).sum() <= solution.error_bound < 1


@pytest.mark.parametrize("laplacian", ["random-walk", "symmetric"])
@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize(("solver", "name"), [("iterating", "CG"), ("factoring", "LDL")])
def test_an_undirected_graph_gets_symmetric_solvers_under_every_laplacian(laplacian, backward, solver, name):
    adjacency = exact.random_graph(300, seed=1, degree=1.2, decades=3, directed=False, connected=False)
    u0 = np.random.default_rng(0).random(300)
    with only("rational", **{solver: True}):
        solution = fracpipe.diffuse(adjacency, u0, alpha=0.5, t=2, laplacian=laplacian, backward=backward)
    kernel = exact.dense(adjacency, lambda x: np.exp(-2 * x**0.5), laplacian)
    error = np.linalg.norm(solution.u - (kernel.T if backward else kernel) @ u0, np.inf if backward else 1)
    assert name in solution.strategy
    assert solution.converged
    assert error <= solution.error_bound + 1e-10


def test_poles_that_are_far_apart_slow_a_series_down_and_close_ones_do_not():
    slowdowns = [costs.slowdown(spacing) for spacing in (1.5, *costs.SPACINGS)]
    assert slowdowns == sorted(slowdowns)
    assert slowdowns[0] == pytest.approx(1, abs=0.1)


@settings(max_examples=60)
@given(st.integers(0, 999), st.sampled_from([400, 800]), st.booleans(), st.booleans())
def test_no_search_for_an_ordering_is_repeated(seed, n, directed, fits):
    adjacency = exact.random_graph(n, seed=seed, degree=3, decades=4, directed=directed, connected=False)
    budgets, search, kept = [], workspace.Workspace.search_for_ordering, workspace.factors_that_fit

    def watched(self, most_operations, most_scanned):
        assert not budgets or most_operations > 2 * budgets[-1] or most_operations == np.inf != budgets[-1]
        budgets.append(most_operations)
        search(self, most_operations, most_scanned)

    options = {"alpha": 0.6, "t": 2, "tol": 1e-8} | (
        {} if fits else {"method": "polynomial", "max_steps": 20}
    )
    with (
        patch.object(workspace.Workspace, "search_for_ordering", watched),
        patch.object(workspace, "factors_that_fit", lambda size: kept(size) * fits),
        warnings.catch_warnings(action="ignore"),
    ):
        assert fracpipe.diffuse(adjacency, {3: 1}, **options).converged or not fits


def test_an_ordering_that_another_thread_finds_between_an_estimate_and_its_turn_is_used(monkeypatch):
    def overtaken(candidate, forecast, shared, *others):
        cost = candidate_cost(candidate, forecast, shared, *others)
        shared.search_for_ordering(np.inf, np.inf)
        return cost

    monkeypatch.setattr("fracpipe.routes.schedule.candidate_cost", overtaken)
    u0 = np.eye(1, 900)[0]
    solution, work = counting.counted(
        ("diffuse", exact.ring(900), u0, {"alpha": 0.5, "t": 1}), "rational factoring"
    )
    assert abs(solution.u - exact.ring_solution(u0, 0.5, 1)).sum() <= solution.error_bound <= 1e-10
    assert work.orderings <= 2
