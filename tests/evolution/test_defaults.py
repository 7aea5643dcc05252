"""`evolve` is right by default: small seeds grow, doses are found, and each species has its own tolerance."""

import math

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf, expit, logit

import fracpipe
from fracpipe import FracpipeWarning
from tests import exact
from tests.evolution.random_models import RandomModel
from tests.evolution.test_evolve import PAIR, assert_within_estimate, dense_solution, fractional, robertson

both_methods = pytest.mark.parametrize("alpha", [0.5, 1])


def assert_right(found, expected, tol=1e-6, noise=1e-9):
    assert_within_estimate(found, np.asarray(expected), tol, noise)


@pytest.mark.parametrize("seed", range(20))
def test_a_random_model_is_within_its_estimate(seed):
    found, error_over_estimate, _ = RandomModel(seed).compared()
    assert found.converged.all()
    assert error_over_estimate <= 1


@both_methods
@pytest.mark.parametrize(("people", "end", "tol"), [(1e9, 11, 1e-6), (1e7, 9, 1e-4)])
def test_one_case_starts_an_outbreak(alpha, people, end, tol):
    def infection(t, u):
        cases = 3 * u[:, 0] * u[:, 1] / people
        return np.column_stack([-cases, cases - u[:, 1]])

    u0 = np.array([[people, 1.0]] * 2)
    found = fracpipe.evolve(PAIR, u0, alpha=alpha, t=[end], reaction=infection, tol=tol)
    assert_right(found, dense_solution(np.zeros((2, 2)), u0, infection, [end]), tol)
    assert found.u[0, 0, 1] > people / 5


@both_methods
@pytest.mark.parametrize("seed", [1e-7, 1e-10])
def test_a_seed_grows_beside_a_full_component_of_its_own_species(alpha, seed):
    u0, end = np.array([1, 1, seed, seed]), -math.log(seed)
    found = fracpipe.evolve(
        la.block_diag(PAIR, PAIR), u0, alpha=alpha, t=[end], reaction=lambda t, u: u * (1 - u), tol=1e-3
    )
    assert_right(found, [expit(logit(u0) + end)], 1e-3)


def test_a_seed_too_faint_for_implicit_steps_is_never_lost_in_silence():
    with pytest.raises(fracpipe.FracpipeError, match="grow from below the rounding"):
        fracpipe.evolve(
            la.block_diag(PAIR, PAIR),
            [1, 1, 1e-30, 1e-30],
            alpha=0.5,
            t=80,
            reaction=lambda t, u: u * (1 - u),
        )


@both_methods
def test_a_population_returns_from_a_deep_trough_at_the_right_time(alpha):
    def seasons(t, u):
        return (5 if t > 10 else -5) * u * (1 - u)

    found = fracpipe.evolve(PAIR, [0.5, 0.5], alpha=alpha, t=[20], reaction=seasons)
    assert_right(found, [[0.5, 0.5]])


@both_methods
@pytest.mark.parametrize(
    ("start", "length", "times"),
    [
        (36, 10, np.arange(1, 101)),
        (50, 0.1, [100]),
        (0, 0.1, [100]),
        (99.9, 0.1, [100]),
        (71.234, 0.1, [100]),
    ],
)
def test_a_dose_of_a_thousandth_of_the_span_is_found(alpha, start, length, times):
    def dose(t, u):
        return np.array([start < t < start + length, 0])

    found = fracpipe.evolve(PAIR, [0, 0], alpha=alpha, t=times, reaction=dose)
    assert found.u.sum(axis=1) == pytest.approx(np.clip(np.subtract(times, start), 0, length), rel=1e-6)
    assert found.converged.all()


@both_methods
def test_a_briefer_dose_is_found_between_two_outputs_or_by_its_breaks(alpha):
    def dose(t, u):
        return np.array([7 <= t < 7.01, 0])

    for options in ({"t": [7, 7.01, 300]}, {"t": [300], "breaks": [7.01, 7, -1, 900]}):
        found = fracpipe.evolve(PAIR, [1, 0], alpha=alpha, reaction=dose, **options)
        assert found.u[-1].sum() == pytest.approx(1.01, rel=1e-6)


@both_methods
def test_a_smooth_dose_into_an_empty_graph_has_its_closed_form(alpha):
    times = np.array([10, 49, 50, 100])
    found = fracpipe.evolve(
        PAIR, [0, 0], alpha=alpha, t=times, reaction=lambda t, u: np.array([np.exp(-((t - 50) ** 2)), 0])
    )
    assert found.u.sum(axis=1) == pytest.approx(math.sqrt(math.pi) / 2 * (1 + erf(times - 50)), rel=1e-6)


@both_methods
def test_an_output_at_the_very_onset_of_a_ramp_is_exactly_empty(alpha):
    found = fracpipe.evolve(
        PAIR, [0, 0], alpha=alpha, t=[36, 39], reaction=lambda t, u: np.array([max(t - 36, 0) ** 2, 0])
    )
    assert found.u.sum(axis=1) == pytest.approx([0, 9], rel=1e-6, abs=0)


@pytest.mark.parametrize("alpha", [0.5, 1])
def test_stiff_kinetics_on_a_graph_larger_than_the_basis_take_few_steps(alpha):
    u0 = np.outer(np.linspace(0, 1, 144), [1, 0, 0])
    found = fracpipe.evolve(exact.grid(12, 12), u0, alpha=alpha, t=1e3, reaction=robertson, tol=1e-4)
    assert found.converged.all() and found.steps < 60
    assert found.u.sum() == pytest.approx(72, rel=1e-4)


@both_methods
def test_a_dose_that_waits_for_a_state_is_found(alpha):
    def treatment(t, u):
        return np.array([[1, u[0, 0] > 3 and 60 < t < 60.2]] * 2, dtype=float)

    found = fracpipe.evolve(PAIR, np.zeros((2, 2)), alpha=alpha, t=[100], reaction=treatment)
    assert_right(found, [[[100, 0.2]] * 2])


@both_methods
def test_a_threshold_fills_an_empty_species(alpha):
    def overflow(t, u):
        return np.column_stack([np.ones(2), u[:, 0] > 3])

    found = fracpipe.evolve(PAIR, np.zeros((2, 2)), alpha=alpha, t=[10], reaction=overflow)
    assert_right(found, [[[10, 7]] * 2])


@both_methods
def test_daily_data_take_a_few_steps_a_day(alpha):
    days, rates = np.arange(21), np.random.default_rng(0).random(21)
    found = fracpipe.evolve(
        PAIR, [1, 1], alpha=alpha, t=[20], reaction=lambda t, u: -np.interp(t, days, rates) * u
    )
    assert_right(found, np.full((1, 2), np.exp(-np.trapezoid(rates))))
    assert found.steps < 90


@both_methods
def test_only_a_reaction_that_reads_the_time_is_scanned(alpha):
    def calls_for(rate):
        calls = []
        fracpipe.evolve(PAIR, [1, 0], alpha=alpha, t=1, reaction=lambda t, u: calls.append(t) or rate(t) * u)
        assert 0 <= min(calls) <= max(calls) <= 1
        return len(calls)

    assert calls_for(lambda t: 1) < 400
    for rate in (math.cos, np.cos, lambda t: t > 5, lambda t: [1, 2][int(t / 5)], lambda t: t.real):
        assert calls_for(rate) > 1000


def test_a_looser_tolerance_takes_no_more_work():
    def calls_at(tol):
        calls = []
        u0 = np.outer(np.linspace(0, 1, 10), [1, 0, 0])
        fracpipe.evolve(
            exact.path(10, 1, 1),
            u0,
            alpha=0.5,
            t=40,
            tol=tol,
            reaction=lambda t, u: calls.append(1) or robertson(t, u),
        )
        return len(calls)

    assert max(calls_at(0.1), calls_at(1e-3)) <= calls_at(1e-6)


@both_methods
def test_a_species_that_dies_away_beside_another_is_no_miss(alpha):
    found = fracpipe.evolve(
        PAIR, [[1, 0]] * 2, alpha=alpha, t=[1, 5], reaction=lambda t, u: u[:, :1] * [-40, 40]
    )
    assert found.converged.all()
    assert found.u[0, 0, 0] == pytest.approx(math.exp(-40), rel=1e-6, abs=0)


@both_methods
def test_a_reaction_that_rounds_at_the_scale_of_its_peak_is_no_reason_to_crawl(alpha):
    with pytest.warns(FracpipeWarning, match="did not converge"):
        found = fracpipe.evolve(PAIR, [1, 1], alpha=alpha, t=[5, 30], reaction=lambda t, u: 1 - (1 + u))
    assert found.converged.tolist() == [True, False]
    assert (abs(found.u - np.exp([[-5], [-30]])).sum(axis=1) <= found.error_bound).all()


@pytest.mark.parametrize("terms", [{}, {"decay": np.arange(6.0)}, {"fixed": {0: 0}}])
def test_each_species_of_a_linear_model_has_its_own_tolerance(terms):
    adjacency, u0 = exact.random_graph(6, seed=1), np.eye(6)[:, 1:3] * [1e12, 1e-12]
    found = fracpipe.evolve(adjacency, u0, alpha=0.5, t=[2], diffusivity=[0.01, 5], **terms)
    assert (found.error_bound <= 1e-6 * found.u.sum(axis=1)).all()


@given(
    exact.untidy_graphs(8),
    st.sampled_from([0.5, 1]),
    st.sampled_from(["uniform", "by node", "fixed", "traps"]),
    st.booleans(),
)
def test_backward_takes_the_laplacian_in_place_of_its_transpose(adjacency, alpha, kind, symmetric):
    adjacency, n = adjacency + adjacency.T if symmetric else adjacency, adjacency.shape[0]
    laplacian = "symmetric" if symmetric else "combinatorial"
    u0, source, rates = 0.2 + np.random.default_rng(n).random((3, n))
    decay = {"uniform": np.ones(n), "traps": np.eye(n)[0]}.get(kind, rates)
    source *= decay > 0
    fixed = {0: u0[0]} if kind == "fixed" else {}
    found = fracpipe.evolve(
        adjacency,
        u0,
        alpha=alpha,
        t=[2, np.inf],
        decay=decay,
        source=source,
        fixed=fixed,
        laplacian=laplacian,
        backward=True,
    )
    matrix = fractional(adjacency, alpha, laplacian).T + np.diag(decay)
    system = np.block([[-matrix, source[:, None]], [np.zeros(n + 1)]])
    system[list(fixed)] = 0
    expected = np.array([(la.expm(t * system) @ np.append(u0, 1))[:-1] for t in (2, 1e5)])
    assert (abs(found.u - expected).max(axis=1) <= found.error_bound + 1e-8).all()
    assert (found.error_bound <= 1.01e-6 * expected.max(axis=1)).all()
