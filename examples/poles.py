"""Two rules of one's own for the poles, beside two of the paper's. Which needs the fewest steps?"""

import itertools

import matplotlib.pyplot as plt
import numpy as np

import fracpipe


def ends(context):
    return itertools.cycle([-context.lambda_2, -context.lambda_n])


def ladder(context):
    return itertools.cycle(-np.geomspace(context.lambda_2, context.lambda_n, 5))


roads = fracpipe.example_graph("minnesota").largest_component()
case = {"u0": {roads.labels[0]: 1}, "alpha": 0.5, "t": 10}
solution = fracpipe.diffuse(roads, **case, tol=1e-12).u

figure, ax = plt.subplots(figsize=(6.5, 3.5), layout="constrained")
methods = {"si-spectral": "si-spectral", "eds-cauchy": "eds-cauchy", "ends": ends, "ladder": ladder}
for (name, method), marker in zip(methods.items(), "os^v", strict=True):
    errors = abs(fracpipe.iterates(roads, **case, method=method, steps=30) - solution).sum(axis=1)
    ax.semilogy(range(1, len(errors) + 1), errors, marker=marker, markevery=3, label=name)
    print(f"{name}: the error is {errors[-1]:.0e} after {len(errors)} steps")
ax.set(xlabel="step", ylabel="error in the 1-norm")
ax.legend()
figure.savefig("poles.png", dpi=110)
