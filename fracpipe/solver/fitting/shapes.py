"""From observations in the forms that users hold to an array, and from fitted values back to those forms."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.graph.frames import from_xarray, has_default_labels, is_instance
from fracpipe.graph.graph import Graph, match_nodes
from fracpipe.graph.labels import times_of_columns
from fracpipe.graph.vectors import real_array, start
from fracpipe.linalg.arrays import Array


def snapshots(graph: Graph, observed: Any, t: Array) -> tuple[Array, Array]:
    """A row for each time, with NaN where a node was not observed; and the time of each row."""
    observed = from_xarray(observed)
    if isinstance(observed, list | tuple) and any(map(_has_labels_or_gaps, observed)):
        observed = [start(graph, one, "observed", missing=math.nan).ravel() for one in observed]
    if is_instance(observed, "pandas", "DataFrame"):
        observed = observed.T if _has_nodes_as_columns(observed, graph) else observed
        if not has_default_labels(observed.columns):
            t = np.array(times_of_columns(observed.columns.tolist(), t.tolist()))
    shape = (len(t), len(graph))
    if hasattr(observed, "keys"):
        values = start(graph, observed, "observed", missing=math.nan).T
    else:
        values = real_array(observed, "observed", gaps=True)
        values = values.T if values.shape == shape[::-1] != shape else values
    if np.atleast_2d(values).shape != shape:
        raise FracpipeError(
            f"observed has the shape {values.shape}, but (times, nodes) is {shape}: "
            "pass a snapshot for each time, with NaN for the nodes that were not observed"
        )
    return np.atleast_2d(values), t


def by_subject(graph: Graph, observed: Any) -> dict[Hashable, Any]:
    """Each subject's observations, in a form that `snapshots` takes. Those of an array are numbered."""
    observed = from_xarray(observed)
    if is_instance(observed, "pandas", "DataFrame"):
        observed = observed.T if _has_nodes_as_columns(observed, graph) else observed
        if observed.columns.has_duplicates:
            twice = observed.columns[observed.columns.duplicated()][0]
            raise FracpipeError(f"observed has the subject {twice!r} twice")
        return dict(observed.items())
    if isinstance(observed, Mapping):
        return dict(observed)
    if isinstance(observed, list | tuple) and any(map(_has_labels_or_gaps, observed)):
        return dict(enumerate(observed))
    values = real_array(observed, "observed", gaps=True)
    if values.ndim < 2:
        raise FracpipeError("observed must have a column for each subject; for one subject, call `fit`")
    if values.shape == (len(graph), len(graph)):
        raise FracpipeError("observed has as many subjects as nodes: pass a mapping by subject")
    return dict(enumerate(values.T if values.ndim == 2 and len(values) == len(graph) else values))


def shaped_as(observed: Any, fitted: Array, graph: Graph) -> Any:
    """`fitted` is by snapshot and node. This undoes `snapshots`."""
    if is_instance(observed, "xarray", "DataArray"):
        return observed.copy(data=np.asarray(shaped_as(from_xarray(observed), fitted, graph)))
    if isinstance(observed, list | tuple) and any(hasattr(from_xarray(one), "keys") for one in observed):
        return [shaped_as(one, row[None], graph) for one, row in zip(observed, fitted, strict=True)]
    if isinstance(observed, Mapping):
        return {label: float(fitted[0, graph.index(label)]) for label in observed}
    if not hasattr(observed, "keys"):
        shape = observed.shape if hasattr(observed, "shape") else np.shape(observed)
        return fitted.T if shape == fitted.T.shape != fitted.shape else fitted.reshape(shape)
    if observed.ndim == 2 and _has_nodes_as_columns(observed, graph):
        return shaped_as(observed.T, fitted, graph).T
    import pandas as pd

    places = start(graph, pd.Series(range(len(observed)), observed.index), missing=math.nan)
    values = fitted.T[np.argsort(places)[: len(observed)]]
    if observed.ndim == 1:
        return pd.Series(values[:, 0], observed.index, name=observed.name)
    return pd.DataFrame(values, observed.index, observed.columns)


def _has_labels_or_gaps(snapshot: Any) -> bool:
    return hasattr(from_xarray(snapshot), "keys") or type(snapshot) is np.ma.MaskedArray


def _has_nodes_as_columns(frame: Any, graph: Graph) -> bool:
    """Whether the columns name more nodes than the index does. Times may name a few by chance."""
    if has_default_labels(frame.columns) or None in match_nodes(graph, frame.columns.tolist()):
        return False
    named = len(frame) - match_nodes(graph, frame.index.tolist()).count(None)
    return len(frame) < frame.shape[1] or (len(frame) < len(graph) and named < len(frame))
