"""`power` with any real alpha and a shift, and `operator`."""

import pickle

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

import fracpipe
from fracpipe import FracpipeError, FracpipeWarning
from fracpipe.families.models import Power
from fracpipe.linalg.work import Meter
from fracpipe.routes.repeated import Repeated
from tests import exact
from tests.forcing import only

ALPHAS = [-2.5, -2, -1, -0.75, -0.1, 0, 0.5, 1, 1.5, 3]


def shifted_power(alpha, shift):
    return lambda x: (x + shift) ** alpha if x + shift else 0


def test_the_powers_of_a_ring_have_their_known_values():
    ring = exact.ring(8) + exact.ring(8).T
    assert fracpipe.power(ring, {0: 1}, alpha=-0.5).u[0] == pytest.approx(0.7012164615522803, abs=1e-10)
    assert fracpipe.power(ring, {0: 1}, alpha=-1.5, shift=1).u[0] == pytest.approx(
        0.3364401018580924, abs=1e-10
    )


@pytest.mark.filterwarnings("ignore::fracpipe.FracpipeWarning")
@given(
    exact.untidy_graphs(6, decades=(0, 2, 8)),
    st.sampled_from(ALPHAS),
    st.sampled_from([0, 0, 1e-3, 2]),
    st.sampled_from(list(exact.NORMALIZATIONS)),
    st.booleans(),
)
def test_the_bound_holds_against_high_precision(adjacency, alpha, shift, laplacian, backward):
    adjacency = (adjacency + adjacency.T if laplacian == "symmetric" else adjacency).toarray()
    b, options = np.cos(np.arange(len(adjacency))), {"laplacian": laplacian, "backward": backward}
    found = fracpipe.power(adjacency, b, alpha=alpha, shift=shift, **options)
    expected = exact.precise(adjacency, b, shifted_power(mpmath.mpf(alpha), shift), digits=40, **options)
    order = np.inf if backward else 1
    # The reference is rounded to doubles, and so are the weights of a normalized Laplacian.
    rounding = 1e-15 * np.linalg.norm(expected, order) + 1e-30
    assert np.linalg.norm(found.u - expected, order) <= found.error_bound + rounding


@pytest.mark.parametrize("solver", ["iterating", "factoring"])
def test_fields_on_a_grid_agree_with_the_cosine_transform(solver):
    noise, shifts = np.random.default_rng(0).standard_normal((40, 30)), [0, 0.05]
    with only("rational", **{solver: True}):
        found = fracpipe.power(exact.grid(40, 30), noise.ravel(), alpha=ALPHAS, shift=shifts, tol=1e-8)
    assert found.converged.shape == (len(ALPHAS), 2) and found.converged.all()
    eigenvalues = np.add.outer(*(4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in noise.shape))
    for i, j in np.ndindex(found.converged.shape):
        gains = np.vectorize(shifted_power(float(ALPHAS[i]), shifts[j]), otypes=[float])(eigenvalues)
        expected = fft.idctn(gains * fft.dctn(noise)).ravel()
        assert abs(found.u[i, j] - expected).sum() <= found.error_bound[i, j] + 2e-15 * abs(expected).sum()


@pytest.mark.parametrize("alpha", [-3.5, -0.5, 0.3, 2.5])
def test_a_shifted_jordan_block_gives_the_binomial_series(alpha):
    found = fracpipe.power(exact.path(400), {0: 1}, alpha=alpha, shift=0.1)
    series = [
        float(mpmath.binomial(alpha, k) * (-1) ** k * mpmath.mpf(1.1) ** (alpha - k)) for k in range(399)
    ]
    assert found.converged and abs(found.u[:-1] - series).sum() <= found.error_bound


@pytest.mark.parametrize("solver", ["iterating", "factoring"])
def test_the_group_inverse_of_a_directed_graph_converges(solver):
    adjacency, block = exact.random_graph(300, seed=1), np.eye(300, 3)
    with only("rational", **{solver: True}):
        found = fracpipe.power(adjacency, block, alpha=[-1, -0.5], tol=1e-8)
    for u, bound, alpha in zip(found.u, found.error_bound, [-1, -0.5], strict=True):
        expected = exact.dense(adjacency, np.vectorize(shifted_power(alpha, 0), otypes=[complex])) @ block
        assert (abs(u - expected).sum(axis=0) <= bound).all()
    assert found.converged.all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": np.nan}, "alpha must be finite"),
        ({"alpha": []}, "alpha is empty"),
        ({"alpha": 1, "shift": -1}, "shift must be at least 0"),
        ({"alpha": 1e9}, "power 1e.09 leads beyond"),
        ({"alpha": -400, "shift": 1e-3}, "power -400 leads beyond"),
    ],
)
def test_bad_powers_are_named(options, message):
    with pytest.raises(FracpipeError, match=message):
        fracpipe.power([[0, 1], [1, 0]], [1, 0], **options)


@pytest.mark.parametrize(("alpha", "t"), [(0.5, None), (1, None), (0.7, 2), (1, 2), (0.5, 0)])
def test_an_operator_and_its_transpose_agree_with_the_dense_matrix(alpha, t):
    adjacency = exact.random_graph(400, seed=3, connected=False)
    matrix = exact.dense(adjacency, lambda x: x**alpha if t is None else np.exp(-t * x**alpha))
    operator, x = (
        fracpipe.operator(adjacency, alpha=alpha, t=t),
        np.random.default_rng(0).normal(size=(400, 3)),
    )
    for v in (np.zeros(400), x[:, 0], x, x[:, 1] + 1j * x[:, 2]):
        assert abs(operator @ v - matrix @ v).sum() <= 2e-10 * abs(v).sum()
        assert abs(operator.T @ v - matrix.T @ v).max() <= 2e-10 * abs(v).max()
    assert abs(operator.rmatvec(x[:, 0]) - x[:, 0] @ matrix).max() < 1e-9
    assert abs(pickle.loads(pickle.dumps(operator.T)) @ x - matrix.T @ x).max() < 1e-9


def test_further_products_neither_plan_nor_factor_even_after_an_easy_first_one():
    operator, rng = fracpipe.operator(exact.grid(60, 60), alpha=0.5), np.random.default_rng(0)
    for v in (np.ones(3600), *rng.normal(size=(3, 3600))):
        operator @ v
    with Meter().running() as meter:
        for v in rng.normal(size=(20, 3600)):
            operator @ v
    assert meter.work.plans == meter.work.factorizations == 0 < meter.work.solves <= 20 * 30


def test_conjugate_gradients_solve_a_fractional_system_beyond_the_products_that_were_expected():
    grid, b = exact.grid(30, 30), np.eye(900)[7]
    operator = fracpipe.operator(grid, alpha=0.5)
    operator @ np.eye(900, 250)
    x, status = spla.cg(operator + 0.1 * spla.aslinearoperator(np.eye(900)), b, rtol=1e-9)
    assert status == 0 and abs(x - exact.dense(grid, lambda y: 1 / (0.1 + y**0.5)) @ b).sum() < 1e-6


def test_a_miss_does_not_spoil_later_products():
    adjacency = exact.random_graph(500, seed=1, decades=12, degree=1.0)
    engine, block = (
        fracpipe.Solver(adjacency)._prepared.engine(),
        np.random.default_rng(0).normal(size=(500, 6)),
    )
    repeated = Repeated(engine, Power(np.array([0.9])), 5e-9)
    with np.errstate(all="ignore"):
        answers = [repeated(column[:, None]) for column in block.T]
    assert 5e-9 < max((answer.error / answer.sizes).max() for answer in answers) < 1e-7


def test_an_operator_warns_of_a_miss_and_refuses_nan():
    operator = fracpipe.operator(exact.grid(5, 5), alpha=0.5, tol=1e-20)
    with pytest.warns(FracpipeWarning, match="did not converge"):
        operator @ np.eye(25)[0]
    with pytest.raises(FracpipeError, match="must be finite"):
        operator @ np.full(25, np.nan)


@pytest.mark.parametrize("size", [1e170, 1e-170])
@pytest.mark.parametrize(("alpha", "shift"), [(1.5, 0), (2, 0), (-0.5, 0), (-1.5, 1)])
def test_a_start_of_any_size_scales_the_power_and_its_bound(size, alpha, shift):
    options = {"alpha": alpha, "shift": shift, "laplacian": "symmetric"}
    plain, scaled = (fracpipe.power(exact.grid(3, 3), {0: mass}, **options) for mass in (1, size))
    np.testing.assert_allclose(scaled.u / size, plain.u, atol=1e-12)
    assert scaled.error_bound / size == pytest.approx(plain.error_bound, rel=0.5, abs=0)


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_a_block_does_as_well_as_its_starts_one_by_one(shared):
    stored = np.load(shared / "reference/false_overflow.npz")
    n, starts = len(stored["starts"]), stored["starts"]
    solver = fracpipe.Solver(
        sp.csr_array((stored["data"], stored["indices"], stored["indptr"]), shape=(n, n))
    )
    block = solver.power(starts, alpha=-0.999)
    assert (block.error_bound < 1e-7 * abs(block.u).sum(axis=0)).all()
    for column in (0, 2, 8):
        alone = solver.power(starts[:, column], alpha=-0.999)
        assert abs(block.u[:, column] - alone.u).sum() <= block.error_bound[column] + alone.error_bound
        assert block.converged[column]
