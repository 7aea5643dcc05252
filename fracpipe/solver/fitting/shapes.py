"""Gives fitted values the form in which the observations came."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fracpipe.graph.graph import Graph
from fracpipe.graph.vectors import start
from fracpipe.linalg.arrays import Array


def shaped_as(observed: Any, fitted: Array, graph: Graph) -> Any:
    """`fitted` is by snapshot and node. This undoes `arguments.snapshots`."""
    if isinstance(observed, list | tuple) and any(hasattr(one, "keys") for one in observed):
        return [shaped_as(one, row[None], graph) for one, row in zip(observed, fitted, strict=True)]
    if isinstance(observed, Mapping):
        return {label: float(fitted[0, graph.index(label)]) for label in observed}
    if not hasattr(observed, "keys"):
        shape = observed.shape if hasattr(observed, "shape") else np.shape(observed)
        return fitted.T if shape == fitted.T.shape != fitted.shape else fitted.reshape(shape)
    import pandas as pd

    places = start(graph, pd.Series(range(len(observed)), observed.index), missing=math.nan)
    values = fitted.T[np.argsort(places)[: len(observed)]]
    if observed.ndim == 1:
        return pd.Series(values[:, 0], observed.index, name=observed.name)
    return pd.DataFrame(values, observed.index, observed.columns)
