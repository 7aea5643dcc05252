"""The cache is made tiny, so that a small grid is too large for it."""

from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp

import fracpipe
from fracpipe.linalg import locality
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.routes import engine
from tests import exact

SIDE = 40
GRID = sp.csr_array(exact.grid(SIDE, SIDE))
SHUFFLE = np.random.default_rng(0).permutation(SIDE**2)


def shuffled(adjacency):
    return adjacency[SHUFFLE][:, SHUFFLE].sorted_indices()


@pytest.fixture(autouse=True)
def tiny_cache():
    with patch.multiple(locality, _ROWS_SAMPLED=128, _LINES_IN_THE_CACHE=64):
        yield


def test_a_shuffled_grid_gets_neighbours_within_two_levels_of_each_other():
    laplacian = Laplacian(shuffled(GRID))
    source, target = locality.renumbered(laplacian, locality.local_order(laplacian)).adjacency.nonzero()
    assert len(source) == GRID.nnz
    assert abs(source - target).max() <= 4 * SIDE


def test_a_grid_in_rows_and_an_expander_keep_their_numbering():
    assert locality.local_order(Laplacian(GRID)) is None
    assert (
        locality.local_order(Laplacian(sp.csr_array(exact.random_graph(SIDE**2, seed=0, degree=8)))) is None
    )


@pytest.mark.parametrize(
    ("laplacian", "directed"), [("combinatorial", False), ("symmetric", False), ("random-walk", True)]
)
def test_results_come_back_in_the_users_numbering(laplacian, directed):
    adjacency = shuffled(sp.csr_array(GRID + sp.triu(GRID)) if directed else GRID)
    starts = np.random.default_rng(1).random((SIDE**2, 3))
    with patch.object(engine, "renumbered", wraps=locality.renumbered) as renumbered:
        solver = fracpipe.Solver(adjacency, laplacian=laplacian)
        results = [
            solver.diffuse(starts, alpha=0.5, t=2).u,
            solver.diffuse(starts, alpha=0.5, t=2, backward=True).u,
            solver.kernel(alpha=0.5, t=2, sources=[3, 700]).u,
        ]
    assert renumbered.called
    given = fracpipe.Solver(adjacency, laplacian=laplacian)
    with patch.object(engine, "local_order", lambda _: None):
        expected = [
            given.diffuse(starts, alpha=0.5, t=2).u,
            given.diffuse(starts, alpha=0.5, t=2, backward=True).u,
            given.kernel(alpha=0.5, t=2, sources=[3, 700]).u,
        ]
    for result, known in zip(results, expected, strict=True):
        np.testing.assert_allclose(result, known, rtol=0, atol=1e-7)


def test_a_fit_on_a_renumbered_grid_recovers_the_closed_form():
    u0 = np.eye(1, SIDE**2, 20 * SIDE + 7)[0]
    observed = exact.grid_solution(u0.reshape(SIDE, SIDE), 0.6, 3).ravel()
    with patch.object(engine, "renumbered", wraps=locality.renumbered) as renumbered:
        found = fracpipe.fit(shuffled(GRID), u0[SHUFFLE], observed[SHUFFLE], t=3)
    assert renumbered.called
    assert found.alpha == pytest.approx(0.6, abs=1e-4)
