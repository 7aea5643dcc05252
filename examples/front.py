"""A population grows and spreads along a line (Fisher-KPP). How fast does its front move?"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import fracpipe

n, alphas, times = 1000, [1, 0.75, 0.5], np.linspace(0, 20, 101)
line = fracpipe.Solver(sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n)))
u = {
    alpha: line.evolve({0: 1}, alpha=alpha, t=times, reaction=lambda t, u: u * (1 - u)).u for alpha in alphas
}

figure, axes = plt.subplots(1, 4, figsize=(13, 3.5), layout="constrained")
for alpha, ax in zip(alphas, axes, strict=False):
    picture = ax.pcolormesh(np.arange(150), times, u[alpha][:, :150], vmin=0, vmax=1, cmap="Greens")
    ax.set(title=f"α = {alpha}", xlabel="node", ylabel="t")
    settled = u[alpha].sum(axis=1)
    axes[3].semilogy(times, settled, label=f"α = {alpha}")
    early, late = np.gradient(settled, times)[[30, 50]]
    print(f"alpha = {alpha}: the front's speed is {early:.1f} at t = 6, and {late:.1f} at t = 10")
figure.colorbar(picture, ax=axes[2], label="u")
axes[3].set(title="The front's place", xlabel="t", ylabel=f"sum of u, on {n} nodes")
axes[3].legend()
figure.savefig("front.png", dpi=110)
