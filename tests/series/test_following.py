"""A batch of steps is taken in one call of a kernel, if the solves are short or the steps are known."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracpipe
from fracpipe.linalg.recurrence import Recurrence
from fracpipe.linalg.work import Meter
from fracpipe.series.summation import Summation
from tests import exact, problems
from tests.forcing import only


def followed(adjacency, starts, *, threads=1, laplacian="combinatorial", **options):
    """The solution, and how many batches were taken at once."""
    spy = patch.object(Recurrence, "take_batch", autospec=True, side_effect=Recurrence.take_batch)
    with only("rational", factoring=True), spy as follow:
        solver = fracpipe.Solver(adjacency, laplacian=laplacian, threads=threads)
        return solver.diffuse(starts, **options), follow.call_count


@given(
    st.integers(0, 99), st.sampled_from(list(exact.NORMALIZATIONS)), st.booleans(), st.sampled_from([9, 19])
)
def test_followers_are_within_their_bounds_of_a_dense_solution(seed, laplacian, backward, count):
    directed = laplacian != "symmetric" and seed % 2 > 0
    adjacency = exact.random_graph(60, seed=seed, decades=1, directed=directed)
    starts = np.random.default_rng(seed).random((60, count))
    options = {"alpha": 0.6, "t": [1, 3], "tol": 1e-7, "backward": backward}
    solution, batches = followed(adjacency, starts, laplacian=laplacian, **options)
    assert batches
    assert solution.converged.all()
    for t, u, bound in zip(options["t"], solution.u, solution.error_bound, strict=True):
        matrix = exact.dense(adjacency, lambda x, t=t: np.exp(-t * x**0.6), laplacian)
        error = abs(u - (matrix.T if backward else matrix) @ starts)
        assert ((error.max(axis=0) if backward else error.sum(axis=0)) <= bound + 1e-12).all()


@pytest.mark.parametrize(
    ("adjacency", "options"),
    [
        (exact.grid(30, 30), {"alpha": 0.5, "t": 1}),
        (exact.grid(30, 30), {"alpha": 0.5, "t": 1, "laplacian": "symmetric"}),
        (exact.ring(1500), {"alpha": 0.5, "t": 100, "tol": 1e-12}),  # Its solves must be refined.
        (problems.epidemic(1000, 1.2), {"alpha": 0.75, "t": 100}),  # Its vector outgrows a batch.
    ],
)
def test_a_batch_ends_where_single_rounds_would(adjacency, options):
    u0 = np.eye(1, adjacency.shape[0], 299)[0]
    with Meter().running() as at_once:
        solution, batches = followed(adjacency, u0, **options)
    with patch.object(Summation, "take_batch"), Meter().running() as singly:
        expected, _ = followed(adjacency, u0, **options)
    assert batches
    assert at_once.work.solves == singly.work.solves
    assert solution.converged
    assert abs(solution.u - expected.u).sum() <= solution.error_bound + expected.error_bound


def test_rounds_of_several_solves_are_followed():
    starts = np.random.default_rng(0).random((70 * 70, 17))
    solution, batches = followed(exact.grid(70, 70), starts, threads=2, alpha=0.5, t=2)
    expected = np.column_stack([exact.grid_solution(u0.reshape(70, 70), 0.5, 2).ravel() for u0 in starts.T])
    assert batches
    assert solution.converged.all()
    assert (abs(solution.u - expected).sum(axis=0) <= solution.error_bound).all()
