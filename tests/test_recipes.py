"""What the page of recipes computes, against dense solutions."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

from tests.test_docs import ROOT, examples

CLUB = nx.to_numpy_array(nx.karate_club_graph())


@pytest.fixture(scope="module")
def page():
    names = {}
    exec("\n".join(examples(ROOT / "docs/recipes.md")), names)
    return names


def modes(adjacency, masses=None):
    """Of L v = lambda M v, with the zero eigenvalues exact."""
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
    values, vectors = scipy.linalg.eigh(laplacian, None if masses is None else np.diag(masses))
    return np.where(values > 1e-10, values, 0), vectors


def heat(adjacency, t, alpha=0.5, masses=None):
    values, vectors = modes(adjacency, masses)
    return vectors * np.exp(-t * values**alpha) @ vectors.T


def test_diffusion_distances_are_the_euclidean_ones_of_the_diffusion_map(page):
    values, vectors = modes(CLUB, CLUB.sum(axis=1))
    points = (vectors * np.exp(-2 * values**0.5) * CLUB.sum() ** 0.5)[[0, 1, 33]]
    np.testing.assert_allclose(page["distances"], np.linalg.norm(points[:, None] - points, axis=2), atol=1e-8)


def test_snapshots_multiply_their_kernels_within_the_summed_bounds(page):
    apart = np.pad(CLUB[1:, 1:], (1, 0))
    exact = heat(CLUB, 0.5) @ heat(apart, 1) @ heat(CLUB, 0.5)[33]
    assert abs(page["u"].to_numpy() - exact).sum() <= page["bound"] + 1e-13 < 1e-9


def test_masses_give_the_generalized_eigenproblem(page):
    np.testing.assert_allclose(page["concentrations"], heat(CLUB, 2, masses=page["masses"])[0], atol=1e-10)


def test_the_derivative_is_the_limit_of_differences_in_alpha(page):
    above, below = (scipy.stats.entropy(heat(CLUB, 2, 0.5 + step)[0]) for step in (1e-5, -1e-5))
    assert page["slopes"].alpha == pytest.approx((above - below) / 2e-5, rel=1e-7)


def test_rewiring_keeps_the_degrees_and_the_weights_and_little_else(page):
    other = page["rewired"](page["club"], np.random.default_rng(0)).adjacency.toarray()
    assert list((other > 0).sum(axis=1)) == list((CLUB > 0).sum(axis=1))
    assert sorted(other.flat) == sorted(CLUB.flat)
    assert np.count_nonzero(other * CLUB) < 0.5 * np.count_nonzero(CLUB)


def test_the_true_graph_beats_all_rewired_ones_and_an_unrelated_graph_does_not(page):
    assert page["p_value"] == 1 / 20
    rng = np.random.default_rng(1)
    unrelated = [page["rewired"](page["club"], rng) for _ in range(8)]
    found = [
        page["p_rewired"](one, {0: 1}, page["scan"], count=3, seed=k + 2) for k, one in enumerate(unrelated)
    ]
    assert 0.4 < np.mean(found) < 0.85  # Of 1/4, 1/2, 3/4 and 1, each is as likely.
