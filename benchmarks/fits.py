"""`fit_sources` against a loop over `fit` with one `Solver`: processor time, and whether they agree."""

import time
import warnings

import numpy as np

import fracpipe
from tests import exact, problems

CASES = [
    ("connectome of 219", problems.connectome(219), None, [1], {}),
    ("connectome of 219", problems.connectome(219), None, [1], {"offset": False}),
    ("connectome of 219", problems.connectome(219), None, [1], {"noise": "relative"}),
    ("connectome of 219", problems.connectome(219), None, [1, 2, 4], {}),
    ("directed, 219", exact.random_graph(219, seed=0, decades=1), None, [1], {}),
    ("grid of 1,024", exact.grid(32, 32), None, [1], {}),
    ("grid of 10,000", exact.grid(100, 100), range(38, 43), [1], {}),
]
SOURCE = 40
_MOST_LOOPED = 20  # The loop's time is scaled up from so many sources.


def main() -> None:
    print(__doc__)
    print(f"{'graph':18} {'sources':>7} {'seconds':>8} {'loop':>8} {'ratio':>6} {'found':>6} {'gap':>8}")
    warnings.simplefilter("ignore", fracpipe.FracpipeWarning)
    fracpipe.fit_sources(exact.ring(9), np.arange(9))  # for the imports
    for name, graph, sources, t, options in CASES:
        rate = 1.5 / (graph.sum() / graph.shape[0]) ** 0.8
        clean = fracpipe.diffuse(graph, {SOURCE: 1}, alpha=0.8, t=rate * np.array(t)).u
        observed = (clean + 0.003 * options.get("offset", True)) * np.random.default_rng(0).normal(
            1, 0.05, clean.shape
        )
        began = time.process_time()
        ranked = fracpipe.fit_sources(graph, observed, sources, t=t, **options)
        seconds, solver = time.process_time() - began, fracpipe.Solver(graph)
        sample = ranked.residual.iloc[:: -(-len(ranked) // _MOST_LOOPED)]
        began = time.process_time()
        alone = [solver.fit({source: 1}, observed, t=t, **options).residual for source in sample.index]
        loop = (time.process_time() - began) * len(ranked) / len(sample)
        gap, found = abs(sample / alone - 1).max(), ranked.index[0] == SOURCE
        print(
            f"{name:18} {len(ranked):7} {seconds:8.2f} {loop:8.2f} {loop / seconds:6.1f}"
            f" {found!s:>6} {gap:8.0e}  t={t} {options or ''}"
        )
    print("The gap is the largest relative difference of the residuals.")
