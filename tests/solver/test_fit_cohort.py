from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import fracpipe
from fracpipe.routes.engine import Engine
from tests import exact, made_up_fits

NODES = [f"n{k}" for k in range(49)]
GRID, START = fracpipe.Graph(exact.grid(7, 7), NODES), {"n16": 1}
ALPHAS = pd.Series([0.8, 0.55, 0.9, 0.6, 0.83, 0.48, 0.5], list("abcdefg"))
GROUPS = pd.Series(["well", "ill"] * 3 + ["ill"], ALPHAS.index)


def spread(alpha, t):
    return 1 + 9 * exact.grid_solution(np.eye(49)[16].reshape(7, 7), alpha, t).ravel()


TABLE = pd.DataFrame({subject: spread(alpha, 2) for subject, alpha in ALPHAS.items()}, NODES)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(3, 8), st.integers(3, 8))
def test_precise_subjects_give_the_intervals_of_student_and_welch(seed, first, second):
    rng = np.random.default_rng(seed)
    samples = rng.normal(0.6, 0.02, first), rng.normal(0.55, 0.04, second)
    observed = [spread(alpha, 2) for alpha in np.concatenate(samples)]
    found = fracpipe.fit_cohort(GRID, START, observed, ["a"] * first + ["b"] * second)
    for row, sample in zip(found.groups.itertuples(), samples, strict=True):
        student = scipy.stats.ttest_1samp(sample, 1, alternative="less")
        interval = scipy.stats.ttest_1samp(sample, 1).confidence_interval()
        expected = sample.mean(), *interval, sample.std(ddof=1), 2
        assert (row.alpha, row.alpha_low, row.alpha_high, row.alpha_spread, row.rate) == pytest.approx(
            expected, abs=2e-4
        )
        assert row.p_ordinary == pytest.approx(student.pvalue, rel=0.02)
    welch, row = scipy.stats.ttest_ind(*samples[::-1], equal_var=False), found.differences.iloc[0]
    assert (row.group, row.reference) == ("b", "a")
    assert (row.difference_low, row.difference_high) == pytest.approx(welch.confidence_interval(), abs=2e-4)
    assert row.p_equal == pytest.approx(welch.pvalue, rel=0.02)


@pytest.mark.parametrize(("graph", "peak", "sizes"), [("dense", 30, (18, 17)), ("connectome", 4, (4, 16))])
def test_the_interval_covers_the_difference_when_most_subjects_are_vague(graph, peak, sizes):
    laboratory, rng = made_up_fits.Laboratory(made_up_fits.GRAPHS[graph]()), np.random.default_rng(0)
    cohorts = [laboratory.cohort(rng, sizes, (0.85, 0.55), 0.08, baseline=1, peak=peak) for _ in range(20)]
    assert np.mean([(cohort.fits.alpha_error >= 0.15).mean() for cohort in cohorts]) > 0.7
    found = pd.concat(cohort.differences for cohort in cohorts)
    assert ((found.difference_low <= -0.3) & (found.difference_high >= -0.3)).mean() >= 0.9
    assert ((found.rate_ratio_low <= 2) & (found.rate_ratio_high >= 2)).mean() >= 0.9
    assert found.difference.mean() == pytest.approx(-0.3, abs=0.08)
    assert (found.difference_high - found.difference_low).median() < 0.9


def test_many_vague_subjects_tell_what_none_can_and_what_their_mean_misses():
    laboratory = made_up_fits.Laboratory(made_up_fits.GRAPHS["dense"]())
    found = laboratory.cohort(np.random.default_rng(0), (200, 200), (0.95, 0.6), 0, baseline=1, peak=30)
    assert found.groups.alpha.tolist() == pytest.approx([0.95, 0.6], abs=0.06)
    assert found.fits.alpha[found.fits.group == 0].mean() < 0.85
    assert found.differences.p_equal[0] < 1e-4


@pytest.mark.parametrize("noise", ["constant", "relative"])
def test_each_row_is_that_subjects_fit_and_all_share_one_solve(noise):
    noisy = TABLE * np.random.default_rng(0).normal(1, 0.003, TABLE.shape)
    noisy.iloc[::5, :2] = np.nan
    with patch.object(Engine, "run", autospec=True, side_effect=Engine.run) as run:
        fits = fracpipe.fit_cohort(GRID, START, noisy, noise=noise).fits
    assert run.call_count == 1
    for subject, row in fits.drop(columns=["group", "caveat"]).iterrows():
        alone = fracpipe.fit(GRID, START, noisy[subject], noise=noise)
        assert list(row) == pytest.approx([getattr(alone, name) for name in row.index], rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("observed", [TABLE, TABLE.iloc[::-1].T, TABLE.to_dict()])
def test_subjects_and_groups_go_by_label(observed):
    found = fracpipe.fit_cohort(GRID, START, observed, GROUPS[::-1])
    assert found.fits.alpha.to_dict() == pytest.approx(ALPHAS.to_dict(), abs=1e-5)
    assert found.groups.alpha.to_dict() == pytest.approx(ALPHAS.groupby(GROUPS).mean().to_dict(), abs=1e-5)
    assert list(found.groups.index) == ["ill", "well"]


def test_each_subject_may_have_a_graph_and_times_of_its_own():
    graphs = {"a": GRID, "b": fracpipe.Solver(fracpipe.Graph(4 * exact.grid(7, 7), NODES))}
    observed = {"b": [spread(0.5, 1), spread(0.5, 3)], "a": spread(0.7, 6)}
    fits = fracpipe.fit_cohort(graphs, START, observed, t={"a": 2, "b": [1, 3]}).fits
    assert fits[["alpha", "rate"]].to_numpy() == pytest.approx(np.array([[0.5, 0.5], [0.7, 3]]), rel=1e-5)


def test_with_alpha_held_the_rates_are_compared():
    rates = np.array([1, 1.2, 0.9, 2, 2.5, 2.2])
    found = fracpipe.fit_cohort(GRID, START, [spread(1, rate) for rate in rates], list("xxxyyy"), alpha=1)
    welch = scipy.stats.ttest_ind(np.log(rates[3:]), np.log(rates[:3]), equal_var=False)
    row = found.differences.iloc[0]
    assert (row.rate_ratio_low, row.rate_ratio_high) == pytest.approx(
        np.exp(welch.confidence_interval()), rel=1e-4
    )
    assert (row.difference, np.isnan(row.p_equal), list(found.groups.alpha)) == (0, True, [1, 1])


def test_a_lone_subject_has_no_interval_and_an_empty_or_ungrouped_one_does_not_count():
    with pytest.warns(fracpipe.FracpipeWarning, match="no fit for 'g'"):
        found = fracpipe.fit_cohort(GRID, START, TABLE.assign(g=np.nan), ["one", None, *["rest"] * 5])
    assert found.groups.subjects.to_dict() == {"one": 1, "rest": 4}
    assert found.groups.alpha["one"] == pytest.approx(0.8)
    assert found.groups.loc["one", ["alpha_low", "p_ordinary", "rate_high"]].isna().all()
    assert found.differences[["difference_low", "p_equal"]].isna().all(axis=None)


@pytest.mark.parametrize("alpha", [0.634, 1])
def test_equal_subjects_without_noise_give_their_alpha(alpha):
    row = fracpipe.fit_cohort(GRID, START, [spread(alpha, 2)] * 3).groups.iloc[0]
    assert (row.alpha, row.alpha_low, row.alpha_high) == pytest.approx([alpha] * 3, abs=1e-5)
    assert (row.p_ordinary < 0.05) == (alpha < 1)


@pytest.mark.parametrize(
    ("observed", "groups", "message"),
    [
        (TABLE, GROUPS[1:], "groups has no entry for 'a'"),
        (TABLE, GROUPS.reset_index(drop=True), "groups has no entry for 'a'"),
        (TABLE, ["x", "y"], "list 7"),
        (TABLE[["a", "a"]], None, "'a' twice"),
        (TABLE.a.to_numpy(), None, "call `fit`"),
        (np.ones((49, 49)), None, "as many subjects as nodes"),
        ({"a": TABLE.a, "b": [1, 2]}, None, "the subject 'b': observed has the shape"),
        (TABLE * 0, None, "an observation that is not 0"),
    ],
)
def test_what_could_be_matched_wrongly_is_refused(observed, groups, message):
    with pytest.raises(fracpipe.FracpipeError, match=message):
        fracpipe.fit_cohort(GRID, START, observed, groups)


@pytest.mark.parametrize("seed", range(3))
def test_a_plain_difference_is_found_though_the_likelihood_levels_out_at_a_small_alpha(seed):
    """With one snapshot and a baseline, the score at the least alpha says nothing, and may have any sign."""
    rng = np.random.default_rng(seed)
    grid = exact.grid(9, 9)
    start = {10: 0.5, 70: 0.5}
    alphas = np.repeat([0.9, 0.6], 5) + rng.normal(0, 0.02, 10)
    observed = 1 + 40 * fracpipe.diffuse(grid, start, alpha=alphas, t=2).u + rng.normal(0, 0.02, (10, 81))
    cohort = fracpipe.fit_cohort(grid, start, observed, ["control"] * 5 + ["patient"] * 5)
    found = cohort.differences.iloc[0]
    welch = scipy.stats.ttest_ind(cohort.fits.alpha[5:], cohort.fits.alpha[:5], equal_var=False)
    assert welch.pvalue < 1e-3
    assert found.p_equal < 0.01
    assert -0.45 < found.difference_low < found.difference_high < -0.15
