"""Recover alpha and the weights of four bridges from noisy snapshots, by gradient descent."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import fracpipe

# Four ring-shaped towns of 25 nodes lie in a circle. A bridge of unknown weight leads from each to the next.
ring = sp.eye_array(25, k=1) + sp.eye_array(25, k=24)
towns = sp.block_diag([ring] * 4)
near = np.arange(12, 100, 25)
far = (near + 13) % 100
starts = np.eye(100)[:, np.append(near, far)]


def graph(weights):
    one_way = towns + sp.coo_array((weights, (near, far)), shape=towns.shape)
    return fracpipe.Solver(one_way + one_way.T)


true_alpha = 0.6
true_weights = np.array([0.1, 0.3, 1.0, 2.0])
observed = graph(true_weights).diffuse(starts, alpha=true_alpha, t=2).u
observed += np.random.default_rng(0).normal(0, 1e-3, observed.shape)

# The weights are learnt by their logarithms, which keeps them positive.
alpha = 0.9
logarithms = np.log(np.full(4, 0.5))
velocity = np.zeros(5)
history = []
for _ in range(45):
    weights = np.exp(logarithms)
    solver = graph(weights)
    residual = solver.diffuse(starts, alpha=alpha, t=2).u - observed
    history.append([np.sqrt(np.mean(residual**2)), alpha, *weights])
    # With the residual as w, this is the gradient of half the sum of squares.
    found = solver.gradient(starts, residual, alpha=alpha, t=2, tol=1e-4)
    by_logarithms = weights * (found.weights[near, far] + found.weights[far, near])
    velocity = 0.7 * velocity - np.append(0.5 * found.alpha, 40 * by_logarithms)
    alpha = np.clip(alpha + velocity[0], 0.05, 1)
    logarithms += velocity[1:]
print(f"alpha = {alpha:.3f} for {true_alpha}, and weights {weights.round(2)} for {true_weights}")

misfits, alphas, *paths = np.transpose(history)
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
left.semilogy(misfits, color="black")
left.axhline(1e-3, color="black", linestyle=":")
left.set(title="Misfit, and the noise (dotted)", xlabel="step")
middle.plot(alphas, color="black")
middle.axhline(true_alpha, color="black", linestyle=":")
middle.set(title="α, and its true value", xlabel="step")
for path, weight in zip(paths, true_weights, strict=True):
    (line,) = right.semilogy(path)
    right.axhline(weight, color=line.get_color(), linestyle=":")
right.set(title="Weights, and their true values", xlabel="step")
figure.savefig("learning.png", dpi=110)
