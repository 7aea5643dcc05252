"""The least residual at each point of a grid, and the valleys from which a descent should start."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracpipe.linalg.arrays import Array
from fracpipe.solver.fitting.data import Data
from fracpipe.solver.fitting.diffusions import Grid

_VALLEYS_TRIED, _HIGHEST_VALLEY = 3, 3
# Halving from the first step, the search reaches factors of exp(16) over all snapshots, to within 0.2%.
_GROWTH_STEPS = 8 / 2.0 ** np.arange(13)
# The scan's values have about three digits. Where they differ from a constant by less, an offset would leave
# nothing of them but errors. This is that fraction, squared.
_FLAT = 1e-6


class Compressed(NamedTuple):
    """The `snapshots` that see the same nodes with the same weights, in as few coordinates as keep all
    lengths and angles. The cost of a point then does not grow with the graph.

    The last axis runs over the coordinates and the first over the starts. `terms` are by term, `data` by
    snapshot, and `constant` is the value 1 at each node.
    """

    snapshots: Array
    terms: Array
    constant: Array
    data: Array


def compress(terms: Array, data: Data, weights: Array) -> list[Compressed]:
    """`terms` are by start, term and node, and `weights` are those of the data's values."""
    on_nodes, weighted = np.zeros((2, *data.seen.shape))
    on_nodes[data.seen], weighted[data.seen] = weights, weights * data.values
    alike: dict[bytes, list[int]] = {}
    for index in np.flatnonzero(data.seen.any(axis=1)).tolist():
        alike.setdefault(on_nodes[index].tobytes(), []).append(index)
    groups, count = [], terms.shape[1]
    for which in map(np.array, alike.values()):
        seen, own = data.seen[which[0]], on_nodes[which[0]]
        shared = np.broadcast_to(np.vstack([own, weighted[which]]), (len(terms), 1 + len(which), len(own)))
        rows = np.concatenate([terms * own if data.power else terms, shared], axis=1)
        rows = rows if seen.all() else rows.compress(seen, axis=2)
        if rows.shape[2] > 2 * rows.shape[1]:
            rows = np.ascontiguousarray(np.swapaxes(np.linalg.qr(rows.swapaxes(1, 2), mode="r"), 1, 2))
        groups.append(Compressed(which, rows[:, :count], rows[:, count], rows[:, count + 1 :]))
    return groups


@dataclass(frozen=True)
class Scan:
    """`squares` is the least sum of squares under the `weights`, by start, alpha and time, at `growths`.

    `opposed` has each start's point that would fit best with an offset and a negative scale.
    """

    grid: Grid
    weights: Array
    squares: Array
    growths: Array
    opposed: Array

    def valleys(self) -> tuple[Array, Array]:
        """The points of each start's lowest local minima, and the start of each."""
        squares, around = self.squares, np.pad(self.squares, ((0, 0), (1, 1), (1, 1)), mode="edge")
        around = np.minimum.reduce([around[:, :-2], around[:, 1:-1], around[:, 2:]])
        around = np.minimum.reduce([around[..., :-2], around[..., 1:-1], around[..., 2:]])
        low = squares <= np.minimum(around, _HIGHEST_VALLEY**2 * squares.min(axis=(1, 2), keepdims=True))
        depths = np.where(low, squares, np.inf).reshape(len(squares), -1)
        lowest = np.argsort(depths, kind="stable")[:, :_VALLEYS_TRIED]
        starts, rank = np.nonzero(np.take_along_axis(depths, lowest, axis=1) < np.inf)
        row, column = np.unravel_index(lowest[starts, rank], squares.shape[1:])
        places = self.grid.alphas[row], self.grid.log_times[column], self.growths[starts, row, column]
        return np.column_stack(places), starts


def scan(
    groups: list[Compressed], rows: list[tuple[Array, Array]], grid: Grid, data: Data, weights: Array
) -> Scan:
    """`rows` has the coefficients and the errors for each of the grid's alphas."""
    products = np.stack([_products(groups, *row, weights.min()) for row in rows], axis=3)
    weighted = weights * data.values
    length, total, level = weights @ weights, weighted @ weighted, weights @ weighted
    spread = max(total - level**2 / length, 0)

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

    best, growths = explained(None, data.offset), np.zeros(products.shape[2:])
    for step in _GROWTH_STEPS if data.growth else ():
        for trial in (growths - step, growths + step):
            found = explained(trial, data.offset)
            best, growths = np.fmax(best, found), np.where(found > best, trial, growths)
    squares = np.maximum((spread if data.offset else total) - np.fmax(best, 0), 0)
    row, column = np.unravel_index(
        explained(None, True).reshape(len(best), -1).argmin(axis=1), best.shape[1:]
    )
    opposed = np.column_stack([grid.alphas[row], grid.log_times[column], np.zeros(len(row))])
    return Scan(grid, weights, squares, growths, opposed)


def _products(groups: list[Compressed], coefficients: Array, errors: Array, least_weight: float) -> Array:
    """Of the values with themselves, the data and the constant: each by snapshot, start and time."""
    times, snapshots, _ = coefficients.shape
    products = np.zeros((3, snapshots, len(groups[0].terms), times))
    for group in groups:
        for index, snapshot in enumerate(group.snapshots):
            values = coefficients[:, snapshot] @ group.terms
            products[0, snapshot] = np.einsum("stq,stq->st", values, values)
            others = np.stack([group.data[:, index], group.constant], axis=-1)
            products[1:, snapshot] = np.moveaxis(values @ others, -1, 0)
    # Any scale is allowed, which must not blow rounding errors up to the size of the data.
    return np.where(products[0].sum(axis=0) >= (least_weight * errors) ** 2, products, 0)
