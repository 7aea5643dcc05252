"""The norm of R y, where R = M V - V H, for many small vectors y at a cost that is free of n.

docs/methods/krylov.md has the derivation.
"""

from dataclasses import dataclass

import numpy as np

from fracpipe.families.limit import FEW_ROUNDINGS
from fracpipe.krylov.arnoldi import Arnoldi
from fracpipe.krylov.small import Decomposition
from fracpipe.linalg.arrays import EPSILON, Array

# The sketch has this many rows, which an estimate adds up to fewer. They affect sharpness, and not validity.
_SKETCH_ROWS = 128
_ROWS_FOR_ESTIMATES = 8
# The exact pass takes R in chunks of this many entries, which fit in a cache, but of no fewer nodes.
_ENTRIES_PER_CHUNK = 2**15
_LEAST_CHUNK = 256
# The error allowed for an entry of a Gram matrix of unit vectors: a margin, of half a million roundings.
_GRAM_ERROR = 1e-10
# A product with M is summed in pairs of doubles. Beside its last rounding it is allowed this error, times
# the vector's norm. A cautious model, which counts only where M v nearly vanishes.
_PRODUCT_ERROR = 100 * EPSILON**2


@dataclass(frozen=True)
class ResidualNorm:
    """Bounds |R X y|, where R X y = sum over j of (matrix y)_j q_j, and each q_j has the norm 1.

    The first term counts in full. The others count in full or, if that is less, by Cauchy-Schwarz with
    `gram`, their Gram matrix, scaled to bound the norm. Rounding adds |noise * y|_2 + |defect y|_2.
    An estimate from the sketch has neither `gram` nor `defect`.
    """

    matrix: Array
    noise: Array
    gram: Array | None = None
    defect: Array | None = None

    def __call__(self, y: Array) -> Array:
        """Two rows, with a column for each of y's: the whole norm, and the fraction of rounding."""
        terms = self.matrix @ y
        squares = _squares(terms)
        rounding = np.sqrt(self.noise**2 @ _squares(y))
        if self.gram is None or self.defect is None:
            rest = np.sqrt(squares[1:].sum(axis=0))
        else:
            in_full = np.sqrt(squares[1:]).sum(axis=0)
            products = terms[1:].conj() * (self.gram @ terms[1:])
            together = abs(products.sum(axis=0).real)
            rest = np.minimum(in_full, np.sqrt(together + _GRAM_ERROR * in_full**2))
            rounding += np.sqrt(_squares(self.defect @ y).sum(axis=0))
        return np.array([np.sqrt(squares[0]) + rest + rounding, rounding])


class Residual:
    """Follows a growing basis. A random sketch of R gives estimates, and guides the one exact pass."""

    def __init__(self, arnoldi: Arnoldi) -> None:
        self._arnoldi = arnoldi
        self._measure = arnoldi.problem.laplacian.norm
        n = arnoldi.vectors.shape[1]
        self._signs = np.random.default_rng(0).integers(2, size=n, dtype=np.int8) * 2.0 - 1
        # Of each vector and of its image: sums with random signs, whose 2-norm is near its own; and its norm.
        self._summary = np.empty((2, 0, _SKETCH_ROWS + 1))

    def estimate(self, small: Decomposition) -> ResidualNorm:
        """R is nearly of rank one. Its main direction may sit on a few hubs, but the rest is spread out."""
        k = self._arnoldi.dimension
        sketch = self._sketch(k).reshape(k, -1, _ROWS_FOR_ESTIMATES).sum(axis=1)
        length = np.linalg.norm(sketch[-1]) or 1
        along = sketch @ sketch[-1] / length**2
        main = self._measure(self._arnoldi.continuation) * along
        rest = sketch - np.outer(along, sketch[-1])
        rest = rest * self._measure.stretch / _ROWS_FOR_ESTIMATES**0.5
        matrix = np.vstack([main, rest.T]) @ small.basis
        return ResidualNorm(matrix, self._noise(matrix, small))

    def certify(self, small: Decomposition, defect: Array) -> ResidualNorm:
        """A true bound. `defect` is H X - X T.

        For any orthogonal B, |R y| <= sum over j of |R b_j| |b_j . y|. The singular vectors of the
        sketch make that sharp, since they part the large directions of R from the small ones.
        """
        k = len(defect)
        stretch = self._measure.stretch
        rotation = np.linalg.svd(self._sketch(k), full_matrices=k > _SKETCH_ROWS)[0].T
        sizes, gram = self._exact_pass(rotation)
        matrix = sizes[:, None] * (rotation @ small.basis)
        scaling = stretch / np.maximum(sizes[1:], 1e-100)  # Its square must not overflow.
        gram = gram[1:, 1:] * np.outer(scaling, scaling)
        return ResidualNorm(matrix, self._noise(matrix, small), gram, stretch * defect)

    def _exact_pass(self, rotation: Array) -> tuple[Array, Array]:
        """The norms of the vectors R b, for the rows b of `rotation`, and their Gram matrix."""
        k = len(rotation)
        arnoldi = self._arnoldi
        mixed = rotation @ arnoldi.projected[:k, :k].T
        width = max(_LEAST_CHUNK, _ENTRIES_PER_CHUNK // k)
        gram = np.zeros((k, k))
        parts = []
        for first in range(0, arnoldi.vectors.shape[1], width):
            chunk = slice(first, first + width)
            part = rotation @ arnoldi.images[:k, chunk]
            part -= mixed @ arnoldi.vectors[:k, chunk]
            gram += part @ part.T
            parts.append(self._measure.of_part(part.T, chunk))
        return self._measure.of_parts(np.array(parts)), gram

    def sizes(self, k: int) -> Array:
        """The norms of the first k vectors."""
        return self._summaries()[0, :k, -1]

    def _noise(self, matrix: Array, small: Decomposition) -> Array:
        """What rounding hides from R X, by column. The errors of the products M v count as independent."""
        vectors, images = self._summaries()[:, : len(small.basis), -1]
        errors = EPSILON * images + _PRODUCT_ERROR * vectors
        of_products = np.sqrt(errors**2 @ _squares(small.basis))
        return of_products + FEW_ROUNDINGS * abs(matrix).sum(axis=0)

    def _sketch(self, k: int) -> Array:
        """The sketch of R's first k columns, as rows."""
        vectors, images = self._summaries()[:, :k, :-1]
        return images - self._arnoldi.projected[:k, :k].T @ vectors

    def _summaries(self) -> Array:
        done = self._summary.shape[1]
        if done < self._arnoldi.dimension:
            vectors = [self._summarized(v) for v in self._arnoldi.vectors[done:]]
            images = [self._summarized(v) for v in self._arnoldi.images[done:]]
            self._summary = np.concatenate([self._summary, [vectors, images]], axis=1)
        return self._summary

    def _summarized(self, v: Array) -> Array:
        signed = np.pad(v * self._signs, (0, -len(v) % _SKETCH_ROWS))
        sums = signed.reshape(-1, _SKETCH_ROWS).sum(axis=0)
        return np.append(sums, self._measure(v))


def _squares(y: Array) -> Array:
    if np.iscomplexobj(y):
        return y.real**2 + y.imag**2
    return y**2
