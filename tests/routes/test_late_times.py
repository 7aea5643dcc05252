"""Long one-way paths and rings at alpha = 1, at times by which they have reached their limit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracpipe
from fracpipe.families.models import Diffusion
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.work import Meter
from fracpipe.routes.interface import Task
from fracpipe.routes.late_times import limit_as_answer
from fracpipe.routes.workspace import Workspace
from tests import exact


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize(("shape", "t"), [("path", 1e6), ("path", 1e9), ("ring", 1e9), ("ring", 1e300)])
def test_a_few_solves_show_that_the_limit_is_reached(shape, t, backward):
    n = 10_000
    u0 = np.eye(1, n, n - 1 if backward else 0)[0]
    limit = np.full(n, 1 / n) if shape == "ring" else np.ones(n) if backward else u0[::-1]
    with Meter().running() as meter:
        found = fracpipe.diffuse(getattr(exact, shape)(n), u0, alpha=1, t=t, backward=backward)
    assert np.linalg.norm(found.u - limit, np.inf if backward else 1) <= found.error_bound <= 1e-10
    assert meter.work.solves < 40


def test_earlier_times_and_other_powers_in_the_same_call_still_move():
    u0, times = np.eye(2000)[0], [3, 1e9]
    found = fracpipe.diffuse(exact.ring(2000), u0, alpha=[0.5, 1], t=times)
    expected = [[exact.ring_solution(u0, alpha, t) for t in times] for alpha in (0.5, 1)]
    assert (abs(found.u - expected).sum(axis=-1) <= found.error_bound + 1e-13).all()
    assert found.converged.all() and found.steps < 200


@given(st.integers(0, 99), st.booleans(), st.booleans(), st.sampled_from([1e-2, 1e-5, 1e-10]))
def test_the_bound_holds_before_the_limit_is_reached_too(seed, closed, backward, tol):
    rng, n = np.random.default_rng(seed), 130
    adjacency = exact.ring(n) if closed else exact.path(n)
    adjacency.data *= rng.uniform(0.5, 0.99, adjacency.nnz)
    adjacency = (
        adjacency + exact.path(n, 0, rng.choice([0, 0.2])).multiply(adjacency.sum(axis=1)[:, None]) / 99
    ).tocsr()
    adjacency.eliminate_zeros()
    laplacian, times = Laplacian(adjacency, backward=backward), np.geomspace(300, 1e5, 6)
    b = np.eye(n)[:, rng.integers(n, size=2)]
    task = Task(Diffusion(np.ones(6), times * laplacian.scale), np.full(6, tol), 2)
    with np.errstate(all="ignore"):
        answer = limit_as_answer(Workspace(laplacian), task, b, np.ones(2))
    for t, values, bound in zip(times, answer.values, answer.error, strict=True):
        kernel = exact.by_squaring(adjacency, t)
        assert (laplacian.norm(values - (kernel.T if backward else kernel) @ b) <= bound + 1e-13).all()
    assert answer.error[-1].max() <= tol
