"""Models without a reaction: Krylov steps and steady states, against dense solutions and in counted work."""

import numpy as np
import pytest
import scipy.linalg as la
from threadpoolctl import threadpool_limits

import fracpipe
from fracpipe.linalg.work import Meter
from tests import exact
from tests.evolution.test_evolve import assert_within_estimate, fractional, linear_solution
from tests.forcing import only

# The relative error of the dense solutions.
NOISE = 2e-10


def random_model(seed):
    """The arguments of `evolve` but for the times, and each species' dense matrix."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([2, 7, 40, 150]))
    species = int(rng.choice([1, 1, 3]))
    alpha = rng.choice([0.3, 0.8, 1, 1])
    laplacian = rng.choice(list(exact.NORMALIZATIONS))
    directed = laplacian != "symmetric" and rng.random() < 0.5
    adjacency = exact.random_graph(n, seed=seed, directed=directed, decades=rng.choice([0, 2]))
    backward = bool(rng.random() < 0.3)
    scales = 10.0 ** rng.integers(-20, 20, species)
    decay = rng.random((n, species)) ** rng.choice([1, 8]) * 10 ** rng.uniform(-2, 1)
    held = rng.choice(n, rng.integers(2), replace=False)
    u0 = scales * rng.random((n, species)) * (rng.random((n, species)) < rng.choice([0.1, 1]))
    u0[held] = scales * rng.integers(2)
    model = {
        "graph": adjacency,
        "u0": u0,
        "alpha": alpha,
        "laplacian": laplacian,
        "backward": backward,
        "diffusivity": 10 ** rng.uniform(-1, 0.5, species),
        "decay": decay - 0.1 * decay.mean() * rng.integers(2),
        "source": scales * rng.random((n, species)) * rng.integers(2, size=species),
        "fixed": {int(node): u0[node] for node in held},
        "tol": rng.choice([1e-3, 1e-6, 1e-8]),
    }
    power = fractional(adjacency, alpha, laplacian)
    power = power.T if backward else power
    matrices = [
        rate * power + np.diag(own) for rate, own in zip(model["diffusivity"], model["decay"].T, strict=True)
    ]
    return model, matrices


def errors_over_estimates(found, expected, model):
    """By time and species. An estimate is raised by the noise of the dense solution."""
    norm = np.inf if model["backward"] else 1
    errors = np.linalg.norm(found.u - expected, norm, axis=-2)
    return errors / (found.error_bound + NOISE * np.linalg.norm(expected, norm, axis=-2) + 1e-300)


def at_finite_times(seed):
    model, matrices = random_model(seed)
    times = 10 ** np.random.default_rng(seed).uniform(-1, 1.3) * np.array([1e-6, 0.013, 0.4, 1])
    found = fracpipe.evolve(t=times, **model)
    expected = np.empty(found.u.shape)
    for k, matrix in enumerate(matrices):
        u0 = model["u0"][:, k]
        source = model["source"][:, k]
        unit = max(u0.max(), source.max(), 1e-300)
        expected[..., k] = [
            unit * linear_solution(matrix, u0 / unit, source / unit, t, model["fixed"]) for t in times
        ]
    return found, errors_over_estimates(found, expected, model)


def at_the_end(seed):
    model, matrices = random_model(seed)
    held = list(model["fixed"])
    expected = np.empty(model["u0"].shape)
    for k, matrix in enumerate(matrices):
        # Without growth, the model has a steady state.
        growth = min(model["decay"][:, k].min(), 0)
        model["decay"][:, k] -= growth
        matrix -= growth * np.eye(len(matrix))
        matrix[held] = np.eye(len(matrix))[held]
        right_side = model["source"][:, k].copy()
        right_side[held] = model["u0"][held, k]
        expected[:, k] = la.solve(matrix, right_side)
    found = fracpipe.evolve(t=np.inf, **model)
    return found, errors_over_estimates(found, expected, model)


@pytest.mark.parametrize("solve", [at_finite_times, at_the_end])
@pytest.mark.parametrize("seed", range(30))
def test_a_random_linear_model_is_within_its_estimate(seed, solve):
    found, ratios = solve(seed)
    assert found.converged.all()
    assert ratios.max() <= 1


@pytest.mark.parametrize(("alpha", "t"), [(1, 150), (0.9, 60)])
def test_a_pulse_that_outruns_one_basis_is_followed_by_several(alpha, t):
    ring = exact.ring(400)
    u0 = np.eye(400)[0]
    decay = np.linspace(0, 0.02, 400)
    found = fracpipe.evolve(ring, u0, alpha=alpha, t=[t / 7, t], decay=decay)
    matrix = fractional(ring, alpha) + np.diag(decay)
    assert_within_estimate(found, np.array([la.expm(-time * matrix)[:, 0] for time in (t / 7, t)]))
    assert found.strategy == "Krylov steps"
    assert found.steps > 1


def test_a_result_that_is_far_smaller_than_it_seemed_still_meets_its_tolerance():
    # All the mass starts next to a drain that it can hardly leave.
    line = exact.path(60, 1, 1e-3)
    u0 = np.eye(60)[58]
    seen = []
    found = fracpipe.evolve(line, u0, alpha=1, t=[40], fixed={59: 0}, progress=lambda *now: seen.append(now))
    free = la.expm(-40 * exact.laplacian_matrix(line).T[:59, :59])[:, 58]
    assert free.sum() < 1e-15
    assert_within_estimate(found, np.append(free, 0)[None])
    assert seen == sorted(seen, key=lambda now: now[::-1])


@pytest.mark.parametrize(("terms", "most_calls"), [({"t": 1}, 5), ({"t": np.inf, "source": {7: 1}}, 9)])
def test_a_decay_by_node_takes_the_solves_of_a_few_diffusions(terms, most_calls):
    grid = exact.grid(40, 40)
    decay = np.random.default_rng(0).uniform(0.01, 1, 1600)
    # With more threads, a series takes further solves side by side.
    with threadpool_limits(1), only("rational"):
        with Meter().running() as plain:
            fracpipe.diffuse(grid, {7: 1}, alpha=0.5, t=1)
        with Meter().running() as meter:
            fracpipe.evolve(grid, {7: 1}, alpha=0.5, decay=decay, **terms)
    assert meter.work.solves < most_calls * plain.work.solves


def test_a_steady_state_at_alpha_1_takes_one_solve():
    decay = np.random.default_rng(0).uniform(0.01, 1, 3000)
    with Meter().running() as meter:
        found = fracpipe.evolve(
            exact.random_graph(3000, seed=1), {}, alpha=1, t=np.inf, decay=decay, source={0: 1}
        )
    assert found.u @ decay == pytest.approx(1, abs=1e-6)
    assert meter.work.solves == 1


@pytest.mark.parametrize(("rate", "t", "mass"), [(1e15, 1e-15, 1), (1, 1e-12, 1e-300), (1, 1e-300, 1e290)])
def test_an_empty_species_and_a_brief_time_overflow_nothing(rate, t, mass):
    pair = rate * (1 - np.eye(2))
    decay = rate * np.array([1, 2])
    found = fracpipe.evolve(pair, [[mass, 0], [0, 0]], alpha=1, t=t, decay=decay, tol=1e-2)
    expected = la.expm(-t * (exact.laplacian_matrix(pair) + np.diag(decay)))[:, 0]
    assert found.u / mass == pytest.approx(np.column_stack([expected, [0, 0]]), abs=1e-3)
    assert found.strategy == "Krylov steps"


@pytest.mark.parametrize("alpha", [0.5, 1])
@pytest.mark.parametrize("common", [-5, 5])
def test_a_decay_that_all_nodes_share_only_scales_the_result_and_takes_no_more_vectors(alpha, common):
    grid = exact.grid(30, 30)
    own = np.random.default_rng(0).random(900)
    runs = []
    for decay in (own, own + common):
        with Meter().running() as meter:
            found = fracpipe.evolve(grid, np.ones(900), alpha=alpha, t=10, diffusivity=0.1, decay=decay)
        runs.append((found.u, meter.work.basis_vectors))
    (plain, plain_vectors), (shifted, vectors) = runs
    assert abs(shifted * np.exp(10 * common) - plain).sum() < 2e-6 * plain.sum()
    assert vectors <= plain_vectors + 4
