from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

import fracpipe
from fracpipe.routes.engine import Engine
from tests import exact, forcing, made_up_fits

GRID, CONNECTOME, U0 = exact.grid(12, 12), exact.connectome(), np.eye(144)[40]


def on_grid(alpha, t):
    return exact.grid_solution(U0.reshape(12, 12), alpha, t).ravel()


@pytest.mark.parametrize("route", ["dense", "rational", "polynomial", "krylov"])
def test_every_route_recovers_exact_data_in_two_solves(route):
    with forcing.only(route), patch.object(Engine, "run", autospec=True, side_effect=Engine.run) as run:
        found = fracpipe.fit(GRID * 100, U0, 7 * on_grid(0.63, 3), t=2)
    assert (found.alpha, found.rate, found.scale) == pytest.approx((0.63, 1.5 / 100**0.63, 7), rel=1e-5)
    assert not found.caveat
    assert run.call_count <= 2


@pytest.mark.parametrize(
    ("laplacian", "backward"), [("combinatorial", False), ("random-walk", True), ("symmetric", False)]
)
def test_snapshots_with_gaps_are_fitted_under_each_operator(laplacian, backward):
    adjacency, t = exact.random_graph(60, seed=2, decades=1, directed=laplacian != "symmetric"), [0, 0.5, 4]
    matrices = [exact.dense(adjacency, lambda x, s=s: np.exp(-0.8 * s * x**0.35), laplacian) for s in t]
    observed = np.array([matrix[3] if backward else matrix[:, 3] for matrix in matrices])
    observed[np.random.default_rng(0).random(observed.shape) < 0.4] = np.nan
    found = fracpipe.fit(adjacency, {3: 2}, observed, t=t, laplacian=laplacian, backward=backward)
    assert (found.alpha, found.rate, found.scale) == pytest.approx((0.35, 0.8, 0.5), rel=1e-5)


@pytest.mark.parametrize("noise", ["additive", "counts"])
def test_noisy_data_give_alpha_within_its_standard_error(noise):
    solver, clean, scores = fracpipe.Solver(GRID), 5000 * np.array([on_grid(0.6, 2), on_grid(0.6, 6)]), []
    for rng in map(np.random.default_rng, range(20)):
        observed = rng.poisson(clean) if noise == "counts" else rng.normal(clean, 5)
        found = solver.fit(U0, observed, t=[1, 3])
        assert (found.alpha, found.rate, found.scale) == pytest.approx((0.6, 2, 5000), rel=0.15)
        scores.append((found.alpha - 0.6) / found.alpha_error)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_observations_are_matched_by_label_and_the_scan_holds_their_residuals():
    graph, clean = fracpipe.Graph(GRID, [f"n{k}" for k in range(144)]), [on_grid(0.5, 1), on_grid(0.5, 2)]
    table = pd.DataFrame(np.transpose(clean), index=graph.labels).iloc[::-2]
    for observed in (table, [table[0], table[1].to_dict()]):
        found = fracpipe.fit(graph, {"n40": 1}, observed, t=[1, 2], offset=False, growth=False)
        assert found.alpha == pytest.approx(0.5)
    model = np.ravel([on_grid(found.alphas[15], found.rates[15, 40] * t)[::-2] for t in (1, 2)])
    squares = np.linalg.lstsq(model[:, None], table.to_numpy().T.ravel(), rcond=None)[1]
    assert found.residuals[15, 40] == pytest.approx(np.sqrt(squares[0]), rel=1e-3)


@pytest.mark.parametrize(
    ("adjacency", "observed", "message"),
    [
        (GRID, on_grid(1, 3), "at an end"),
        (GRID, on_grid(0.01, 1), "at an end"),
        (GRID, np.ones(144), "cannot tell"),
        (GRID, np.random.default_rng(0).normal(1, 0.1, 144), "cannot tell"),
        (GRID, U0, "cannot tell"),
        (GRID, {40: 0.5, 41: 0.1}, "cannot tell"),
        (np.ones((144, 144)), U0 + 0.01, "cannot tell"),
    ],
    ids=["ordinary", "tiny", "mixed", "noise", "unmoved", "two nodes", "clique"],
)
def test_it_says_when_alpha_is_not_to_be_trusted(adjacency, observed, message):
    with pytest.warns(fracpipe.FracpipeWarning, match=message):
        assert message in fracpipe.fit(adjacency, U0, observed).caveat


@pytest.mark.parametrize(
    ("observed", "t", "message"),
    [(U0, [1, 2], "a snapshot for each time"), (U0 * np.nan, 1, "an observation"), (U0, 0, "a time above 0")],
)
def test_data_that_cannot_be_fitted_are_refused(observed, t, message):
    with pytest.raises(fracpipe.FracpipeError, match=message):
        fracpipe.fit(GRID, U0, observed, t=t)


T = np.array([1, 2, 4])
CLEAN = 3000 * np.array([on_grid(0.8, 0.8 * t) for t in T])
NOISES = {
    "constant": lambda rng, clean: rng.normal(clean, 3),
    "relative": lambda rng, clean: clean * rng.normal(1, 0.1, clean.shape),
    "poisson": lambda rng, clean: rng.poisson(clean),
}


def changed(offset, growth):
    return offset + CLEAN * np.exp(growth * T)[:, None]


def simulated(clean, kind, count, t=T, graph=GRID, **options):
    """The fits of so many draws of the noise."""
    observed = [NOISES[kind](np.random.default_rng(k), clean) for k in range(count)]
    return fracpipe.fit_cohort(graph, {40: 1}, observed, t=t, **options).fits


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.floats(0.2, 0.95),
    st.floats(0.2, 2),
    st.floats(0, 50),
    st.floats(-0.5, 0.5),
    st.sampled_from(list(NOISES)),
)
def test_exact_data_give_back_every_parameter(alpha, rate, offset, growth, noise):
    clean = offset + 700 * np.array([np.exp(growth * t) * on_grid(alpha, rate * t) for t in T])
    observed = np.where(np.random.default_rng(0).random(clean.shape) < 0.2, np.nan, clean)
    found = fracpipe.fit(GRID, 2 * U0, observed, t=T, noise=noise)
    parameters = found.alpha, found.rate, found.scale, found.offset, found.growth
    assert parameters == pytest.approx((alpha, rate, 350, offset, growth), rel=1e-5, abs=1e-5)
    assert found.fitted == pytest.approx(clean, rel=1e-5)
    assert not found.caveat


@pytest.mark.parametrize(("noise", "power"), [("constant", 0), ("poisson", 1), ("relative", 2)])
def test_the_fit_is_the_optimum_that_scipy_finds_on_the_closed_form(noise, power):
    observed = NOISES[noise](np.random.default_rng(1), changed(30, -0.1))
    found = fracpipe.fit(GRID, U0, observed, t=T, noise=noise)

    def residuals(x):
        model = x[3] + x[2] * np.array([np.exp(x[4] * t) * on_grid(x[0], x[1] * t) for t in T])
        return ((model - observed) / found.fitted ** (power / 2)).ravel()

    best = least_squares(residuals, [0.8, 0.8, 3000, 30, -0.1], x_scale="jac").x
    assert abs(found.alpha - best[0]) < 0.1 * found.alpha_error
    assert (found.rate, found.scale, found.offset, found.growth) == pytest.approx(best[1:], rel=0.01)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(("offset", "growth"), [(0, 0), (30, -0.1)])
def test_with_the_right_options_the_error_is_the_scatter_and_caveats_are_rare(noise, offset, growth):
    fits = simulated(
        changed(offset, growth), noise, 30, offset=bool(offset), growth=bool(growth), noise=noise
    )
    assert 0.5 < fits.alpha_error.median() / np.sqrt(np.mean((fits.alpha - 0.8) ** 2)) < 2
    assert (fits.caveat != "").mean() <= 0.1


@pytest.mark.parametrize("noise", made_up_fits.NOISES)
@pytest.mark.parametrize(
    ("graph", "data"),
    [
        ("dense", {"baseline": 1}),
        ("connectome", {}),
        ("directed", {"t": (0.5, 1, 2), "baseline": 1, "decay": 0.3}),
    ],
)
def test_the_defaults_are_seldom_three_errors_off_and_those_are_not_inflated(noise, graph, data):
    laboratory = made_up_fits.Laboratory(made_up_fits.GRAPHS[graph]())
    fits = laboratory.fits(np.random.default_rng(0), 60, 0.8, noise=noise, peak=10, **data)
    assert (abs(fits.alpha - 0.8) > 3 * fits.alpha_error).mean() <= 0.05
    scatter = np.sqrt(np.mean((fits.alpha - 0.8) ** 2))
    assert fits.alpha_error.median() < 2 * scatter or scatter > 0.2


@pytest.mark.parametrize("noise", made_up_fits.NOISES)
def test_ordinary_data_are_rejected_about_once_in_twenty_and_fractional_ones_always(noise):
    laboratory, rng = made_up_fits.Laboratory(made_up_fits.GRAPHS["directed"]()), np.random.default_rng(0)
    ordinary = laboratory.fits(rng, 300, 1, noise=noise, baseline=1).p_ordinary
    assert 0.02 <= (ordinary < 0.05).mean() <= 0.08
    assert 0.4 < (ordinary == 1).mean() < 0.6
    assert laboratory.fits(rng, 10, 0.3, noise=noise, baseline=1, peak=6).p_ordinary.max() < 0.05


def test_the_p_value_is_that_of_the_rise_in_the_residual_when_alpha_is_held_at_1():
    observed = np.random.default_rng(3).normal(5 + 3000 * on_grid(0.97, 3), 1)
    free, held = fracpipe.fit(GRID, U0, observed), fracpipe.fit(GRID, U0, observed, alpha=1)
    deviations = np.sqrt(140 * (held.residual**2 / free.residual**2 - 1))
    assert deviations > 2
    assert scipy.stats.t.isf(free.p_ordinary, 140) == pytest.approx(deviations, rel=0.15)


@pytest.mark.parametrize("alpha", [0.02, 0.6, 1])
def test_a_held_alpha_gives_the_optimum_of_the_other_parameters(alpha):
    observed = np.random.default_rng(0).normal(5 + 3000 * on_grid(alpha, 2), 0.05)
    found = fracpipe.fit(GRID, U0, observed, alpha=alpha)
    best = least_squares(lambda x: x[2] + x[1] * on_grid(alpha, x[0]) - observed, [2, 3000, 5], x_scale="jac")
    assert (found.alpha, found.alpha_error, found.caveat) == (alpha, 0, "")
    assert (found.rate, found.residual) == pytest.approx((best.x[0], np.linalg.norm(best.fun)), rel=1e-3)
    assert np.isnan(found.p_ordinary)
    assert fracpipe.fit_sources(GRID, observed, [39, 40], alpha=alpha).rate[40] == pytest.approx(
        found.rate, rel=1e-3
    )


def test_terms_that_are_declined_are_0_and_one_time_has_no_growth():
    declined = fracpipe.fit(GRID, U0, changed(30, -0.1), t=T, offset=False, growth=False)
    assert (declined.offset, declined.growth) == (0, 0)
    assert fracpipe.fit(GRID, U0, changed(30, -0.1)[[0, 0]], t=[1, 1]).growth == 0


def on_connectome(alpha, times):
    return np.array([exact.dense(CONNECTOME, lambda x, t=t: np.exp(-t * x**alpha))[:, 40] for t in times])


@pytest.mark.parametrize("growth", [0, -0.1])
def test_relative_noise_that_misleads_least_squares_does_not_hide_its_error(growth):
    clean = 3000 * on_connectome(0.86, T / 5) * np.exp(growth * T)[:, None]
    fits = simulated(clean, "relative", 40, graph=CONNECTOME)
    assert (abs(fits.alpha - 0.86) > 3 * fits.alpha_error).mean() <= 0.05


def test_with_an_offset_the_scan_holds_the_residuals_of_nearly_mixed_states_too():
    observed = 1 + 30 * on_connectome(0.86, [4])[0]
    found = fracpipe.fit(CONNECTOME, {40: 1}, observed)
    columns = np.flatnonzero(found.residuals[3] < found.residuals.max())[-3:]
    models = on_connectome(found.alphas[3], found.rates[3, columns])
    squares = [np.polyfit(model - model.mean(), observed, 1, full=True)[1][0] for model in models]
    assert found.residuals[3, columns] == pytest.approx(np.sqrt(squares), rel=0.03)


@pytest.mark.parametrize(("level", "offset"), [(0, False), (1000, False), (1000, True)])
def test_it_says_when_the_data_fall_as_the_model_rises(level, offset):
    observed = np.random.default_rng(0).normal(level - CLEAN[0], 3)
    with pytest.warns(fracpipe.FracpipeWarning, match="the data fall where the model rises"):
        fracpipe.fit(GRID, U0, observed, offset=offset)


def test_fitted_values_take_the_form_of_the_observations():
    graph = fracpipe.Graph(GRID, [f"n{k}" for k in range(144)])
    solver, table = fracpipe.Solver(graph), pd.DataFrame(CLEAN.T, graph.labels, T).sample(50, random_state=0)
    pd.testing.assert_frame_equal(solver.fit(U0, table, t=T).fitted, table)
    series, mapping = solver.fit(U0, [table[1], table[2].to_dict()], t=T[:2]).fitted
    pd.testing.assert_series_equal(series, table[1])
    assert mapping == pytest.approx(table[2].to_dict())
    for observed, t in [(CLEAN.T, T), (CLEAN[0], 1), (CLEAN[:1], 1)]:
        assert solver.fit(U0, observed, t=t).fitted == pytest.approx(observed, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"growth": True}, "two or more times"),
        ({"alpha": 1.5}, "at most 1"),
        ({"alpha": [0.5, 1]}, "one number"),
        ({"noise": "poison"}, "poisson"),
        ({"offset": 1.5}, "True or False"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(fracpipe.FracpipeError, match=message):
        fracpipe.fit(GRID, U0, CLEAN[0], **options)


def test_labelled_observations_go_by_their_nodes_and_their_times():
    ring = fracpipe.Graph(fracpipe.example_graph("ring").adjacency, [f"n{node}" for node in range(200)])
    u = fracpipe.diffuse(ring, {"n0": 1}, alpha=0.6, t=[2, 9]).u
    frame = pd.DataFrame(u.T, ring.labels, [2, 9]).iloc[::-1, ::-1]
    for observed in (frame, frame.T, xr.DataArray(frame.T, dims=["t", "node"])):
        found = fracpipe.fit(ring, {"n0": 1}, observed, t=[2, 9])
        assert (found.alpha, found.rate) == pytest.approx((0.6, 1), rel=1e-4)
        assert type(found.fitted) is type(observed)
        np.testing.assert_allclose(found.fitted, observed, atol=1e-6)
