"""The comparisons that the report makes, from the table of runs."""

import math
from collections.abc import Collection

import pandas as pd

from fracpipe.experiment.rivals import OWN_SOLVER

CASE = ["graph", "alpha", "t"]
# A time that was taken only once has no spread. It ties with the least within this share plus these seconds.
TIE_SHARE = 0.25
TIE_SECONDS = 0.005


def best_runs(summary: pd.DataFrame, rivals: Collection[str] = ()) -> pd.DataFrame:
    """For each case and method: the fewest steps and seconds of its converged runs, and whether they win.

    A method that did not converge has neither. Methods that tie all win. A rival's step is whatever it
    yields, which may be a whole solution, and so `rivals` compete only by time.
    """
    converged = summary.status == "converged"
    runs = summary[[*CASE, "method"]].assign(
        steps=summary.steps_to_tolerance.astype(float).where(converged),
        seconds=summary.seconds.where(converged),
        failed=summary.status == "failed",
    )
    best = runs.groupby([*CASE, "method"], sort=False, as_index=False).min()
    timings = runs.assign(spread=summary.seconds_spread, setup_share=summary.setup_seconds / summary.seconds)
    quickest = timings[converged].sort_values("seconds").drop_duplicates([*CASE, "method"])
    best = best.merge(quickest[[*CASE, "method", "spread", "setup_share"]], how="left")
    best["counts_steps"] = ~best.method.isin(rivals)

    least = _least_of_each_case(best)
    # A method wins by time unless another is quicker by more than their two spreads.
    to_beat = best.assign(slowest=best.seconds + best.spread).groupby(CASE).slowest.transform("min")
    allowed = (to_beat + best.spread).fillna((1 + TIE_SHARE) * least.seconds + TIE_SECONDS)
    return best.assign(
        fewest=best.counts_steps & (best.steps == least.steps), fastest=best.seconds <= allowed
    )


def _least_of_each_case(best: pd.DataFrame) -> pd.DataFrame:
    """For each row, its case's fewest `steps` and least `seconds`."""
    counted = best.assign(steps=best.steps.where(best.counts_steps))
    return counted.groupby(CASE)[["steps", "seconds"]].transform("min")


def performance_ratios(best: pd.DataFrame) -> pd.DataFrame:
    """`best`, with its steps and seconds as multiples of the least in their case."""
    least = _least_of_each_case(best)
    return best.assign(steps=best.steps / least.steps, seconds=best.seconds / least.seconds)


def method_standings(best: pd.DataFrame) -> pd.DataFrame:
    """For each method, how many cases it solved and won, and its medians over those that it solved."""
    by_method = best.groupby("method", sort=False, as_index=False)
    standings = by_method.agg(
        cases=("steps", "size"),
        solved=("steps", "count"),
        fewest=("fewest", "sum"),
        fastest=("fastest", "sum"),
        steps=("steps", "median"),
        seconds=("seconds", "median"),
        setup_share=("setup_share", "median"),
    )
    competes = by_method.counts_steps.all().counts_steps
    return standings.assign(fewest=standings.fewest.astype("Int64").where(competes))


def solvers(summary: pd.DataFrame) -> dict[str, str]:
    """Each graph's inner solver, where one is recorded."""
    shared = summary[~summary.solver.isin(["", OWN_SOLVER])]
    return dict(zip(shared.graph, shared.solver, strict=True))


def leaders(standings: pd.DataFrame, column: str) -> list[str]:
    """The methods with the most wins in `column`; none if no case was won."""
    wins = standings[column].fillna(0)
    return standings.method[(wins == wins.max()) & (wins > 0)].tolist()


def desingularization_standings(summary: pd.DataFrame, rivals: Collection[str] = ()) -> pd.DataFrame:
    """For each desingularization: its converged runs, its mass drift, and its mean steps.

    Steps are compared where all but `none`, which seldom does, converged. One that missed any of those runs
    has no mean, so that giving up earns nothing. The steps of `rivals` are of another kind, and left out.
    """
    runs = summary.assign(converged=summary.status == "converged")
    runs["comparable"] = runs.converged | (runs.desingularization == "none")
    alike = runs.groupby([*CASE, "method"], sort=False)
    shared = alike.comparable.transform("all") & alike.converged.transform("any")
    shared &= ~runs.method.isin(rivals)
    runs["shared_steps"] = runs.steps_to_tolerance.astype(float).fillna(math.inf).where(shared)
    standings = runs.groupby("desingularization", sort=False, as_index=False).agg(
        runs=("converged", "size"),
        solved=("converged", "sum"),
        steps=("shared_steps", "mean"),
        median_drift=("mass_drift", "median"),
        largest_drift=("mass_drift", "max"),
    )
    return standings.assign(steps=standings.steps.where(standings.steps < math.inf))


def reference_quality(summary: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    """For each graph and kind of reference: the worst estimated error, and how many miss the tolerance."""
    cases = summary[summary.status != "failed"].drop_duplicates(CASE)
    cases = cases.assign(doubtful=~(cases.reference_error <= tolerance))
    return cases.groupby(["graph", "reference_kind"], sort=False, as_index=False).agg(
        cases=("doubtful", "size"), error=("reference_error", "max"), doubtful=("doubtful", "sum")
    )


def failures(summary: pd.DataFrame) -> pd.DataFrame:
    """The failed runs, gathered by graph and reason."""
    failed = summary[summary.status == "failed"]
    return failed.groupby(["graph", "reason"], sort=False, as_index=False).agg(
        runs=("status", "size"),
        alphas=("alpha", _distinct),
        times=("t", _distinct),
        methods=("method", _distinct),
        desingularizations=("desingularization", _distinct),
    )


def _distinct(values: pd.Series) -> tuple[object, ...]:
    return tuple(dict.fromkeys(values))
