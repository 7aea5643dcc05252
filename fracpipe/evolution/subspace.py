"""The directions in which a solution has moved. The diffusion is applied once to each, and then remembered.

Each direction lies in one species. So the basis suits species of any sizes, and a fast species' equation is
projected on its own, which keeps stiff kinetics stable.
"""

from itertools import product

import numpy as np

from fracpipe.evolution.diffusion import DiffusionOperator
from fracpipe.linalg.arrays import TINY, Array, groups
from fracpipe.routes.resources import basis_vectors_that_fit

# A step's dense work grows with the square of the basis, and a smaller basis forgets more products. So it is
# larger where those are fractional, and dear. Both sizes were chosen on `python -m benchmarks.models`.
_MOST_VECTORS_IF_FRACTIONAL = 160
_MOST_VECTORS_IF_LOCAL = 56
# With several species, each gets fewer by this power of their number, but room for a few steps' directions.
_CROWDING = 0.6
_FEWEST_VECTORS = 42
# A Gram matrix resolves lengths down to about this fraction of the largest.
_RESOLUTION = 1e-7


class Subspace:
    """Orthonormal vectors for each species, and their images under the diffusion.

    Coefficients stand in the order in which their vectors were added. A *row* is a flattened state with each
    species in its own unit, so that a small one counts as much as a large one. The unit 0 leaves one out.
    """

    _of_diffusion: Array
    _of_losses: Array

    def __init__(self, diffusion: DiffusionOperator) -> None:
        self.diffusion = diffusion
        self._shape = diffusion.model.decay.shape
        species, n = self._shape
        for_one = _MOST_VECTORS_IF_FRACTIONAL if diffusion.model.alpha < 1 else _MOST_VECTORS_IF_LOCAL
        most = max(int(for_one / species**_CROWDING), _FEWEST_VECTORS)
        self._capacity = min(basis_vectors_that_fit(species * n, most), n)
        self._vectors, self._images = np.empty((2, species, self._capacity, n))
        self._losses = np.zeros((species, species, n))
        self._units = np.ones(species)
        self._reciprocals = np.ones(species)
        self._clear()

    @property
    def size(self) -> int:
        return len(self._owner)

    @property
    def projected(self) -> Array:
        """The model's whole linear part in this basis, with the losses of the last `linearize`."""
        losses = self._of_losses * self._units[self._owner] * self._reciprocals[self._owner, None]
        return self._of_diffusion + losses

    def rows(self, states: Array) -> Array:
        """The rows that stand for these states of the model."""
        scaled = states if self._in_own_units else states * self._reciprocals[:, None]
        return scaled.reshape(*states.shape[:-2], self._shape[0] * self._shape[1])

    def states(self, rows: Array) -> Array:
        """The states of the model that these rows stand for."""
        states = rows.reshape(*rows.shape[:-1], *self._shape)
        return states if self._in_own_units else states * self._units[:, None]

    def combined(self, coefficients: Array, *, images: bool = False) -> Array:
        """The rows that have these coefficients, or their images."""
        rows = np.empty((*coefficients.shape[:-1], *self._shape))
        vectors = self._images if images else self._vectors
        for species, own in enumerate(self._places):
            np.matmul(coefficients[..., own], vectors[species, : len(own)], out=rows[..., species, :])
        return rows.reshape(*coefficients.shape[:-1], -1)

    def coefficients(self, rows: Array, first: int = 0) -> Array:
        """The coefficients of the rows' parts within the basis, from its vector `first` on."""
        rows = rows.reshape(*rows.shape[:-1], *self._shape)
        found = np.empty((*rows.shape[:-2], self.size))
        for species, own in enumerate(self._places):
            part = slice(own.searchsorted(first), len(own))
            found[..., own[part]] = rows[..., species, :] @ self._vectors[species, part].T
        return found[..., first:]

    def change_units(self, units: Array) -> Array:
        """Give each species a new unit. Returns the factors that take old coefficients to new ones."""
        old = self._units
        self._units = np.where(units > 0, np.maximum(units, TINY), 0)
        self._reciprocals = np.where(units > 0, 1 / self._units, 0)
        return (old * self._reciprocals)[self._owner]

    def linearize(self, losses: Array) -> Array:
        """Takes the model's losses, and returns them in the units of the rows."""
        if not np.array_equal(losses, self._losses):
            self._losses = losses
            self._project_losses(0)
        return losses * self._units[:, None] * self._reciprocals[:, None, None]

    def extend(self, rows: Array, shortest: float) -> bool:
        """Add what is new in these rows, down to the norm `shortest`. Returns whether anything was."""
        parts = rows.reshape(-1, *self._shape).swapaxes(0, 1)
        new = [self._new_in(species, part, shortest) for species, part in enumerate(parts)]
        counts = [len(vectors) for vectors in new]
        if not any(counts):
            return False
        block = np.zeros((max(counts), *self._shape))
        for species, vectors in enumerate(new):
            block[: len(vectors), species] = vectors
        images = self._diffusion_of(block)
        first = self.size
        for species, vectors in enumerate(new):
            used = len(self._places[species])
            room = slice(used, used + len(vectors))
            self._vectors[species, room] = vectors
            self._images[species, room] = images[: len(vectors), species]
        self._set_owners(np.append(self._owner, np.repeat(range(len(new)), counts)))
        self._of_diffusion = np.pad(self._of_diffusion, (0, self.size - first))
        self._of_losses = np.pad(self._of_losses, (0, self.size - first))
        self._project_diffusion(first)
        self._project_losses(first)
        return True

    def make_room(self, count: int, coefficients: Array) -> Array:
        """Make room for `count` more vectors in each species.

        A species that is too full keeps only the span of the combinations with these `coefficients`. Returns
        their coefficients in the new basis.
        """
        full = [self._capacity < min(len(own) + count, self._shape[1]) for own in self._places]
        if not any(full):
            return coefficients
        columns = []
        for species, own in enumerate(self._places):
            rotation = np.eye(len(own))
            if full[species]:
                rotation = np.linalg.qr(coefficients[:, own].T)[0]
                for rows in (self._vectors[species], self._images[species]):
                    rows[: rotation.shape[1]] = rotation.T @ rows[: len(own)]
            columns.append(np.eye(self.size)[:, own] @ rotation)
        rotation = np.hstack(columns)
        self._set_owners(np.repeat(range(len(full)), [part.shape[1] for part in columns]))
        self._of_diffusion = rotation.T @ self._of_diffusion @ rotation
        self._of_losses = rotation.T @ self._of_losses @ rotation
        self._has_shrunk = True
        return coefficients @ rotation

    def renew(self, diffusion: DiffusionOperator) -> None:
        """Get ready for another run, whose diffusion may be more accurate.

        Directions from only the end of a run would put errors ahead of a front, where they grow. So the basis
        is kept only if it is whole, and if its products were dear.
        """
        if self._has_shrunk or diffusion.model.alpha == 1:
            self._clear()
        if diffusion is self.diffusion:
            return
        self.diffusion = diffusion
        counts = np.array(list(map(len, self._places)))
        for group in groups(counts.max()):
            in_use = np.arange(group.start, group.stop)[:, None, None] < counts[:, None]
            block = np.where(in_use, self._vectors[:, group].swapaxes(0, 1), 0)
            self._images[:, group] = self._diffusion_of(block).swapaxes(0, 1)
        self._project_diffusion(0)

    @property
    def _in_own_units(self) -> bool:
        return len(self._units) == 1 and self._units[0] == 1

    def _clear(self) -> None:
        self._set_owners(np.zeros(0, dtype=int))
        self._of_diffusion, self._of_losses = np.zeros((2, 0, 0))
        self._has_shrunk = False

    def _set_owners(self, owner: Array) -> None:
        """`owner` has each vector's species, in the order of the coefficients. `_places` is its inverse."""
        self._owner = owner
        self._places = [np.flatnonzero(owner == species) for species in range(self._shape[0])]

    def _new_in(self, species: int, rows: Array, shortest: float) -> Array:
        """Orthonormal vectors for one species' parts of the rows."""
        known = self._vectors[species, : len(self._places[species])]
        new = principal_directions(rows)
        new = new[self.diffusion.model.norms(new) > shortest]
        new /= np.linalg.norm(new, axis=1)[:, None]
        # Gram-Schmidt twice. What the second pass shortens much was only rounding.
        for least in (_RESOLUTION, 0.5):
            new = principal_directions(new - (new @ known.T) @ known)
            lengths = np.linalg.norm(new, axis=1)
            new = new[lengths > least] / lengths[lengths > least, None]
        return new[: self._capacity - len(known)]

    def _diffusion_of(self, states: Array) -> Array:
        images = self.diffusion(states)
        images[..., self.diffusion.model.held] = 0
        return images

    def _project_diffusion(self, first: int) -> None:
        """Fill in the projected diffusion's rows and columns for the vectors from `first` on."""
        for own, vectors, images in zip(self._places, self._vectors, self._images, strict=True):
            old = own.searchsorted(first)
            count = len(own)
            self._of_diffusion[own[:, None], own[old:]] = vectors[:count] @ images[old:count].T
            self._of_diffusion[own[old:, None], own[:old]] = vectors[old:count] @ images[:old].T

    def _project_losses(self, first: int) -> None:
        """The same for the losses, which have a block for each pair of species."""
        for (i, rows), (j, columns) in product(enumerate(self._places), repeat=2):
            losses = self._losses[i, j]
            if not losses.any():
                self._of_losses[rows[:, None], columns] = 0
                continue
            left = self._vectors[i, : len(rows)]
            right = self._vectors[j, : len(columns)]
            row = rows.searchsorted(first)
            column = columns.searchsorted(first)
            new_columns = left @ (losses * right[column:]).T
            self._of_losses[rows[:, None], columns[column:]] = new_columns
            if column:
                # A species' own block is symmetric, which saves a pass over its vectors.
                new_rows = new_columns[:row].T if i == j else (losses * left[row:]) @ right[:column].T
                self._of_losses[rows[row:, None], columns[:column]] = new_rows


def principal_directions(rows: Array) -> Array:
    """Orthogonal combinations of the rows, each as long as its singular value. The longest comes first."""
    eigenvectors = np.linalg.eigh(rows @ rows.T)[1]
    return eigenvectors.T[::-1] @ rows
