"""The directions in which a solution has moved. The spread is applied once to each, and then remembered."""

import numpy as np

from fracpipe.evolution.spread import Spread, node_by_node
from fracpipe.linalg.arrays import Array, groups
from fracpipe.routes.resources import basis_vectors_that_fit

# A step's dense work grows with the square of the basis, and a smaller one forgets more products. By whether
# those are fractional, and so dear. Both were chosen on `python -m benchmarks.models`.
_MOST_VECTORS = {True: 160, False: 56}
# A Gram matrix resolves lengths down to about this share of the largest.
_RESOLUTION = 1e-7


class Subspace:
    """Orthonormal `vectors`, which are flattened states, and their `images` under the spread.

    `projected` is the model's whole linear part in this basis, with the losses of the last `linearize`.
    """

    def __init__(self, spread: Spread) -> None:
        self.spread, self._shape = spread, spread.model.decay.shape
        length = spread.model.decay.size
        self.capacity = basis_vectors_that_fit(length, _MOST_VECTORS[spread.model.alpha < 1])
        self._rows, self.size = np.empty((2, min(self.capacity, length), length)), 0
        self._of_spread, self._of_losses = np.empty((2, self.capacity, self.capacity))
        self._has_shrunk = False
        self._losses = np.zeros((len(spread.model.decay), *self._shape))

    @property
    def vectors(self) -> Array:
        return self._rows[0, : self.size]

    @property
    def images(self) -> Array:
        return self._rows[1, : self.size]

    @property
    def projected(self) -> Array:
        return self._of_spread[: self.size, : self.size] + self._of_losses[: self.size, : self.size]

    def linearize(self, losses: Array) -> None:
        if not np.array_equal(losses, self._losses):
            self._losses = losses
            self._of_losses[: self.size, : self.size] = self.vectors @ self._lost(losses, self.vectors).T

    def extend(self, directions: Array) -> bool:
        """By what is new in these rows. Returns whether anything was."""
        new, old = directions / np.linalg.norm(directions, axis=1)[:, None], self.size
        # Gram-Schmidt twice. What the second pass shortens much was only rounding.
        for shortest in (_RESOLUTION, 0.5):
            new = principal_directions(new - (new @ self.vectors.T) @ self.vectors)
            lengths = np.linalg.norm(new, axis=1)
            new = new[lengths > shortest] / lengths[lengths > shortest, None]
        if not len(new := new[: self._rows.shape[1] - old]):
            return False
        images = self._spread_of(new)
        self.size += len(new)
        self.vectors[old:], self.images[old:] = new, images
        known, added = slice(self.size), slice(old, self.size)
        lost, lost_backward = self._lost(self._losses, new), self._lost(self._losses.swapaxes(0, 1), new)
        products = np.split(np.vstack([self.images[old:], lost, lost_backward]) @ self.vectors.T, 3)
        self._of_spread[known, added], self._of_spread[added, known] = products[0].T, new @ self.images.T
        self._of_losses[known, added], self._of_losses[added, known] = products[1].T, products[2]
        return True

    def renew(self, spread: Spread) -> None:
        """For another run, whose spread may be more accurate.

        Directions from only the end of a run would put errors ahead of a front, where they grow. So the basis
        is kept only if it is whole, and if its products were dear.
        """
        if self._has_shrunk or spread.model.alpha == 1:
            self.size, self._has_shrunk = 0, False
        if spread is self.spread:
            return
        self.spread = spread
        for group in groups(self.size):
            self.images[group] = self._spread_of(self.vectors[group])
        self._of_spread[: self.size, : self.size] = self.vectors @ self.images.T

    def shrink(self, coefficients: Array) -> Array:
        """To the span of these combinations. Returns the matrix that takes old coefficients to new ones."""
        rotation, old = np.linalg.qr(coefficients.T)[0], slice(self.size)
        self.size, self._has_shrunk = rotation.shape[1], True
        self._rows[:, : self.size] = rotation.T @ self._rows[:, old]
        for matrix in (self._of_spread, self._of_losses):
            matrix[: self.size, : self.size] = rotation.T @ matrix[old, old] @ rotation
        return rotation

    def _spread_of(self, rows: Array) -> Array:
        images = self.spread(rows.reshape(-1, *self._shape))
        images[..., self.spread.model.held] = 0
        return images.reshape(rows.shape)

    def _lost(self, losses: Array, rows: Array) -> Array:
        return node_by_node(losses, rows.reshape(-1, *self._shape)).reshape(rows.shape)


def principal_directions(rows: Array) -> Array:
    """Orthogonal combinations of the rows, each as long as its singular value. The longest comes first."""
    return np.linalg.eigh(rows @ rows.T)[1].T[::-1] @ rows
