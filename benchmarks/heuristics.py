"""Switches off each heuristic of the solver in turn, and compares the cost of the calls' counted work.

A heuristic under which no call costs a tenth less, and none ceases to miss, should be deleted.
"""

import sys
import warnings

import numpy as np

import fracpipe
from benchmarks import ablations
from benchmarks.measure import data_folder
from tests import counting, workloads


def main(*chosen):
    warnings.simplefilter("ignore", fracpipe.FracpipeWarning)
    kinds = [kind for kind in workloads.GRAPHS if kind not in workloads.PUBLIC] + ["routers"] * bool(
        data_folder()
    )
    names = [f"{kind} {index}" for kind in kinds for index in range(3)]
    names += ["hubs, many starts", "grid, many starts", "citations, many starts"]
    # A one-way ring or path never settles, so that the longest times are beyond every route.
    names += [
        f"{graph}, {case}"
        for graph in counting.HARD_GRAPHS
        for case in counting.HARD_CASES
        if graph not in ("ring", "path") or case not in ("long", "endless")
    ]
    usual = {name: counting.cost(counting.named_call(name)) for name in names}
    print("Not converged:", [name for name in names if usual[name] == np.inf])
    print(f"{'without':<30} misses   mean  worst call")
    for heuristic in chosen or ablations.SWITCHES:
        with ablations.SWITCHES[heuristic]:
            ratios = {
                name: counting.cost(counting.named_call(name)) / usual[name]
                for name in names
                if 0 < usual[name] < np.inf
            }
        finite = [ratio for ratio in ratios.values() if ratio < np.inf]
        worst = ", ".join(f"{name} {ratios[name]:.2f}" for name in sorted(ratios, key=ratios.get)[:-3:-1])
        print(
            f"{heuristic:<30} {len(ratios) - len(finite):>6} {np.exp(np.log(finite).mean()):>6.2f}  {worst}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
