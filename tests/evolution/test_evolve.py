"""`evolve` against closed forms and dense solutions."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import fracpipe
from fracpipe import FracpipeError, FracpipeWarning
from fracpipe.evolution.diffusion import DiffusionOperator
from fracpipe.linalg.work import Meter
from tests import exact
from tests.forcing import only

PAIR = [[0, 1], [1, 0]]


def logistic(t, u):
    return u * (1 - u)


def fractional(adjacency, alpha, laplacian="combinatorial"):
    if alpha == 1:
        return exact.laplacian_matrix(adjacency, laplacian).T
    return exact.dense(adjacency, lambda x: x**alpha, laplacian)


def linear_solution(matrix, u0, source, t, held=()):
    """By the exponential of the system with one more unknown, which is constant."""
    system = np.block([[-matrix, source[:, None]], [np.zeros(len(u0) + 1)]])
    system[list(held)] = 0
    return (la.expm(t * system) @ np.append(u0, 1))[:-1]


def dense_solution(matrix, u0, reaction, times, diffusivity=1, method="DOP853"):
    def slope(t, y):
        u = y.reshape(u0.shape)
        return (reaction(t, u) - (matrix @ u) * diffusivity).ravel()

    found = solve_ivp(slope, (0, times[-1]), u0.ravel(), method, times, rtol=1e-12, atol=1e-16)
    return found.y.T.reshape(-1, *u0.shape)


def assert_within_estimate(found, expected, tol=1e-6, noise=1e-11):
    """`noise` is the relative error of the reference."""
    error, sizes = abs(found.u - expected).sum(axis=1), abs(expected).sum(axis=1)
    assert (error <= found.error_bound + noise * sizes).all()
    assert (found.error_bound <= 1.01 * tol * sizes).all() and found.converged.all()


@pytest.mark.parametrize(
    ("u0", "terms", "expected", "estimated"),
    [
        ([0, 0], {"source": (1, 0)}, [0.7675986448240928, 0.2324013551759072], False),
        ([1, 0], {"decay": (0, 1)}, [0.5873316465472938, 0.238910934544607], True),
        ([1, 0], {"reaction": logistic}, [0.768837236947832, 0.555509851505347], True),
    ],
)
@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-11])
def test_two_nodes_have_their_known_values(u0, terms, expected, estimated, tol):
    found = fracpipe.evolve(PAIR, u0, alpha=0.5, t=1, tol=tol, **terms)
    assert abs(found.u - expected).sum() <= found.error_bound <= tol * sum(expected)
    assert found.estimated == estimated


@given(
    exact.untidy_graphs(12),
    st.sampled_from([0.3, 0.8, 1]),
    st.sampled_from(list(exact.NORMALIZATIONS)),
    st.sampled_from(["uniform", "by node", "fixed"]),
    st.sampled_from([-0.2, 0, 1, 1e4]),
)
def test_a_linear_model_agrees_with_the_matrix_exponential(adjacency, alpha, laplacian, kind, decay):
    adjacency, n = adjacency + adjacency.T if laplacian == "symmetric" else adjacency, adjacency.shape[0]
    u0, source, rates = np.random.default_rng(n).random((3, n))
    decay, held = decay * (rates if kind == "by node" else np.ones(n)), [0] * (kind == "fixed")
    terms = {"decay": decay, "source": source, "fixed": {node: u0[node] for node in held}}
    found = fracpipe.evolve(
        adjacency, u0, alpha=alpha, t=[7, 0, 0.3], diffusivity=2, laplacian=laplacian, **terms
    )
    power = fracpipe.power(adjacency, np.eye(n), alpha=alpha, laplacian=laplacian, tol=1e-10).u
    matrix = 2 * power + np.diag(decay)
    assert_within_estimate(
        found, np.array([linear_solution(matrix, u0, source, t, held) for t in (7, 0, 0.3)])
    )


GRAPHS = {
    "grid": exact.grid(12, 12),
    "directed": exact.random_graph(120, seed=1),
    "pieces": exact.random_graph(120, seed=2, degree=0.7, directed=False, connected=False),
    "stiff": exact.random_graph(60, seed=3, decades=8, directed=False),
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("alpha", [0.5, 1])
def test_the_estimate_covers_the_whole_run_of_fisher_kpp(name, alpha):
    u0, times = np.eye(GRAPHS[name].shape[0])[5], [0.01, 1, 2.5, 8]
    method = "Radau" if name == "stiff" and alpha == 1 else "DOP853"
    expected = dense_solution(fractional(GRAPHS[name], alpha), u0, logistic, times, method=method)
    for tol in (1e-3, 1e-7):
        found = fracpipe.evolve(GRAPHS[name], u0, alpha=alpha, t=times, reaction=logistic, tol=tol)
        assert_within_estimate(found, expected, tol, noise=1e-10)
        assert found.steps < 150


@pytest.mark.parametrize("alpha", [0.6, 1])
def test_a_defective_graph_with_a_fixed_inlet_needs_no_factors(alpha):
    n, decay = 150, np.linspace(0, 0.1, 150)
    jumps = np.cumprod(np.append(1, (np.arange(n - 1) - alpha) / np.arange(1, n)))
    matrix = np.tril(la.toeplitz(jumps))
    matrix[-1] -= matrix.sum(axis=0)
    with only("rational", iterating=True):
        found = fracpipe.evolve(exact.path(n), {}, alpha=alpha, t=[20, np.inf], decay=decay, fixed={0: 1})
    expected = [linear_solution(matrix + np.diag(decay), np.eye(n)[0], 0 * decay, t, [0]) for t in (20, 1e3)]
    assert_within_estimate(found, np.array(expected))


def robertson(t, u):
    slow, fast = 0.04 * u[:, 0] - 1e4 * u[:, 1] * u[:, 2], 3e7 * u[:, 1] ** 2
    return np.column_stack([-slow, slow - fast, fast])


def epidemic(t, u):
    infections = 3 * (1 + np.sin(t) / 2) * u[:, 0] * (u[:, 1] + u[:, 1].mean())
    return np.column_stack([-infections, infections - u[:, 1]])


def exchange(t, u):
    return 1e6 * (u[:, ::-1] - u) + [1, 0] * logistic(t, u)


@pytest.mark.parametrize(
    ("reaction", "diffusivity", "end"),
    [(robertson, [1, 0.1, 0], 40), (epidemic, [0.1, 1], 6), (exchange, [0, 50], 5)],
)
@pytest.mark.parametrize("alpha", [0.5, 1])
def test_several_species_take_few_steps_however_stiff_their_reaction(reaction, diffusivity, end, alpha):
    adjacency, u0 = exact.random_graph(20, seed=4), np.zeros((20, len(diffusivity)))
    u0[:, 0], u0[0, 1] = np.linspace(0, 1, 20), 0.01 * (reaction is epidemic)
    found = fracpipe.evolve(
        adjacency, u0, alpha=alpha, t=[1, end], reaction=reaction, diffusivity=diffusivity
    )
    expected = dense_solution(fractional(adjacency, alpha), u0, reaction, [1, end], diffusivity, "LSODA")
    assert_within_estimate(found, expected, noise=1e-9)
    assert found.steps < 150


@pytest.mark.parametrize("alpha", [0.5, 1])
def test_a_source_that_is_switched_on_later_is_found_from_a_zero_start(alpha):
    found = fracpipe.evolve(PAIR, [0, 0], alpha=alpha, t=[2], reaction=lambda t, u: np.array([t > 1, 0]))
    assert_within_estimate(found, linear_solution(fractional(PAIR, alpha), [0, 0], np.eye(2)[0], 1)[None])


def test_a_run_takes_far_fewer_solves_than_a_product_for_each_slope_would():
    grid, calls = exact.grid(50, 50), []
    with Meter().running() as meter:
        fracpipe.evolve(
            grid, {1275: 1}, alpha=0.5, t=5, reaction=lambda t, u: calls.append(t) or logistic(t, u)
        )
    assert meter.work.solves < 290 and len(calls) < 600


def test_explicit_steps_waste_none_on_finding_their_length():
    seen = []
    with Meter().running() as meter:
        fracpipe.evolve(
            exact.grid(50, 50),
            {1275: 1},
            alpha=1,
            t=5,
            reaction=logistic,
            progress=lambda t, _: seen.append(t),
        )
    assert min(seen) > 0.05 and meter.work.products < 460


@pytest.mark.parametrize(("alpha", "diffusivity"), [(0.5, 1), (1, 5000)])
@pytest.mark.parametrize("infected", [0, 1])
def test_an_epidemic_stays_away_from_nodes_that_it_cannot_reach(alpha, diffusivity, infected):
    def outbreak(t, u):
        ill, healthy = u[:, infected], u[:, 1 - infected]
        return np.roll(np.column_stack([(30 * healthy - 1) * ill, 1 - (1 + 30 * ill) * healthy]), infected, 1)

    adjacency, order = (
        la.block_diag(*[exact.grid(5, 5).toarray()] * 2),
        np.random.default_rng(0).permutation(50),
    )
    adjacency[30, 3], u0 = 1, np.ones((50, 2))
    u0[:, infected] = order == 0
    found = fracpipe.evolve(
        adjacency[order][:, order], u0, alpha=alpha, t=2, reaction=outbreak, diffusivity=diffusivity
    )
    assert not found.u[order >= 25, infected].any() and found.u[order < 25, infected].all()
    assert found.converged.all() and found.steps < 150


def test_plain_diffusion_goes_to_its_route_with_its_bound():
    u0 = np.eye(400)[210]
    found = fracpipe.evolve(exact.grid(20, 20), u0, alpha=0.5, t=[3], decay=40, diffusivity=2)
    assert not found.estimated
    assert_within_estimate(
        found, np.exp(-120) * exact.grid_solution(u0.reshape(20, 20), 0.5, 6)[None], noise=1e-14
    )


@pytest.mark.filterwarnings("ignore:.*has all but vanished")
@given(
    exact.untidy_graphs(10, decades=(0,)),
    st.sampled_from([0.5, 1]),
    st.sampled_from(list(exact.NORMALIZATIONS)),
    st.sampled_from([{"decay": 0.5, "source": {0: 1}}, {"decay": {0: 2}}, {}]),
)
def test_the_steady_state_is_where_a_long_run_ends(adjacency, alpha, laplacian, terms):
    adjacency, n = adjacency + adjacency.T if laplacian == "symmetric" else adjacency, adjacency.shape[0]
    u0, options = 1 + np.cos(np.arange(n)), {"alpha": alpha, "laplacian": laplacian, **terms}
    steady, late = (fracpipe.evolve(adjacency, u0, t=t, **options) for t in (np.inf, 3e3))
    assert abs(steady.u - late.u).sum() <= steady.error_bound + late.error_bound + 1e-12


@pytest.mark.parametrize("name", ["grid", "directed", "stiff"])
@pytest.mark.parametrize("alpha", [0.4, 1])
def test_the_bound_of_a_steady_state_holds_with_fixed_nodes_and_some_growth(name, alpha):
    n = GRAPHS[name].shape[0]
    decay, source = 1e3 * (np.arange(n) % 17 == 16) - 1e-3, np.cos(np.arange(n))
    found = fracpipe.evolve(
        GRAPHS[name], {}, alpha=alpha, t=[np.inf], decay=decay, source=source, fixed={0: 2, 1: 0}
    )
    matrix = fractional(GRAPHS[name], alpha) + np.diag(decay)
    expected = np.append([2, 0], la.solve(matrix[2:, 2:], source[2:] - 2 * matrix[2:, 0]))
    assert_within_estimate(found, expected[None])
    assert not found.estimated


def test_sources_that_balance_have_a_steady_state_without_any_loss():
    found = fracpipe.evolve(PAIR, [3, 1], alpha=0.5, t=np.inf, source=[1, -1], diffusivity=2)
    assert found.u == pytest.approx(2 + np.array([1, -1]) / 8**0.5)


@pytest.mark.parametrize("alpha", [0.5, 1])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t": np.inf, "source": [1, 0]}, "no steady state: mass builds up without end at the node"),
        ({"t": np.inf, "decay": [-1, 0.1]}, "growth outweighs the losses"),
        ({"t": np.inf, "reaction": logistic}, "needs a linear model"),
        ({"reaction": lambda t, u: u**2}, "blows up near t = (1|0.99999)"),
        ({"decay": -400}, "blows up.* by t = 2"),
        ({"decay": [-400, -401]}, "blows up near t = 1.7"),
        (
            {"reaction": lambda t, u: u * np.sqrt(1.5 - t)},
            "at t = 1.5 the reaction returned nan at the node 0",
        ),
        ({"reaction": lambda t, u: u / 0}, "at t = 0 the reaction returned inf"),
        ({"reaction": lambda t, u: u[:1]}, r"at t = 0 the reaction returned the shape \(1,\)"),
        ({"reaction": lambda t, u: None}, "returned None, but it must return real numbers"),
        ({"reaction": 3}, "reaction must be a function"),
        ({"diffusivity": [1, 2]}, "u0 has 1 species"),
        ({"diffusivity": -1}, "at least 0"),
        ({"decay": np.ones((2, 3))}, "decay has 3 columns"),
        ({"fixed": [0]}, "fixed must map node labels"),
        ({"t": [np.inf, -1]}, "t must be at least 0"),
    ],
)
def test_what_cannot_be_solved_is_explained(alpha, options, message):
    with pytest.raises(FracpipeError, match=message):
        fracpipe.evolve(PAIR, [1, 1], **{"alpha": alpha, "t": 2} | options)


def test_a_tolerance_below_rounding_is_missed_aloud():
    with pytest.warns(FracpipeWarning, match="did not converge"):
        found = fracpipe.evolve(PAIR, [1, 0], alpha=0.5, t=1, reaction=logistic, tol=1e-16)
    assert not found.converged and found.error_bound < 1e-11


def test_a_solution_is_followed_as_it_decays_until_it_has_all_but_vanished():
    matrix = fractional(PAIR, 0.5) + np.diag([1, 2])
    found = fracpipe.evolve(PAIR, [1, 0], alpha=0.5, t=[30], decay=[1, 2])
    assert_within_estimate(found, la.expm(-30 * matrix)[None, :, 0])
    with pytest.warns(FracpipeWarning, match="has all but vanished"):
        found = fracpipe.evolve(PAIR, [1, 0], alpha=0.5, t=[1, 300], decay=[1, 2])
    assert found.converged.tolist() == [True, False] and found.steps < 200


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
@pytest.mark.parametrize(("alpha", "diffusivity"), [(0.75, 1), (1, 1), (1, 50)])
def test_the_estimate_sees_errors_grow_ahead_of_a_front(alpha, diffusivity, tol):
    line, u0 = exact.path(200, 1, 1), np.eye(200)[0]
    found = fracpipe.evolve(
        line, u0, alpha=alpha, t=[8, 15], reaction=logistic, diffusivity=diffusivity, tol=tol
    )
    expected = dense_solution(fractional(line, alpha), u0, logistic, [8, 15], diffusivity)
    assert_within_estimate(found, expected, tol, noise=1e-9)


@given(
    exact.untidy_graphs(8), st.sampled_from([0.4, 1]), st.floats(-9, -2), st.floats(0.5, 15), st.floats(1, 4)
)
def test_the_estimate_holds_for_an_oscillating_reaction(adjacency, alpha, digits, end, feed):
    def brusselator(t, u):
        made = u[:, 0] ** 2 * u[:, 1] - feed * u[:, 0]
        return np.column_stack([1 + made - u[:, 0], -made])

    n, times = adjacency.shape[0], [end / 3, end]
    u0, matrix = np.random.default_rng(n).random((n, 2)), fracpipe.power(adjacency, np.eye(n), alpha=alpha).u
    found = fracpipe.evolve(adjacency, u0, alpha=alpha, t=times, reaction=brusselator, tol=10**digits)
    assert_within_estimate(found, dense_solution(matrix, u0, brusselator, times), 10**digits, noise=1e-10)


def test_labels_shapes_and_progress():
    graph, seen = fracpipe.Graph(PAIR, ["a", "b"]), []
    u0 = pd.DataFrame({"S": [1.0, 2.0], "I": [0.0, 0.0]}, index=["b", "a"])
    found = fracpipe.evolve(
        graph, u0, alpha=0.5, t=[2, 0], fixed={"b": [5, 7]}, progress=lambda *now: seen.append(now)
    )
    assert found.to_pandas().loc["b", (2, "I")] == 7 and found.u[1].tolist() == [[2, 0], [5, 7]]
    assert seen == sorted(seen, key=lambda now: now[::-1]) and seen[-1] == (2, 1)


def test_a_solver_serves_again_after_an_interrupt():
    def interrupt(t, run):
        raise KeyboardInterrupt

    solver = fracpipe.Solver(PAIR)
    with pytest.raises(KeyboardInterrupt):
        solver.evolve([1, 0], alpha=0.5, t=1, reaction=logistic, progress=interrupt)
    assert solver.evolve([1, 0], alpha=0.5, t=1, reaction=logistic).u[0] == pytest.approx(0.768837236947832)


def test_the_steady_state_of_an_expander_with_two_fixed_nodes_needs_no_factors():
    # The times for which mass stays leave their residual at a few nodes, where the 2-norm hardly shows it.
    adjacency = exact.random_graph(60_000, seed=1, directed=False)
    with Meter().running() as meter:
        found = fracpipe.evolve(adjacency, {}, alpha=0.5, t=[np.inf], fixed={0: 3, 9: 3})
    assert_within_estimate(found, np.full((1, 60_000), 3.0), noise=0)
    assert meter.work.factorizations == 0


def test_a_steady_state_takes_no_product_twice(monkeypatch):
    states = []
    multiply = DiffusionOperator.__call__

    def recorded(self, state):
        states.append((state / abs(state).max()).round(12).tobytes())
        return multiply(self, state)

    monkeypatch.setattr(DiffusionOperator, "__call__", recorded)
    decay = np.random.default_rng(0).uniform(0.01, 1, 100)
    found = fracpipe.evolve(exact.grid(10, 10), {}, alpha=0.5, t=np.inf, decay=decay, source={0: 1})
    assert found.u @ decay == pytest.approx(1, abs=1e-5)
    assert len(states) == len(set(states)) > 2
