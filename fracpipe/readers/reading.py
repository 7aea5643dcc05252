"""Reading a graph from a file of any known format."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from fracpipe.errors import warn
from fracpipe.graph.graph import Graph
from fracpipe.readers.edges import Edges, assemble
from fracpipe.readers.formats import FORMATS, SIDES, SPECIFIC_OPTIONS
from fracpipe.readers.input_file import InputFile, ReadOptions
from fracpipe.readers.node_table import describe_nodes
from fracpipe.readers.recognition import format_named, format_of
from fracpipe.readers.unpacking import open_file


@dataclass(frozen=True)
class LoadedGraph:
    """A graph, with how its file was read, the notices that this gave, and the credit in its header."""

    graph: Graph
    facts: dict[str, str]
    notices: list[str]
    credit: str


def read_graph(
    path: str | os.PathLike[str],
    *,
    directed: bool | None = None,
    weighted: bool | None = True,
    format: str | None = None,
    columns: Sequence[str | int] | None = None,
    weight: str | int | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    part: str | int | None = None,
    labels: str | None = None,
    loops: bool | None = None,
    nodes: str | os.PathLike[str] | None = None,
    repeats: str | None = None,
) -> Graph:
    """Read a graph file, compressed or not. An option that is None is worked out from the file.

    Parameters
    ----------
    path : str or path
        An edge list or an adjacency matrix as text, .xlsx or Parquet; or a file of Matrix Market, Pajek,
        GML, GraphML, GEXF, node-link or Cytoscape JSON, SIF, an adjacency list, METIS, DIMACS, GAL, MATLAB,
        NumPy or AnnData.
    directed : bool, optional
        Whether a listed edge runs one way only.
    weighted : bool, default True
        False gives every edge the weight 1.
    format : str, optional
        One of edgelist, adjacency, table (either of those two), parquet, mtx, pajek, gml, graphml, gexf,
        json, sif, adjlist, metis, dimacs, gal, mat, npz and h5ad.
    columns : pair of str or int, optional
        The source and target columns of an edge list, by name or by number from 1.
    weight : str or int, optional
        The column, attribute or array that holds the weights. An edge without that attribute is no edge.
    header : bool, optional
        Whether a table's first row names its columns.
    delimiter : str, optional
        The character between cells. A space stands for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        Of the text, such as "windows-1251".
    part : str or int, optional
        The archive member, sheet, variable, array or network to read; or the matrix of a stack, by its
        number from 1.
    labels : str, optional
        The attribute of the nodes, the array, or the column of AnnData's `obs`, that names the nodes. In a
        format without those, the column of `nodes`. For a matrix in a table, "rows" or "columns" takes that
        side's labels, and matches the other side to it by position.
    loops : bool, optional
        True counts loops in the degrees that normalize a Laplacian, and False drops them. See `Graph`.
    nodes : str or path, optional
        A file with a list of names in the matrix's order, or with a table that has a row for each node and
        its name or coordinates. Where the graph has labels of its own, the rows are matched to those.
    repeats : {"count", "once"}, optional
        Whether an edge without a weight weighs as much as it is listed, or 1. By default it weighs 1, with a
        notice if any is repeated. The weights of a repeated edge add up either way.

    Returns
    -------
    Graph
        ``adjacency[i, j]`` is the weight of the edge from ``labels[i]`` to ``labels[j]``.

    Raises
    ------
    FracpipeError
        If the file cannot be read rightly. The message has the file, the line and the cause.

    Warns
    -----
    FracpipeWarning
        If the reading is in doubt. The message names the option that settles it.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("trade.csv").write_text("from,to,tonnes\\nOslo,Riga,2.5\\nRiga,Kiel,4\\n")
    >>> graph = fracpipe.read_graph("trade.csv", weight="tonnes", directed=False)
    >>> graph.labels
    ['Oslo', 'Riga', 'Kiel']
    >>> float(graph.adjacency[graph.index("Kiel"), graph.index("Riga")])
    4.0
    """
    reading = read_graph_file(
        path,
        directed=directed,
        weighted=weighted,
        format=format,
        columns=columns,
        weight=weight,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        part=part,
        labels=labels,
        loops=loops,
        nodes=nodes,
        repeats=repeats,
    )
    for notice in reading.notices:
        warn(notice)
    return reading.graph


def read_graph_file(path: str | os.PathLike[str], **options: Any) -> LoadedGraph:
    """As `read_graph`, but the notices are returned, with all else that is known of the file."""
    chosen = ReadOptions(**{name: value for name, value in options.items() if value is not None})
    named = None if chosen.format is None else format_named(chosen.format)
    file = open_file(path, chosen)
    name = named or format_of(file)
    edges = _read(file, name)
    if edges is None:
        if file.filename.suffix.lower() in FORMATS[name].suffixes:
            file.notice(f"it was read as a table, since it does not fit the format {name}; see `format=`")
        edges = _read(file, name := "table")
    assert edges is not None
    heeded = FORMATS[name].options
    if chosen.labels in SIDES and file.facts["format"] == "adjacency":
        heeded += ("labels",)
    if chosen.nodes is not None:
        describe_nodes(file, edges, chosen.nodes, None if "labels" in heeded else chosen.labels)
        heeded += ("labels",)
    for option in SPECIFIC_OPTIONS:
        if getattr(chosen, option) is not None and option not in heeded:
            file.notice(f"`{option}=` has no effect on the format {name}")
    return LoadedGraph(assemble(file, edges), file.facts, file.notices, file.credit)


def _read(file: InputFile, name: str) -> Edges | None:
    file.facts["format"] = name
    return import_module(f"fracpipe.readers.formats.{FORMATS[name].module}").read(file)
