"""Whether the errors, p-values and intervals of fits mean what they say, on data with a known alpha."""

import numpy as np
import pandas as pd

from tests.made_up_fits import GRAPHS, NOISES, PEAK, Laboratory

FITS, COHORTS = 200, 200
SEVERAL_TIMES = (0.5, 1, 2)
DESIGNS = {
    "plain": {},
    "baseline": {"baseline": 1},
    "three times": {"t": SEVERAL_TIMES},
    "baseline, decay": {"t": SEVERAL_TIMES, "baseline": 1, "decay": 0.3},
}
# Where all nodes are neighbours, the usual peak would say nothing at all of alpha.
PEAKS = dict.fromkeys(GRAPHS, PEAK) | {"dense": 10 * PEAK}
# The graph, the groups' sizes and mean alphas, the spread between subjects, and the noise.
STUDIES = [
    ("dense", (18, 17), (0.85, 0.6), 0.08, "constant"),
    ("dense", (18, 17), (1, 0.7), 0, "constant"),
    ("dense", (3, 20), (0.85, 0.6), 0.08, "constant"),
    ("connectome", (18, 17), (0.8, 0.6), 0.1, "relative"),
    ("connectome", (12, 12), (0.7, 0.7), 0.1, "poisson"),
    ("directed", (3, 3), (0.6, 0.6), 0.2, "constant"),
    ("grid", (4, 9), (0.8, 0.55), 0.1, "constant"),
]


def single_fits() -> None:
    print(f"The defaults, {FITS} fits in each cell. At alpha = 0.8: the percentage that is 3 errors off,")
    print("and the median error over the true scatter. At alpha = 1: the percentage with p_ordinary < 0.05.")
    print(f"{'':20}", *(f"{design:>18}" for design in DESIGNS))
    for seed, (graph, adjacency) in enumerate(GRAPHS.items()):
        laboratory, rng = Laboratory(adjacency()), np.random.default_rng(seed)
        for noise in NOISES:
            cells = []
            for design in DESIGNS.values():
                data = {"noise": noise, "peak": PEAKS[graph], **design}
                fits, ordinary = (laboratory.fits(rng, FITS, alpha, **data) for alpha in (0.8, 1))
                misses = abs(fits.alpha - 0.8)
                ratio = fits.alpha_error.median() / np.sqrt(np.mean(misses**2))
                off, rejected = (misses > 3 * fits.alpha_error).mean(), (ordinary.p_ordinary < 0.05).mean()
                cells.append(f"{100 * off:8.1f} {ratio:4.1f} {100 * rejected:4.1f}")
            print(f"{graph:11}{noise:9}", *cells, flush=True)


def cohorts(studies: list[tuple] = STUDIES) -> None:
    print(f"{COHORTS} cohorts in each row. The percentages of vague subjects, and of intervals that cover")
    print("the difference, a group's alpha and its rate. Then the true difference, its mean estimate, and")
    print("half the median interval.")
    for graph, sizes, means, spread, noise in studies:
        laboratory, rng = Laboratory(GRAPHS[graph]()), np.random.default_rng(0)
        data = {"baseline": 1, "noise": noise, "peak": PEAKS[graph]}
        found = [laboratory.cohort(rng, sizes, means, spread, **data) for _ in range(COHORTS)]
        fits = pd.concat(one.fits for one in found)
        groups = pd.concat(one.groups for one in found)
        differences = pd.concat(one.differences for one in found)
        truth, members = means[1] - means[0], groups.index.to_numpy()
        percentages = [
            (fits.alpha_error >= 0.15).mean(),
            _coverage(differences, "difference", truth),
            _coverage(groups, "alpha", np.array(means)[members]),
            _coverage(groups, "rate", 0.7 * 2.0**members),
        ]
        margin = (differences.difference_high - differences.difference_low).median() / 2
        print(
            f"{graph:11}{noise:9}{sizes!s:9}{means!s:12}{spread:5}",
            *(f"{100 * one:5.1f}" for one in percentages),
            f"{truth:6.2f} {differences.difference.mean():6.2f} {margin:5.2f}",
            flush=True,
        )


def _coverage(table: pd.DataFrame, name: str, truth: float | np.ndarray) -> float:
    return float(((table[f"{name}_low"] <= truth) & (truth <= table[f"{name}_high"])).mean())


def main() -> None:
    print(__doc__)
    single_fits()
    cohorts()
