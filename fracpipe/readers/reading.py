"""The public function that reads a graph from a file of any known format."""

import os
from collections.abc import Sequence

from fracpipe.errors import warn
from fracpipe.graph.graph import Graph
from fracpipe.readers.loading import read_graph_file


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
        GML, GraphML, GEXF, node-link or Cytoscape JSON, SIF, an adjacency list, METIS, DIMACS, GAL, GWT,
        MATLAB, NumPy or AnnData.
    directed : bool, optional
        Whether a listed edge runs one way only. It is needed if the file does not say so, and almost no edge
        has its reverse.
    weighted : bool, default True
        False gives every edge the weight 1.
    format : str, optional
        One of edgelist, adjacency, table (either of those two), parquet, mtx, pajek, gml, graphml, gexf,
        json, sif, adjlist, metis, dimacs, gal, gwt, mat, npz and h5ad.
    columns : pair of str or int, optional
        The source and target columns of an edge list, by name or by number from 1.
    weight : str or int, optional
        The column, attribute or array that holds the weights. It is needed unless the format or its name
        makes it a strength or a count. An edge without that attribute is no edge.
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
        side's labels, and matches the other side to it by position. For a table, "exact" takes every label
        as it is written, even if it looks like a slip, a comment or a total; and "merged" joins labels that
        differ only in their case or in a final point.
    loops : bool, default True
        Whether loops count in the degrees that normalize a Laplacian. See `Graph`.
    nodes : str or path, optional
        A file with a list of names in the matrix's order, or with a table that has a row for each node and
        its name or coordinates. Where the graph has labels of its own, the rows are matched to those.
    repeats : {"count", "once"}, optional
        Whether a row that repeats an earlier one counts again. It is needed if there are such rows, unless
        the file declares a multigraph or a simple graph. Different weights of one edge add up either way.

    Returns
    -------
    Graph
        ``adjacency[i, j]`` is the weight of the edge from ``labels[i]`` to ``labels[j]``.

    Raises
    ------
    FracpipeError
        If the file cannot be read rightly: the message has the file, the line and the cause. Also if it can
        be read in several ways: the message lists each open question, with the options that answer it.

    Warns
    -----
    FracpipeWarning
        To inform of what was passed over, such as a title or a row of totals.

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
    reading = read_graph_file(**locals())
    for notice in reading.notices:
        warn(notice)
    return reading.graph
