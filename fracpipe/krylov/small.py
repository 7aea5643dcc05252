"""Functions of the small matrix H, applied to a vector c, through one decomposition H X = X T."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from fracpipe.families.family import Family
from fracpipe.families.triangular import triangular_expm1, triangular_resolvent
from fracpipe.linalg.arrays import TINY, Array

# How much larger than c its expansion in eigenvectors may be: rounding errors grow by as much.
MOST_GROWTH = 200.0
# The grid of the bound in time. A step is then at most a twelfth of the time so far.
TIMES_PER_OCTAVE = 12
# Newton's method on the eigenvectors converges quadratically, so after a correction below this size the next
# is below rounding. What it leaves undone is in H X - X T, which the bound counts.
_MOST_NEWTON_STEPS = 6
_LAST_CORRECTION = 1e-9
# Two eigenvectors correct each other only if their coupling is below this fraction of their gap.
_WEAK_COUPLING = 0.01
# A Ritz value is kept this far right of the imaginary axis, so that its flow decays. H X - X T has the move.
_LEAST_REAL_PART = 1e-24


@dataclass(frozen=True)
class Diagonal:
    """T is diagonal. `weights` is X^-1 c. Resolvent and flow answer in the columns of X."""

    eigenvalues: Array
    basis: Array
    weights: Array

    def evaluate(self, family: Family) -> Array:
        """f(H) c itself, as a row for each case."""
        return ((family(self.eigenvalues) * self.weights) @ self.basis.T).real

    def resolvent(self, points: Array) -> Array:
        """(T - s I)^-1 X^-1 c, as a column for each point s."""
        return self.weights[:, None] / (self.eigenvalues[:, None] - points)

    def flow(self, times: Array) -> Array:
        """exp(-s T) X^-1 c, as a column for each time s."""
        return self.weights[:, None] * np.exp(-self.eigenvalues[:, None] * times)

    def polished(self, matrix: Array, c: Array) -> tuple["Diagonal", Array]:
        """Itself after Newton steps on an accurate residual; and H X - X T.

        LAPACK's eigenvalues are only good to rounding of the largest one, and slow modes need more.
        """
        left = np.hstack([matrix, -self.basis])
        right = np.vstack([self.basis, np.diag(self.eigenvalues)])
        first = _accurate_product(left, right)
        defect = first
        # The corrections stay apart from what they correct, since their sums would be rounded.
        d_values = np.zeros_like(self.eigenvalues)
        d_basis = np.zeros_like(self.basis)
        for _ in range(_MOST_NEWTON_STEPS):
            coupling = np.linalg.solve(self.basis + d_basis, defect)
            d_values = d_values + np.diag(coupling)
            values = _in_right_half(self.eigenvalues + d_values)
            d_values += values - (self.eigenvalues + d_values)
            gaps = values - values[:, None]
            weak = abs(coupling) < _WEAK_COUPLING * abs(gaps)
            correction = np.divide(coupling, gaps, out=np.zeros_like(gaps), where=weak)
            d_basis += (self.basis + d_basis) @ correction
            defect = first + matrix @ d_basis - d_basis * values - self.basis * d_values
            if abs(correction).max() < _LAST_CORRECTION:
                break
        basis = self.basis + d_basis
        weights = self.weights + np.linalg.solve(basis, c - basis @ self.weights)
        return Diagonal(values, basis, weights), defect


@dataclass(frozen=True)
class Triangular:
    """T is the Schur form, for an H that is defective or nearly so."""

    triangle: Array
    basis: Array
    weights: Array

    @property
    def eigenvalues(self) -> Array:
        return np.diag(self.triangle)

    def evaluate(self, family: Family) -> Array:
        return (family.of_triangular(self.triangle, self.weights) @ self.basis.T).real

    def resolvent(self, points: Array) -> Array:
        return triangular_resolvent(self.triangle, self.weights, points)

    def flow(self, times: Array) -> Array:
        """For times from `octaves`: their steps double now and then, so squaring gives each exponential."""
        steps = np.diff(times)
        change = triangular_expm1(-steps[0] * self.triangle)
        y = [self.weights]
        for step, before in zip(steps, [steps[0], *steps], strict=False):
            if round(step / before) == 2:
                change = 2 * change + change @ change
            y.append(y[-1] + change @ y[-1])
        return np.array(y).T

    def polished(self, matrix: Array, _c: Array) -> tuple["Triangular", Array]:
        return self, matrix @ self.basis - self.basis @ self.triangle


Decomposition = Diagonal | Triangular


def decompose(
    matrix: Array, c: Array, *, symmetric: bool, stable: bool = False, growth: float = MOST_GROWTH
) -> Decomposition:
    """Use eigenvectors where they are well conditioned for c, and the Schur form otherwise.

    With `stable`, eigenvalues that have strayed left of the imaginary axis are mirrored back.
    """
    small = diagonalize(matrix, c, symmetric=symmetric, growth=growth)
    if small and stable:
        return replace(small, eigenvalues=_in_right_half(small.eigenvalues))
    if small:
        return small
    triangle, basis = scipy.linalg.rsf2csf(*scipy.linalg.schur(matrix))
    if stable:
        np.fill_diagonal(triangle, _in_right_half(np.diag(triangle)))
    return Triangular(triangle, basis, c @ basis.conj())


def diagonalize(matrix: Array, c: Array, *, symmetric: bool, growth: float = MOST_GROWTH) -> Diagonal | None:
    """None if the eigenvectors are ill conditioned for c."""
    if symmetric:
        values, basis = np.linalg.eigh(matrix)
        return Diagonal(abs(values), basis, c @ basis)
    values, basis = np.linalg.eig(matrix)
    try:
        weights = np.linalg.solve(basis, c)
    except np.linalg.LinAlgError:
        return None
    with np.errstate(over="ignore"):
        if not np.linalg.norm(weights) <= growth * np.linalg.norm(c):
            return None
    # A negative eigenvalue has only complex powers.
    if values.real.min() < 0:
        return Diagonal(values.astype(complex), basis.astype(complex), weights.astype(complex))
    # Real eigenvectors come as a view of complex ones, which BLAS cannot take.
    return Diagonal(values, np.ascontiguousarray(basis), weights)


def octaves(first: float, last: float) -> Array:
    """Times from 0 to beyond `last`: evenly spaced up to `first`, and then within each doubling."""
    count = max(1, int(np.ceil(np.log2(last / first))) + 1)
    fractions = np.arange(TIMES_PER_OCTAVE) / TIMES_PER_OCTAVE
    doublings = np.outer(2.0 ** np.arange(count), 1 + fractions)
    return first * np.concatenate([fractions, doublings.ravel()])


def _accurate_product(a: Array, b: Array) -> Array:
    """a @ b with some 20 bits more: their leading parts multiply exactly (Ozaki and others, 2012).

    Products of two numbers of 20 bits have 40, so sums of up to 2^13 of them are exact in a double's 53.
    """

    def leading(x: Array, axis: int) -> Array:
        largest = abs(x).max(axis=axis, keepdims=True)
        _, exponent = np.frexp(largest + TINY)
        unit = np.ldexp(1.0, exponent - 20)
        return np.round(x / unit) * unit

    big_a = leading(a, axis=1)
    big_b = leading(b, axis=0)
    return big_a @ big_b + (big_a @ (b - big_b) + (a - big_a) @ b)


def _in_right_half(values: Array) -> Array:
    return values - values.real + np.maximum(abs(values.real), _LEAST_REAL_PART)
