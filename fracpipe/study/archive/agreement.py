"""Whether a rerun's numbers agree with an archive's, within what rounding on another machine can change."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracpipe.study.archive import computed_agreement as computed
from fracpipe.study.storage.results import RUN_KEY, Results

_EIGENVALUE_TOLERANCE = 1e-4
_SLACK = 10
_STEPS, _SHARE_OF_STEPS = 4, 0.1
TOLERANCES = (
    f"eigenvalues within {_EIGENVALUE_TOLERANCE:.0e}, steps within {_STEPS} or {_SHARE_OF_STEPS:.0%}, "
    f"final errors within a factor of {_SLACK}, "
    f"solutions within their two errors plus {_SLACK} times the study's tolerance; "
    f"computed vectors within their two bounds, and numbers within {computed.ERRORS_ALLOWED} times their two "
    f"errors plus {computed.RELATIVE_WITHOUT_BOUND:.0e} of their size"
)


@dataclass(frozen=True)
class Agreement:
    differences: list[str]
    runs: int
    largest_gap: float
    """The largest relative 2-norm distance between two solutions."""
    computations: int = 0
    left_out: tuple[str, ...] = ()
    """The methods that were not repeated."""


def compare(
    archived: Results, repeated: Results, *, tolerance: float, left_out: tuple[str, ...] = ()
) -> Agreement:
    """Compare every archived run and computation that did not fail. Seconds are not compared."""
    differences = list(_graph_differences(archived, repeated))
    again = {_key(row): row for row in repeated.summary.itertuples()}
    runs = [
        row for row in archived.summary.itertuples() if row.status != "failed" and row.method not in left_out
    ]
    largest_gap = 0.0
    for old in runs:
        new = again.get(_key(old))
        if new is None or new.status == "failed":
            causes = [f"the rerun gave no result: {new.reason if new else 'it is not in config.yaml'}"]
        else:
            gap = _gap(_solution(archived, old), _solution(repeated, new))
            largest_gap = max(largest_gap, gap)
            causes = list(_run_differences(old, new, gap, tolerance))
        run = f"{old.graph}, alpha {old.alpha:g}, t {old.t:g}, {old.method}, {old.desingularization}"
        differences += [f"differs: {run}: {cause}" for cause in causes]
    differences += computed.computed_differences(archived, repeated)
    return Agreement(
        differences, len(runs), largest_gap, int((archived.computations.status != "failed").sum()), left_out
    )


def _key(row: Any) -> tuple[Any, ...]:
    return tuple(getattr(row, column) for column in RUN_KEY)


def _solution(results: Results, row: Any) -> np.ndarray:
    graph, *parameters = _key(row)
    return results.run(graph, **dict(zip(RUN_KEY[1:], parameters, strict=True))).u


def _gap(old: np.ndarray, new: np.ndarray) -> float:
    if old.shape != new.shape:
        return np.inf
    if np.array_equal(old, new, equal_nan=True):
        return 0.0
    return float(np.linalg.norm(old - new) / np.linalg.norm(new))


def _graph_differences(archived: Results, repeated: Results) -> Iterator[str]:
    again = repeated.graphs.set_index("graph")
    limits = dict.fromkeys(("n", "nnz", "nnz_asymmetric"), 0.0)
    limits |= dict.fromkeys(("lambda_2", "lambda_n"), _EIGENVALUE_TOLERANCE)
    for row in archived.graphs[archived.graphs.graph.isin(again.index)].to_dict("records"):
        for column, limit in limits.items():
            old, new = row[column], again.at[row["graph"], column]
            if not np.isclose(old, new, rtol=limit, atol=0, equal_nan=True):
                yield f"differs: {row['graph']}: {column} was {old}, and is now {new}"


def _run_differences(old: Any, new: Any, gap: float, tolerance: float) -> Iterator[str]:
    # Below this, an error is as good as converged, or is the reference's own.
    floor = _SLACK * max(tolerance, new.reference_error)
    errors = np.maximum([old.final_error, new.final_error], floor)
    if gap != 0 and not gap <= floor + old.final_error + new.final_error:
        yield f"the solutions are {gap:.1e} apart"
    # Without any correction, rounding decides from step to step whether the error is small.
    if new.desingularization == "none":
        return
    # The poles of `auto` follow its solver's costs. An archive that names no solver let it choose its own.
    if new.method == "auto" and old.solver != new.solver:
        if old.status == "converged" and new.final_error > floor:
            yield f"it had converged, and its final error is now {new.final_error:.1e}"
        return
    if errors.max() > _SLACK * errors.min():
        yield f"the final error was {old.final_error:.1e}, and is now {new.final_error:.1e}"
    if old.status != new.status:
        if errors.max() > floor:
            yield f"it was {old.status}, and is now {new.status}"
    elif new.status == "converged":
        before = old.steps_to_tolerance
        now = new.steps_to_tolerance
        if abs(before - now) > max(_STEPS, _SHARE_OF_STEPS * now):
            yield f"it took {before} steps, and now takes {now}"
