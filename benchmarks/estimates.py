"""`evolve` against dense solutions of seeded random models. None may be converged and wrong.

python -m benchmarks.estimates [FIRST_SEED [COUNT [MOST_NODES]]]
"""

import sys
from collections import defaultdict

import numpy as np

from fracpipe import FracpipeError
from tests.evolution.random_models import RandomModel


def main(first=0, count=1000, most_nodes=9):
    rows = defaultdict(list)
    for seed in range(first, first + count):
        model = RandomModel(seed, most_nodes)
        try:
            found, over_estimate, over_tolerance = model.compared()
            row = [0, not found.converged.all(), over_tolerance > 1, over_estimate > 1, over_estimate]
        except FracpipeError as error:
            print(f"Seed {seed} is refused: {error}")
            row = [1, 0, 0, 0, 0]
        if any(row[1:4]):
            print(
                f"Seed {seed}, {model.kind}: its error is {over_estimate:.2g} times its estimate", flush=True
            )
        rows[model.kind].append(row)
    print("| Kind | Models | Refused | Missed | Converged and wrong | Estimate too low | Error / estimate |")
    print("|---|---|---|---|---|---|---|")
    for kind, table in rows.items():
        counts = np.sum(table, axis=0)[:4].astype(int)
        print("|", " | ".join(map(str, [kind, len(table), *counts, f"{np.max(table, axis=0)[4]:.2f}"])), "|")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
