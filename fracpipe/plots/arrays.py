"""The arrays that a plot is given: their shapes, and which of many cases it shows."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fracpipe.errors import FracpipeError


def as_vector(values: ArrayLike) -> NDArray[np.float64]:
    return np.asarray(values, dtype=float).ravel()


def shaped(values: ArrayLike, name: str, **lengths: int) -> NDArray[np.float64]:
    """`values` with one axis for each of `lengths`. Axes of length 1 may be missing, as for one alpha."""
    array = np.asarray(values, dtype=float)
    shape = tuple(lengths.values())
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        raise FracpipeError(f"{name} has the shape {array.shape}, but ({', '.join(lengths)}) is {shape}")
    return array.reshape(shape)


def evenly_spaced(count: int, most: int) -> list[int]:
    """At most `most` indices below `count`, evenly spread, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
