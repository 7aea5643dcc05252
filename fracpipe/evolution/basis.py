"""Arnoldi's process for a linear model, whose products are inexact and get cheaper as it converges."""

import math

import numpy as np

from fracpipe.evolution.model import Model
from fracpipe.families.limit import FEW_ROUNDINGS
from fracpipe.linalg.arrays import TINY, Array
from fracpipe.linalg.work import count
from fracpipe.routes.resources import basis_vectors_that_fit

# A larger basis converges in fewer products, but has more to orthogonalize. So it is larger where the
# products are fractional, and dear. Both sizes were chosen on the graphs of `python -m benchmarks.survey`.
_MOST_VECTORS_IF_LOCAL = 32
_MOST_VECTORS_IF_FRACTIONAL = 96
# Each product may add this fraction of the error that is allowed. Most stay well below what they may.
FRACTION_OF_A_PRODUCT = 1 / 4


class Basis:
    """Orthogonal vectors for each species, beginning with its row of `first`. The later ones have the norm 1.

    The image of a vector is the combination in its column of the `hessenberg` matrix, up to an error whose
    norm is at most its `defect`. For a species that is `apart`, no image has a part along the first vector.
    """

    def __init__(self, model: Model, first: Array, apart: Array | bool = False) -> None:
        species, n = first.shape
        most = _MOST_VECTORS_IF_LOCAL if model.alpha == 1 else _MOST_VECTORS_IF_FRACTIONAL
        self.capacity = basis_vectors_that_fit(first.size, most)
        self.size = 0
        """The number of vectors that have an image. There is one further vector, the `newest`."""
        self._norms = model.norms
        self._vectors = np.empty((species, self.capacity + 1, n))
        self._vectors[:, 0] = first
        self._hessenberg = np.zeros((species, self.capacity + 1, self.capacity))
        self._defect = np.zeros((species, self.capacity))
        self._squared_lengths = np.empty((species, self.capacity + 1))
        self._squared_lengths[:, 0] = np.where(apart, math.inf, _squared_lengths(first))

    @property
    def vectors(self) -> Array:
        return self._vectors[:, : self.size + 1]

    @property
    def newest(self) -> Array:
        return self._vectors[:, self.size]

    @property
    def squared_lengths(self) -> Array:
        return self._squared_lengths[:, : self.size + 1]

    @property
    def hessenberg(self) -> Array:
        return self._hessenberg[:, : self.size + 1, : self.size]

    @property
    def defect(self) -> Array:
        return self._defect[:, : self.size]

    def extend(self, image: Array, error: Array, negligible: Array | float) -> None:
        """Take the newest vector's image, which is off by at most `error`, and find the next vector.

        A part outside the basis that is `negligible` may be mostly error, and so only adds to the defect.
        """
        k = self.size
        column = np.zeros((len(image), k + 1))
        outside = image
        # Most of an image lies along the last two vectors. With that out of the way, one pass of Gram-Schmidt
        # cancels little, and keeps the vectors orthogonal.
        for which in (slice(-2, None), slice(None)):
            vectors = self.vectors[:, which]
            along = (vectors @ outside[..., None])[..., 0] / self.squared_lengths[:, which]
            outside = outside - (along[:, None] @ vectors)[:, 0]
            column[:, which] += along
        norm = self._norms(outside)
        rounding = FEW_ROUNDINGS * (abs(column).sum(axis=1) + norm)
        is_new = norm > np.maximum(negligible, rounding)
        self._hessenberg[:, : k + 1, k] = column
        self._hessenberg[:, k + 1, k] = norm * is_new
        self._defect[:, k] = error + rounding + norm * ~is_new
        self.size += 1
        np.multiply(outside, (is_new / (norm + TINY))[:, None], out=self.newest)
        self._squared_lengths[:, self.size] = _squared_lengths(self.newest)
        count(basis_vectors=len(image), projections=k * len(image))


def _squared_lengths(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows) + TINY
