"""The fit of one subject from each of many sources, and their ranking."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fracpipe.errors import FracpipeError, warn
from fracpipe.graph.graph import Graph, labels_of
from fracpipe.linalg.arrays import Array
from fracpipe.routes.engine import Engine
from fracpipe.solver import arguments
from fracpipe.solver.fitting.assessment import RIVAL_DEVIATIONS
from fracpipe.solver.fitting.model import Model
from fracpipe.solver.fitting.search import COLUMNS, FromOneStart, by_eigenvectors, start_at
from fracpipe.solver.fitting.single import data_of
from fracpipe.solver.misses import Misses


def fit_sources(
    engine: Engine, graph: Graph, observed: Any, sources: Any, t: ArrayLike, model: Model
) -> pd.DataFrame:
    candidates = _candidates(graph, sources)
    data = data_of(graph, observed, t, model)
    if not engine.laplacian.entries:
        raise FracpipeError("a fit needs an edge")
    misses = Misses(model.tol)
    found = dict(by_eigenvectors(engine, candidates, data))
    for place, rows in enumerate(candidates):
        if place not in found:
            (found[place],) = FromOneStart(engine, start_at(rows, len(graph)), misses).search(data)[0].rows()
    names = pd.Index([_name(graph, rows) for rows in candidates], name="source", tupleize_cols=False)
    table = pd.DataFrame([found[place] for place in range(len(names))], names, list(COLUMNS))
    table = table.sort_values("residual", kind="stable")
    squares = (table.residual.to_numpy() / data.unit_of_residuals) ** 2
    margin = RIVAL_DEVIATIONS**2 * max(squares[0] / max(data.freedom, 1), model.tol**2)
    caveats = table.caveat.tolist()
    if rivals := np.count_nonzero(squares[1:] <= squares[0] + margin):
        doubt = f"the data cannot tell the source: {rivals + 1} fit them about as well"
        caveats[0] = "; ".join(filter(None, [caveats[0], doubt]))
    if misses.any:
        misses.warn()
    elif caveats[0]:
        warn(caveats[0])
    return table.assign(caveat=caveats)


def source_as_text(source: Hashable | list[Hashable]) -> str:
    """For files, whose labels are text and so are never tuples."""
    return " + ".join(map(str, source)) if isinstance(source, tuple | list) else str(source)


def _candidates(graph: Graph, sources: Any) -> list[Array]:
    """The rows of each distinct source. A tuple is several nodes too, unless it is a node's label."""

    def is_several(source: Any) -> bool:
        return isinstance(source, list) or (isinstance(source, tuple) and source not in graph)

    if sources is None:
        return list(np.arange(len(graph))[:, None])
    if isinstance(sources, Iterable) and not (isinstance(sources, str | tuple) or hasattr(sources, "dims")):
        sources = sources if hasattr(sources, "shape") else list(sources)
    if isinstance(sources, list | pd.Index | tuple) and any(map(is_several, sources)):
        found = [arguments.rows(graph, one if is_several(one) else [one], "a source") for one in sources]
    else:
        found = list(arguments.rows(graph, sources, "sources").reshape(-1, 1))
    distinct: dict[frozenset[int], Array] = {}
    for rows in found:
        distinct.setdefault(frozenset(rows.tolist()), pd.unique(rows))
    return list(distinct.values())


def _name(graph: Graph, rows: Array) -> Hashable:
    labels = tuple(labels_of(graph)[row] for row in rows.tolist())
    return labels if len(labels) > 1 else labels[0]
