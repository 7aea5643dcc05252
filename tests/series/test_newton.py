"""A Newton series, without a route: its steps, its coefficients and its bounds."""

import math

import mpmath
import numpy as np
import pytest

from fracpipe.families.models import Diffusion, Power, Restart
from fracpipe.series.newton import NewtonSeries
from fracpipe.series.steps import Steps
from tests import exact

RADIUS = 0.9
ALPHA, RATE = (grid.ravel() for grid in np.meshgrid([0.1, 0.5, 0.8, 0.95, 1.0], [0.3, 40.0]))
# Each family with its F, where `library` is mpmath or NumPy.
MODELS = {
    "diffusion": (Diffusion(ALPHA, RATE), lambda z, library: library.exp(-z)),
    "restart": (Restart(ALPHA, 1 / RATE), lambda z, _: 1 / (1 + z)),
    "power": (Power(ALPHA), lambda z, _: z),
}
NODE = np.array([0.45, 0.02, 0.12, 1.1, 0.004, 0.3, 0.05])
GAMMA = np.array([1.1, 0.9, 1.0, 1.3, 0.8, 1.2, 1.0])
SHIFT = np.array([0.9, 0.03, 0.15, math.inf, 0.005, 0.4, 0.03])
STEPS = {
    "one by one": Steps.in_rounds(NODE, SHIFT, GAMMA, np.arange(7)),
    "in rounds": Steps.in_rounds(NODE, SHIFT, GAMMA, np.array([2, 2, 2, 3, 5, 5, 6])),
    "products": Steps.in_rounds(np.linspace(1.7, 0.1, 7), np.full(7, math.inf), 2 * GAMMA, np.arange(7)),
}
GRAPHS = {
    "directed": exact.random_graph(25, seed=1, degree=1.5, decades=2),
    "undirected": exact.random_graph(25, seed=2, decades=2, directed=False),
    "ring": exact.ring(60),
}

each_model = pytest.mark.parametrize("model", MODELS)
each_kind_of_steps = pytest.mark.parametrize("steps", STEPS.values(), ids=STEPS)


def terms_of(model, steps, allowed=1e-13):
    return NewtonSeries(MODELS[model][0], RADIUS, NODE.min()).extend(steps, allowed)


def denominator(steps, j, x):
    return x + steps.shift[j] if steps.shift[j] < math.inf else 1


def nodal(steps, count, x):
    """nu after so many steps, in its product form."""
    return math.prod(steps.gamma[j] * (x - steps.node[j]) / denominator(steps, j, x) for j in range(count))


def round_start(steps, j):
    return int(np.searchsorted(steps.last, steps.last[j]))


def precise_coefficients(model, steps):
    """By step and case. Each is a divided difference of f times the other steps' denominators."""
    family, outer = MODELS[model]
    found = np.empty((len(steps), len(family)))
    with mpmath.workdps(40):
        for j, case in np.ndindex(found.shape):
            nodes = [mpmath.mpf(x) for x in steps.node[: steps.last[j] + 1]]
            difference = mpmath.fsum(
                outer(family.rate[case] * x ** family.alpha[case], mpmath)
                * mpmath.fprod(denominator(steps, i, x) for i in range(len(nodes)) if i != j)
                / mpmath.fprod(x - other for other in nodes if other != x)
                for x in nodes
            )
            found[j, case] = difference * steps.residue[j] / mpmath.fprod(steps.gamma[: len(nodes)])
    return found


def spectrum(graph):
    """M's eigenvalues, and the 1-norms of the functions of M that have given values there."""
    matrix = exact.laplacian_matrix(GRAPHS[graph]).T
    values, vectors = np.linalg.eig(matrix * (RADIUS / matrix.diagonal().max()))
    values[abs(values) < 1e-12] = 0
    inverse = np.linalg.inv(vectors)
    return values, lambda g: np.linalg.norm(vectors * g[:, None] @ inverse, 1, axis=(1, 2))


def remainder(model, terms, count, x):
    """g(x) by case after so many steps: what f lacks of the partial sum, over nu."""
    (family, outer), steps = MODELS[model], terms.steps
    rest = outer(family.rate[:, None] * x ** family.alpha[:, None], np)
    for j in range(count):
        term = nodal(steps, round_start(steps, j), x) / denominator(steps, j, x)
        rest = rest - terms.coefficient[j][:, None] * term
    return rest / nodal(steps, count, x)


def test_the_partial_fractions_of_a_round_add_up_to_its_product():
    x, steps = np.array([0, 0.01, 0.7, 1 + 0.8j]), STEPS["in rounds"]
    for first, end in ((0, 3), (4, 6), (6, 7)):
        fractions = sum(steps.residue[j] / (x + SHIFT[j]) for j in range(first, end))
        product = nodal(steps, end, x) / nodal(steps, first, x)
        np.testing.assert_allclose(GAMMA[first:end].prod() - fractions, product, rtol=1e-12)


@each_kind_of_steps
def test_the_kernel_gives_the_modulus_of_the_nodal_function(steps):
    x = np.array([0, 1e-200, 0.7, 1 + 0.8j, -0.2 + 1e-3j])
    np.testing.assert_allclose(steps.nodal(x), abs(nodal(steps, 7, x)), rtol=1e-13)


@each_model
@each_kind_of_steps
@pytest.mark.parametrize("allowed", [1e-3, 1e-13])
def test_the_coefficients_are_divided_differences_within_their_stated_error(model, steps, allowed):
    terms = terms_of(model, steps, allowed)
    error = abs(terms.coefficient - precise_coefficients(model, steps))
    assert (error <= terms.quadrature_error + 1e-15 * abs(terms.coefficient)).all()
    assert (steps.term_size @ error < 10 * allowed).all()


def test_repeated_nodes_give_taylor_coefficients():
    steps = Steps.in_rounds(np.full(12, RADIUS), np.full(12, math.inf), np.ones(12), np.arange(12))
    terms = NewtonSeries(Diffusion(np.ones(1), np.array([3.0])), RADIUS, RADIUS).extend(steps, 1e-14)
    expected = [math.exp(-3 * RADIUS) * (-3) ** k / math.factorial(k) for k in range(12)]
    np.testing.assert_allclose(terms.coefficient[:, 0], expected, rtol=0, atol=1e-13)


def test_a_copy_is_extended_by_itself_and_as_if_all_steps_came_at_once():
    steps, series = STEPS["in rounds"], NewtonSeries(MODELS["diffusion"][0], RADIUS, NODE.min())
    series.extend(steps.before(3), 1e-13)
    other = series.copy()
    other.reach(NODE.min() / 1000)
    later = other.extend(Steps.in_rounds(NODE[3:], SHIFT[3:], GAMMA[3:], steps.last[3:] - 3), 1e-13)
    np.testing.assert_allclose(later.coefficient, precise_coefficients("diffusion", steps)[3:], atol=1e-12)
    np.testing.assert_array_equal(other.steps.last, steps.last)
    np.testing.assert_allclose(series.inverse_nodal, 1 / abs(nodal(steps, 3, series.contours.points)))


@each_model
@each_kind_of_steps
@pytest.mark.parametrize("graph", GRAPHS)
def test_the_remainder_bounds_the_norm_of_g_after_each_round(model, steps, graph):
    terms, (x, norms) = terms_of(model, steps), spectrum(graph)
    ratios = [norms(remainder(model, terms, j + 1, x)) / (terms.remainder[j] + 1e-7) for j in set(steps.last)]
    assert 0.3 < np.max(ratios) <= 1


@each_model
@pytest.mark.parametrize("graph", GRAPHS)
def test_the_factor_of_a_residual_bounds_what_an_inexact_solve_adds_to_the_result(model, graph):
    """A residual b moves the term by (M + shift)^-1 b, which enters the sum and the next v."""
    steps, (x, norms) = STEPS["in rounds"], spectrum(graph)
    terms, ratios = terms_of(model, steps), []
    for j in np.flatnonzero(np.isfinite(SHIFT)):
        later = steps.residue[j] * remainder(model, terms, steps.last[j] + 1, x)
        effect = (terms.coefficient[j][:, None] - later) / (x + SHIFT[j])
        ratios.append(norms(effect) / (terms.residual[j] + 1e-7))
    assert 0.2 < np.max(ratios) <= 1


def test_the_bound_in_the_time_domain_holds_below_alpha_one_on_a_long_one_way_ring():
    """Functions of the ring are circulant, so an inverse Fourier transform gives a column."""
    alpha, angle = np.array([0.8, 0.9, 0.99, 1.0]), 2 * np.pi * np.fft.fftfreq(8192)
    x, rate = RADIUS * (2 * np.sin(angle / 2) ** 2 + 1j * np.sin(angle)), 5000**alpha
    steps = Steps.in_rounds(np.array([1e-4]), np.array([1e-4]), np.ones(1), np.arange(1))
    series = NewtonSeries(Diffusion(alpha, rate), RADIUS, 1e-4)
    terms = series.extend(steps, 1e-13)
    f = np.exp(-rate[:, None] * x ** alpha[:, None])
    g = (f - terms.coefficient.T / (x + 1e-4)) / nodal(steps, 1, x)
    assert (abs(np.fft.ifft(g)).sum(axis=1) <= terms.remainder[0]).all()
    # It is this bound that counts, and not the integral along the line.
    assert (terms.remainder[0] < 0.9 * series.contours.integral(series.inverse_nodal))[2:].all()
