"""From the kept terms of a mass's series and of an observable's to the derivatives.

The derivative by the rate of the edge from i to j is the sum of C_ab x_b[i] (y_a[i] - y_a[j]), over all terms
x_b of the mass and y_a of the observable.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fracpipe.families.limit import FEW_ROUNDINGS
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.edges import Edges
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.norms import Norm
from fracpipe.routes.interface import parts
from fracpipe.sensitivity.coefficients import CoefficientRule
from fracpipe.sensitivity.estimate import Errors, Estimator, TermSizes
from fracpipe.series.kept import KeptSeries

# The mass's terms are combined for so many of the observable's at a time, which bounds the memory.
_TERMS_AT_ONCE = 16
# The mass's error is taken to be at most this many times as concentrated as its terms are. A margin.
_MARGIN_FOR_CONCENTRATION = 4


class Side(NamedTuple):
    """A group of masses or of observables. Each was divided by its norm before its series was summed."""

    starts: Array
    norms: Array
    series: KeptSeries

    @property
    def limit(self) -> Array:
        return self.series.vectors[0, :, : len(self.norms)]

    def term_norms(self, norm: Norm) -> Array:
        """By term and start."""
        return np.array([norm(term) for term in self.series.vectors])[:, : len(self.norms)]

    def combined(self, coefficients: Array) -> Array:
        """By row of the coefficients, node and start: the sum of the terms, without the limit."""
        terms, n, lanes = self.series.vectors.shape
        sums = coefficients @ self.series.vectors[1:].reshape(terms - 1, n * lanes)
        return sums.reshape(-1, n, lanes)[..., : len(self.norms)]


class Paired(NamedTuple):
    """What one group of starts gives, with a column or an entry for each."""

    mass_change: Array
    observable_change: Array
    alpha: Array
    t: Array
    errors: Errors


class Pairing:
    """Pairs group after group, and adds up their derivatives for the entries of a pattern."""

    def __init__(
        self, laplacian: Laplacian, pattern: sp.csr_array, rule: CoefficientRule, estimator: Estimator
    ) -> None:
        self._scale = laplacian.scale
        self._edges = Edges(pattern)
        self._rule = rule
        self._estimator = estimator
        self._sum_norm = Norm(laplacian.n, maximum=False)
        self._maximum_norm = Norm(laplacian.n, maximum=True)
        self._opening = _opening_entries(laplacian, pattern)
        self.rates = np.zeros(pattern.nnz)
        """The derivatives by the rates of L, without the pair of the two limits."""
        self.between_limits = np.zeros(pattern.nnz)
        """What that pair adds, as a multiple of f'(0)."""

    def add(self, mass: Side, observable: Side, tolerance: float) -> Paired:
        x_sums = mass.term_norms(self._sum_norm)
        x_largest = mass.term_norms(self._maximum_norm)
        y_largest = observable.term_norms(self._maximum_norm)
        sizes = x_largest.max(axis=1), y_largest.max(axis=1)
        allowed = tolerance * min(self._rule.rate, 1) * abs(mass.starts).max()
        pairs, of_mass, of_observable = self._rule(mass.series, observable.series, sizes, allowed)

        products = mass.norms * observable.norms
        y_steepest = self._add_pairs(mass, observable, pairs.values, products / self._scale)
        self._add_limits(mass, observable, products)
        x_change, by_alpha, by_t = mass.combined(of_mass.values)
        (y_change,) = observable.combined(of_observable.values)
        # If no constant was taken off f, the terms add up to the difference from the limit.
        rounding = 0.0
        if not self._rule.constant:
            x_change = x_change + (mass.limit - mass.starts)
            y_change = y_change + (observable.limit - observable.starts)
            rounding = FEW_ROUNDINGS

        peakedness = np.fmax.reduce(x_largest / x_sums, initial=1 / len(x_change))
        concentration = np.minimum(_MARGIN_FOR_CONCENTRATION * peakedness, 1)
        errors = self._estimator(
            mass.series, observable.series, TermSizes(x_largest, y_steepest, concentration)
        )
        # The errors of the coefficients themselves come on top.
        of_pairs = (y_steepest * (pairs.errors @ x_largest)).sum(axis=0)
        of_x_change, of_alpha, of_t = of_mass.errors @ x_sums[1:]
        (of_y_change,) = of_observable.errors @ y_largest[1:]
        return Paired(
            mass_change=mass.norms * x_change,
            observable_change=observable.norms * y_change,
            alpha=products * np.einsum("ij,ij->j", observable.starts, by_alpha),
            t=products * np.einsum("ij,ij->j", observable.starts, by_t),
            errors=Errors(
                rates=products / self._scale * (errors.rates + of_pairs),
                alpha=products * (errors.alpha + of_alpha),
                t=products * (errors.t + of_t),
                mass=mass.norms * (errors.mass + of_x_change + rounding),
                observable=observable.norms * (errors.observable + of_y_change + rounding),
            ),
        )

    def _add_pairs(self, mass: Side, observable: Side, pairs: Array, weights: Array) -> Array:
        """Returns the largest difference along an edge, by term of the observable and start."""
        x = mass.series.vectors
        y = observable.series.vectors
        steepest = np.zeros((len(y), len(weights)))
        if not len(self.rates):
            return steepest
        for rows in parts(len(y), _TERMS_AT_ONCE):
            partners = pairs[rows] @ x.reshape(len(x), -1)
            steepest[rows] = self._edges.add_products(partners, y[rows], weights, self.rates)
        return steepest

    def _add_limits(self, mass: Side, observable: Side, weights: Array) -> None:
        entries, sources, targets = self._opening
        drop = observable.limit[sources] - observable.limit[targets]
        # Limits that differ by no more than their errors are taken as equal.
        drop[abs(drop) <= 2 * observable.series.error_of_limit] = 0
        self.between_limits[entries] += (mass.limit[sources] * drop) @ weights


def _opening_entries(laplacian: Laplacian, pattern: sp.csr_array) -> tuple[Array, Array, Array]:
    """The entries that lead out of a closed component, with their sources and targets.

    They are no edges of the graph. On any other entry, the pair of the two limits gives 0.
    """
    sources = np.repeat(np.arange(laplacian.n), np.diff(pattern.indptr))
    component = laplacian.strong[sources]
    entries = np.flatnonzero(laplacian.closed[component] & (component != laplacian.strong[pattern.indices]))
    return entries, sources[entries], pattern.indices[entries]
