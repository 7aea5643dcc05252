"""Seeded observations with a known alpha, from a dense eigendecomposition. benchmarks/ draws more of them."""

import numpy as np

import fracpipe
from tests import exact, problems

SOURCE = 40
GRAPHS = {
    "grid": lambda: exact.grid(12, 12).toarray(),
    "directed": lambda: exact.random_graph(100, seed=0, decades=1).toarray(),
    "connectome": exact.connectome,
    "dense": lambda: problems.connectome(68, density=1),
}
PEAK = 3
# Each gives the peak a standard deviation of 0.1.
NOISES = {
    "constant": lambda rng, clean: rng.normal(clean, 0.1),
    "relative": lambda rng, clean: clean * rng.normal(1, 0.1 / PEAK, clean.shape),
    "poisson": lambda rng, clean: rng.poisson(100 * PEAK * clean.clip(0)) / (100 * PEAK),
}


class Laboratory:
    """Makes and fits subjects on one graph. At the rate 1, a third of the mass is still at the source."""

    def __init__(self, adjacency):
        self.adjacency = adjacency / adjacency[SOURCE].sum()
        self.solver = fracpipe.Solver(self.adjacency)
        eigenvalues, self._vectors = np.linalg.eig(problems.generator(self.adjacency))
        self._eigenvalues = np.where(abs(eigenvalues) > 1e-10, eigenvalues, 0)
        self._weights = np.linalg.inv(self._vectors)[:, SOURCE]

    def subjects(self, rng, alphas, *, rates=1.0, t=(1,), baseline=0, decay=0, noise="constant", peak=PEAK):
        """By subject, time and node."""
        t = np.array(t)[:, None]
        exponents = np.reshape(rates, (-1, 1, 1)) * t * self._eigenvalues ** np.reshape(alphas, (-1, 1, 1))
        u = (np.exp(-exponents - decay * t) * self._weights @ self._vectors.T).real
        return NOISES[noise](rng, baseline + peak * u / u.max(axis=(1, 2), keepdims=True))

    def fits(self, rng, count, alpha, *, t=(1,), options=None, **data):
        """Of subjects who differ only in their noise."""
        observed = self.subjects(rng, np.full(count, alpha), t=t, **data)
        return self.solver.fit_cohort({SOURCE: 1}, observed, t=t, **options or {}).fits

    def cohort(self, rng, sizes, means, spread, *, options=None, **data):
        """The second group spreads twice as fast. Subjects differ in their alphas, rates and peaks."""
        groups = np.repeat([0, 1], sizes)
        alphas = np.array(means)[groups] + spread * rng.uniform(-np.sqrt(3), np.sqrt(3), len(groups))
        rates = 0.7 * 2.0**groups * rng.lognormal(0, 0.3, len(groups))
        peaks = data.pop("peak", PEAK) * rng.lognormal(0, 0.4, (len(groups), 1, 1))
        observed = self.subjects(rng, alphas, rates=rates, peak=peaks, **data)
        return self.solver.fit_cohort({SOURCE: 1}, observed, groups, **options or {})
