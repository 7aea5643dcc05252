"""The constants of `routes/costs.py` and of the forecasts, beside what the workloads show on this machine.

python -m benchmarks.costs [SEED]
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

import fracpipe
from benchmarks.workloads import calls, timed
from fracpipe.families.models import Diffusion
from fracpipe.linalg.work import Work
from fracpipe.routes import costs, selector
from fracpipe.routes.interface import Task
from tests import workloads

CANDIDATES = ("uniformization", "polynomial", "rational iterating", "rational factoring", "krylov iterating")
# Calls on these graphs leave nodes out, which a count does not show.
TRIMMED = (*workloads.PUBLIC, "citations", "river", "outbreak")
_MOST_SECONDS = 0.4


def forecast_and_rate(call, route):
    _, adjacency, _, options = call
    engine = fracpipe.Solver(
        adjacency, laplacian=options.get("laplacian", "combinatorial")
    )._prepared.engine()
    family = Diffusion(np.array([options["alpha"]]), np.array([options["t"]])).scaled(engine.laplacian.scale)
    with np.errstate(all="ignore"):
        return selector.ROUTES[route].forecast(
            engine.workspace, Task(family, np.array([1e-10])), 1
        ), engine.workspace.passes_per_bit


def main(seed="0"):
    warnings.simplefilter("ignore", fracpipe.FracpipeWarning)
    unit_totals, seconds, ratios = [], [], defaultdict(list)
    with threadpool_limits(1):
        for _, call in calls(int(seed), [kind for kind in workloads.GRAPHS if kind not in TRIMMED]):
            unit_costs = costs.unit_costs(call[1].shape[0], call[1].nnz, 1)
            for candidate in CANDIDATES:
                if (run := timed(call, candidate, _MOST_SECONDS)).seconds == np.inf:
                    continue
                unit_totals.append(np.multiply(run.work, unit_costs))
                seconds.append(run.seconds)
                if call[0] == "diffuse" and call[2].ndim == 1 and "factoring" not in candidate:
                    forecast, rate = forecast_and_rate(call, candidate.split()[0])
                    ratios[candidate, "products"].append(run.work.products / forecast.work.products)
                    if forecast.solves and run.work.solves:
                        ratios[candidate, "solves"].append(run.work.solves / forecast.solves)
                        ratios[candidate, "passes per bit"].append(
                            run.work.iterations / run.work.solves / forecast.bits / rate
                        )
    fractions = np.array(unit_totals) / 1e9 / np.array(seconds)[:, None]
    print(
        f"Cost over time in {len(seconds)} runs, at 5, 50 and 95%:",
        np.percentile(fractions.sum(axis=1), [5, 50, 95]).round(2),
    )
    print(
        "The factor on each unit's cost that fits the times best, and the unit's largest fraction in a run:"
    )
    for name, factor, fraction in zip(
        Work._fields, nnls(fractions, np.ones(len(fractions)))[0], fractions.max(axis=0), strict=True
    ):
        print(f"  {name:<18} {factor:>6.2f} {fraction:>6.2f}")
    print("Counts over their first forecasts, at 5, 50 and 95%:")
    for (candidate, name), found in sorted(ratios.items()):
        print(f"  {candidate:<20} {name:<15}", np.percentile(found, [5, 50, 95]).round(2))


if __name__ == "__main__":
    main(*sys.argv[1:])
