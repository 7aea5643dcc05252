"""The least residual at each point of a grid."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracpipe.linalg.arrays import Array
from fracpipe.solver.fitting.data import Data
from fracpipe.solver.fitting.diffusions import GridRow
from fracpipe.solver.fitting.grid import Grid

# Halving from the first step, the search reaches factors of exp(16) over all snapshots, to within 0.2%.
_GROWTH_STEPS = 8 / 2.0 ** np.arange(13)
# The scan's values have about three digits. Where they differ from a constant by less, an offset would leave
# nothing of them but errors. This is that fraction, squared.
_FLAT = 1e-6


class Compressed(NamedTuple):
    """The `snapshots` that see the same nodes with the same weights, in as few coordinates as keep all
    lengths and angles. The cost of a point then does not grow with the graph.

    The last axis runs over the coordinates and the first over the fits. `terms` are by term, `data` by
    snapshot, and `constant` is the value 1 at each node.
    """

    snapshots: Array
    terms: Array
    constant: Array
    data: Array


def compress(terms: Array, data: Data, weights: Array) -> list[Compressed]:
    """`terms` are by term and node, for each fit or for all. `weights` are those of the data's values."""
    on_nodes, weighted = np.zeros((2, len(data), *data.seen.shape))
    on_nodes[:, data.seen] = weights
    weighted[:, data.seen] = weights * data.values
    alike: dict[bytes, list[int]] = {}
    for index in np.flatnonzero(data.seen.any(axis=1)).tolist():
        alike.setdefault(on_nodes[:, index].tobytes(), []).append(index)
    groups, count = [], terms.shape[-2]
    for which in map(np.array, alike.values()):
        seen, own = data.seen[which[0]], on_nodes[:, which[:1]]
        rows = np.concatenate([terms * own, own, weighted[:, which]], axis=1)
        if not seen.all():
            rows = rows.compress(seen, axis=2)
        if rows.shape[2] > 2 * rows.shape[1]:
            rows = np.ascontiguousarray(np.swapaxes(np.linalg.qr(rows.swapaxes(1, 2), mode="r"), 1, 2))
        groups.append(Compressed(which, rows[:, :count], rows[:, count], rows[:, count + 1 :]))
    return groups


@dataclass(frozen=True)
class Scan:
    """`squares` is the least weighted sum of squares by fit, alpha and time, at the best of `growths`.

    `opposed` has each fit's point that would be best with an offset and a negative scale.
    """

    grid: Grid
    squares: Array
    growths: Array
    opposed: Array

    def lowest_by_alpha(self) -> Array:
        """The best point, by fit and alpha."""
        columns = self.squares.argmin(axis=2)
        growths = np.take_along_axis(self.growths, columns[..., None], axis=2)[..., 0]
        return np.stack(np.broadcast_arrays(self.grid.alphas, self.grid.log_times[columns], growths), axis=2)


def scan(groups: list[Compressed], rows: list[GridRow], grid: Grid, data: Data, weights: Array) -> Scan:
    """`rows` has one for each of the grid's alphas."""
    least_weights = weights.min(axis=1, keepdims=True)
    products = np.stack([_products(groups, *row, least_weights) for row in rows], axis=3)
    weighted = weights * data.values
    length = np.square(weights).sum(axis=1)[:, None, None]
    total = np.square(weighted).sum(axis=1)[:, None, None]
    level = (weights * weighted).sum(axis=1)[:, None, None]

    def explained(growths: Array | None, offset: bool) -> Array:
        """The fall in the sum of squares that the best scale brings, with the sign of that scale."""
        if growths is None:
            squares, with_data, with_one = products.sum(axis=1)
        else:
            factors = np.exp(np.multiply.outer(data.time_fractions, growths))
            squares = np.einsum("k...,k...,k...->...", products[0], factors, factors)
            with_data, with_one = np.einsum("jk...,k...->j...", products[1:], factors)
        own = squares - offset * with_one**2 / length
        with_data = with_data - offset * with_one * level / length
        return np.where(own > _FLAT * squares, with_data * abs(with_data) / own, 0)

    offset = data.model.offset
    best = explained(None, offset)
    growths = np.zeros(best.shape)
    for step in _GROWTH_STEPS if data.growth else ():
        for trial in (growths - step, growths + step):
            found = explained(trial, offset)
            growths = np.where(found > best, trial, growths)
            best = np.fmax(best, found)
    squares = np.maximum(total - offset * level**2 / length - np.fmax(best, 0), 0)
    most_opposed = explained(None, True).reshape(len(best), -1).argmin(axis=1)
    row, column = np.unravel_index(most_opposed, best.shape[1:])
    opposed = np.column_stack([grid.alphas[row], grid.log_times[column], np.zeros(len(row))])
    return Scan(grid, squares, growths, opposed)


def _products(groups: list[Compressed], coefficients: Array, errors: Array, least_weights: Array) -> Array:
    """Of the values with themselves, the data and the constant: each by snapshot, fit and time."""
    times, snapshots, _ = coefficients.shape
    products = np.zeros((3, snapshots, len(groups[0].terms), times))
    for group in groups:
        for index, snapshot in enumerate(group.snapshots):
            values = coefficients[:, snapshot] @ group.terms
            products[0, snapshot] = np.einsum("stq,stq->st", values, values)
            others = np.stack([group.data[:, index], group.constant], axis=-1)
            products[1:, snapshot] = np.moveaxis(values @ others, -1, 0)
    # Any scale is allowed, which must not blow rounding errors up to the size of the data.
    return np.where(products[0].sum(axis=0) >= (least_weights * errors) ** 2, products, 0)
