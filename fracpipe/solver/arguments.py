"""Checks what users pass in, and turns it into arrays.

A plain number that is in range skips NumPy's checks, which take a tenth of a small solve.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph
from fracpipe.graph.vectors import real_array as real_array
from fracpipe.graph.vectors import selected_rows
from fracpipe.graph.vectors import start as start
from fracpipe.linalg.arrays import Array
from fracpipe.spelling import unknown

Start: TypeAlias = ArrayLike | Mapping[Any, float]
LaplacianKind: TypeAlias = Literal["combinatorial", "random-walk", "symmetric"]


def alphas(value: Any, name: str = "alpha") -> Array:
    if type(value) in (int, float) and 0 < value <= 1:
        return np.array(value, dtype=np.float64)
    alpha = real_array(value, name)
    return _require(alpha, (alpha > 0) & (alpha <= 1), name, "be above 0 and at most 1")


def times(value: Any, name: str = "t") -> Array:
    if type(value) in (int, float) and 0 <= value < 1e300:
        return np.array(value, dtype=np.float64)
    t = real_array(value, name)
    return _require(t, t >= 0, name, "be at least 0")


def times_or_infinity(value: Any) -> Array:
    try:
        endless = np.asarray(value, dtype=object) == math.inf
    except ValueError:
        return times(value)
    return (
        np.where(endless, math.inf, times(np.where(endless, 0, value))) if np.any(endless) else times(value)
    )


def reals(value: Any, name: str) -> Array:
    if type(value) is float and math.isfinite(value):
        return np.array(value)
    numbers = real_array(value, name)
    return _require(numbers, np.isfinite(numbers), name, "be finite")


def single(array: Array, name: str) -> float:
    if array.size != 1:
        raise FracpipeError(f"{name} must be one number, but it has {array.size}")
    return float(array.item())


def positives(value: Any, name: str) -> Array:
    numbers = real_array(value, name)
    return _require(numbers, numbers > 0, name, "be above 0")


def positive(value: Any, name: str) -> float:
    if type(value) is float and 0 < value < math.inf:
        return value
    return single(positives(value, name), name)


def damping(value: Any) -> float:
    fraction = real_array(value, "damping")
    return single(
        _require(fraction, (fraction >= 0) & (fraction < 1), "damping", "be at least 0 and below 1"),
        "damping",
    )


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise FracpipeError(f"{name} must be True or False, but it is {value!r:.80}")
    return bool(value)


def crossed(*parameters: Array) -> list[Array]:
    """Every combination, as parallel arrays. The last parameter changes fastest."""
    if all(values.size == 1 for values in parameters):
        return [values.ravel() for values in parameters]
    return [values.ravel() for values in np.meshgrid(*map(np.ravel, parameters), indexing="ij")]


def count(value: Any, name: str, *, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise FracpipeError(f"{name} must be a whole number of at least {least}, but it is {value!r}")
    return int(value)


def choice(value: Any, name: str, known: Collection[str]) -> str:
    if isinstance(value, str) and value in known:
        return value
    raise FracpipeError(unknown(name, str(value), known))


def rows(graph: Graph, nodes: Any, name: str = "nodes") -> Array:
    """The row of one node, or the rows of several or of "all". A label of the graph is always one node."""
    if isinstance(nodes, str) and nodes == "all" and nodes not in graph:
        return np.arange(len(graph))
    found = selected_rows(graph, nodes, name)
    return _require(found, found >= 0, name, "be labels")


def _require(array: Array, valid: Array, name: str, rule: str) -> Array:
    if array.size == 0:
        raise FracpipeError(f"{name} is empty")
    if np.count_nonzero(valid) < array.size:
        raise FracpipeError(
            f"{name} must {rule}, but it {'has' if array.ndim else 'is'} {array[~valid][0]:g}"
        )
    return array
