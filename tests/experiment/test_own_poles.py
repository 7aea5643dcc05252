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


def by_projection(poles):
    """V f(V^T A V) V^T u0, where V spans the rational Krylov space of the start's moving part."""
    matrix = exact.laplacian_matrix(ADJACENCY).T
    limit = scipy.linalg.null_space(matrix)[:, 0]
    limit *= U0.sum() / limit.sum()
    basis = (U0 - limit)[:, None] / np.linalg.norm(U0 - limit)
    for pole in poles:
        v = basis[:, -1]
        w = matrix @ v if math.isinf(pole) else np.linalg.solve(matrix - pole * np.eye(len(U0)), v)
        basis = np.linalg.qr(np.column_stack([basis, w]))[0]
    root = scipy.linalg.sqrtm(basis.T @ matrix @ basis)
    return limit + (basis @ scipy.linalg.expm(-CASE["t"] * root) @ basis.T @ (U0 - limit)).real


@given(st.lists(st.sampled_from([-30, -200.0, -1e3, -5e3, math.inf, -math.inf]), min_size=1, max_size=4))
def test_a_list_of_poles_gives_the_projection_on_its_space(poles):
    rows = fracpipe.iterates(ADJACENCY, U0, method=poles, **CASE)
    assert abs(rows[-1] - by_projection((5 * poles)[:5])).sum() < 1e-9


def test_a_rule_sees_the_spectrum_in_the_graphs_units_and_can_be_the_papers_method():
    seen = []

    def geometric_mean(context):
        seen.append(context)
        yield from [-math.sqrt(context.lambda_2 * context.lambda_n)] * 5

    rows = fracpipe.iterates(ADJACENCY, U0, method=geometric_mean, **CASE)
    assert rows == pytest.approx(fracpipe.iterates(ADJACENCY, U0, method="si-spectral", **CASE))
    moduli = np.sort(abs(np.linalg.eigvals(exact.laplacian_matrix(ADJACENCY))))
    assert list(vars(*seen).values()) == pytest.approx([moduli[1], moduli[-1], 0.5, 0.1], rel=1e-4)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ([-1, 2], "pole 2 is 2, but"),
        ([0], "pole 1 is 0, but"),
        ([math.nan], "pole 1 is nan"),
        (np.array([-1 + 1j]), r"pole 1 is \(-1\+1j\), but a pole must be real"),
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
