"""A study's start and its other values by node: the copies of their files, and the start on a graph."""

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph
from fracpipe.readers.start import read_start
from fracpipe.study.config.model import Start, Study
from fracpipe.study.storage.files import copy_file, remove_others
from fracpipe.study.storage.layout import GraphFolder, Layout, copy_name
from fracpipe.study.storage.receipts import Stamps, stamp


def keep_start_file(folder: GraphFolder, start: Start) -> Stamps:
    """Copies the start's file, if it has one. `solve` and `compute` may both do so at once."""
    copies = []
    if not isinstance(start, str) and start.file is not None:
        copies.append(folder.start / copy_name(start.file))
        copy_file(start.file, copies[0])
    remove_others(folder.start, copies)
    return stamp(folder, copies)


def keep_argument_files(layout: Layout, study: Study) -> dict[str, Stamps]:
    """Copies the files that `compute` names, and gives their stamps by quantity."""
    stamps: dict[str, Stamps] = {quantity: {} for quantity in study.compute}
    for quantity, argument, original in study.argument_files():
        copy = layout.argument_file(quantity, argument, original)
        copy_file(original, copy)
        remove_others(copy.parent, [copy])
        stamps[quantity] |= stamp(layout, [copy])
    return stamps


def start_vector(folder: GraphFolder, start: Start, graph: Graph, *, whole: Graph) -> NDArray[np.float64]:
    """u0 on `graph`, which is `whole` or a component of it."""
    if isinstance(start, str):
        return np.full(len(graph), 1 / len(graph))
    if start.random is not None:
        masses = np.random.default_rng(start.random).random(len(graph))
        return masses / masses.sum()
    try:
        if start.file is not None:
            return read_start(folder.start / copy_name(start.file), graph, whole=whole)
        masses = np.zeros(len(graph))
        for label in (whole.labels[whole.index(node)] for node in start.nodes):
            if label not in graph:
                raise FracpipeError(
                    f"{label!r} is outside the largest strong component, on which a study runs"
                )
            masses[graph.index(label)] = 1
        return masses / masses.sum()
    except FracpipeError as error:
        raise FracpipeError(f"start: {error}") from None
