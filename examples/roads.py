"""Which of Minnesota's roads matter most for the mass that gets from Minneapolis to Duluth?"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from matplotlib.collections import LineCollection

import fracpipe

roads = fracpipe.example_graph("minnesota").largest_component()
km = (roads.coordinates - [-93.27, 44.98]) * [78.6, 111.2]  # east and north of Minneapolis
places = {"Minneapolis": [0, 0], "Duluth": [92, 201]}
source, town = (roads.labels[np.hypot(*(km - place).T).argmin()] for place in places.values())

figure, axes = plt.subplots(1, 2, figsize=(9.5, 4.3), layout="constrained")
effects = {}
for ax, (alpha, t) in zip(axes, [(1, 100), (0.5, 10)], strict=True):
    found = fracpipe.gradient(roads, {source: 1}, {town: 1}, alpha=alpha, t=t)
    # A road has an entry for each direction. This is the percentage gained if it carries 1% more in both.
    effect = sp.triu(roads.adjacency * (found.weights + found.weights.T) / found.value, format="coo")
    effects[alpha] = effect
    ends = km[np.column_stack(effect.coords)]
    east, north = ends[effect.data.argmax()].mean(axis=0)
    print(
        f"alpha = {alpha}: {found.value:.2e} of the mass is in Duluth at t = {t}. The road that matters most "
        f"is {east:.0f} km east and {north:.0f} km north of Minneapolis, with {effect.max():.3f}"
    )

    ax.add_collection(LineCollection(ends, colors="0.85", linewidths=0.5))
    strength = abs(effect.data) / abs(effect.data).max()
    shown = strength > 0.01
    lines = LineCollection(ends[shown], array=effect.data[shown], linewidths=1 + 3 * strength[shown])
    lines.set(cmap="coolwarm", clim=(-effect.max(), effect.max()), capstyle="round")
    figure.colorbar(ax.add_collection(lines), label="% more mass in Duluth, for 1% more weight", shrink=0.8)
    for name, place in places.items():
        ax.annotate(name, place, xytext=(28, -22), textcoords="offset points", arrowprops={"arrowstyle": "-"})
    ax.set(title=f"α = {alpha}, t = {t}", xlim=(-110, 190), ylim=(-70, 290), aspect=1)
    ax.set(xlabel="km east", ylabel="km north")
figure.savefig("roads.png", dpi=110)
