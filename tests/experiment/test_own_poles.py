import itertools
import math

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import fracpipe
from fracpipe import FracpipeError
from tests import exact

# The weights are far from 1, so that a pole in the solver's own units would be another pole.
ADJACENCY = 300 * exact.random_graph(40, seed=2)
U0 = np.random.default_rng(0).random(40)
CASE = {"alpha": 0.5, "t": 0.1, "steps": 6}


def basis_of(poles, adjacency=ADJACENCY):
    """The limit, and an orthonormal basis of the rational Krylov space of the rest. It may be complex."""
    matrix = exact.laplacian_matrix(adjacency).T
    limit = scipy.linalg.null_space(matrix)[:, 0]
    limit *= U0.sum() / limit.sum()
    basis = (U0 - limit)[:, None] / np.linalg.norm(U0 - limit)
    for pole in poles:
        v = basis[:, -1]
        w = matrix @ v if np.isinf(pole) else np.linalg.solve(matrix - pole * np.eye(len(U0)), v)
        basis = np.linalg.qr(np.column_stack([basis, w]))[0]
    return limit, basis, basis.conj().T @ matrix @ basis


def by_projection(poles):
    """V f(V* A V) V* u0"""
    limit, basis, projected = basis_of(poles)
    small = scipy.linalg.expm(-CASE["t"] * scipy.linalg.sqrtm(projected))
    return limit + (basis @ small @ basis.conj().T @ (U0 - limit)).real


REAL_POLES = st.sampled_from([-30, -200.0, -1e3, -5e3, math.inf, -math.inf])
COMPLEX_POLES = st.sampled_from([-100 + 50j, -300j, 2e3 + 4e3j, -700 - 20j])


@given(st.lists(REAL_POLES, min_size=1, max_size=4))
def test_a_list_of_poles_gives_the_projection_on_its_space(poles):
    rows = fracpipe.iterates(ADJACENCY, U0, method=poles, **CASE)
    assert abs(rows[-1] - by_projection((5 * poles)[:5])).sum() < 1e-9


@given(
    st.lists(REAL_POLES | COMPLEX_POLES, min_size=1, max_size=4), st.sampled_from(["implicit", "projection"])
)
def test_a_complex_pole_brings_its_conjugate_and_takes_two_steps(poles, desingularization):
    both = [one for pole in poles for one in dict.fromkeys([pole, np.conj(pole)])]
    case = CASE | {"steps": 1 + len(both)}
    rows = fracpipe.iterates(ADJACENCY, U0, method=poles, desingularization=desingularization, **case)
    assert rows.dtype == float
    assert abs(rows[-1] - by_projection(both)).sum() < 1e-9


@pytest.mark.parametrize("adjacency", [ADJACENCY, ADJACENCY + ADJACENCY.T])
def test_a_rule_sees_the_ritz_values_of_the_basis_so_far(adjacency):
    poles, seen = [-50, -100 + 80j, math.inf, -900], []

    def watching(context):
        for pole in poles:
            seen.append(context.ritz_values)
            yield pole

    fracpipe.iterates(adjacency, U0, method=watching, **CASE)
    assert list(map(len, seen)) == [1, 2, 4, 5]
    for values in seen:
        projected = basis_of([-50, -100 + 80j, -100 - 80j, math.inf][: len(values) - 1], adjacency)[2]
        assert np.poly(values) == pytest.approx(np.poly(projected), rel=1e-8)


def test_a_rule_sees_the_spectrum_in_the_graphs_units_and_can_be_the_papers_method():
    seen = []

    def geometric_mean(context):
        seen.append(context)
        yield from [-math.sqrt(context.lambda_2 * context.lambda_n)] * 5

    rows = fracpipe.iterates(ADJACENCY, U0, method=geometric_mean, **CASE)
    assert rows == pytest.approx(fracpipe.iterates(ADJACENCY, U0, method="si-spectral", **CASE))
    moduli = np.sort(abs(np.linalg.eigvals(exact.laplacian_matrix(ADJACENCY))))
    (context,) = seen
    assert [context.lambda_2, context.lambda_n, context.alpha, context.t] == pytest.approx(
        [moduli[1], moduli[-1], 0.5, 0.1], rel=1e-4
    )


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ([-1, 2], "pole 2 is 2, but"),
        ([0], "pole 1 is 0, but"),
        ([math.nan], "pole 1 is nan"),
        (np.array([-1, 1 + 0j]), r"pole 2 is \(1\+0j\), but a pole must be negative"),
        ([complex(math.inf, 1)], "pole 1 is"),
        ([], "method must be a name, a list of poles"),
        (itertools.repeat(-1), "method must be a name, a list of poles"),
        (lambda context: [-1, -2], "ended after 2 poles"),
        (lambda context: itertools.cycle([-1, context.lambda_2]), "pole 2 is"),
        (lambda context: context.gap, "AttributeError: .* 'gap'"),
        (lambda context: -1.0, "TypeError"),
    ],
)
def test_a_bad_pole_or_rule_is_refused_with_its_reason(method, message):
    with pytest.raises(FracpipeError, match=message):
        fracpipe.iterates(ADJACENCY, U0, method=method, **CASE)
