"""Checks what users pass in, and turns it into arrays.

A plain number that is in range skips NumPy's checks, which take a tenth of a small solve.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph
from fracpipe.graph.vectors import real_array as real_array
from fracpipe.graph.vectors import selected_rows
from fracpipe.graph.vectors import start as start
from fracpipe.krylov.poles import POLE_RULES
from fracpipe.linalg.arrays import Array
from fracpipe.options import Option
from fracpipe.spelling import unknown

Start: TypeAlias = ArrayLike | Mapping[Any, float]
METHODS = (*POLE_RULES, "auto")


def alphas(value: Any) -> Array:
    if type(value) in (int, float) and 0 < value <= 1:
        return np.array(value, dtype=np.float64)
    alpha = real_array(value, "alpha")
    return _require(alpha, (alpha > 0) & (alpha <= 1), "alpha", "be above 0 and at most 1")


def one_alpha(value: Any) -> float:
    return single(alphas(value), "alpha")


def times(value: Any) -> Array:
    if type(value) in (int, float) and 0 <= value < 1e300:
        return np.array(value, dtype=np.float64)
    t = real_array(value, "t")
    return _require(t, t >= 0, "t", "be at least 0")


def times_or_infinity(value: Any) -> Array:
    try:
        endless = np.asarray(value, dtype=object) == math.inf
    except ValueError:
        return times(value)
    return (
        np.where(endless, math.inf, times(np.where(endless, 0, value))) if np.any(endless) else times(value)
    )


def reals(value: Any, name: str) -> Array:
    if type(value) in (int, float) and abs(value) < 1e300:
        return np.array(value, dtype=np.float64)
    numbers = real_array(value, name)
    return _require(numbers, np.isfinite(numbers), name, "be finite")


def single(array: Array, name: str) -> float:
    if array.size != 1:
        raise FracpipeError(f"{name} must be one number, but it has {array.size}")
    return float(array.item())


def positives(value: Any, name: str) -> Array:
    numbers = real_array(value, name)
    return _require(numbers, numbers > 0, name, "be above 0")


def option(value: Any, name: str, wanted: Option) -> Any:
    """The value as a plain bool, int, float or str. For an option that takes many, it is left as it is."""
    if wanted.kind is bool:
        return flag(value, name)
    if wanted.kind is int:
        return count(value, name, least=int(wanted.at_least or 0))
    if wanted.kind is str:
        return choice(value, name, wanted.choices) if wanted.choices else value
    if type(value) in (int, float) and abs(value) < 1e300 and wanted.allows(value):
        return value if wanted.many else float(value)
    numbers = real_array(value, name)
    _require(numbers, wanted.allows(numbers), name, f"be {wanted.limits}")
    return value if wanted.many else single(numbers, name)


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
