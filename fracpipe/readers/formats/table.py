"""A table of unknown kind, which is an edge list unless it has the look of an adjacency matrix."""

from fracpipe.readers.edges import Edges
from fracpipe.readers.formats import SIDES, adjacency_table, edge_list
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.names import end_columns
from fracpipe.readers.tables.declarations import declared_in
from fracpipe.readers.tables.layout import matrix_in
from fracpipe.readers.tables.opening import open_graph_table


def read(file: InputFile) -> Edges:
    table = open_graph_table(file)
    is_edge_list = (
        file.options.columns is not None
        or file.options.weight is not None
        or declared_in(table.comments).describes_an_edge_list
        or end_columns(table.commented_header() or []) is not None
    )
    cut = None if is_edge_list else matrix_in(table, is_known=file.options.labels in SIDES)
    return edge_list.from_table(table) if cut is None else adjacency_table.from_cut(table, cut)
