"""GWT, of GeoDa and PySAL: the number of regions, and then a row for each neighbour with a number.

GeoDa writes the distance there and ignores it, while PySAL writes a weight.
A .kwt file has the weights of a kernel.
"""

from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.labels import add_unlinked_nodes, number_nodes
from fracpipe.readers.numbers import to_numbers
from fracpipe.readers.tables.delimiters import SPACES
from fracpipe.readers.tables.text import TextTable


def read(file: InputFile) -> Edges:
    table = TextTable(file, delimiter=SPACES)
    if len(table.head) < 2:
        raise file.error("the GWT file lists no neighbours")
    line, header = table.head[0]
    size = header[header[0] == "0" and len(header) > 1]
    if not size.isdecimal() or len(header) == 3:
        raise file.error("a GWT file begins with the number of regions", line)
    lines, (sources, targets, values) = table.columns(table.head[1].line, 3, labels=(0, 1))
    edges = Edges(*number_nodes(sources, targets), lines=lines, is_matrix=True, is_whole=True)
    if "" in edges.labels:
        raise file.error("a row of the GWT file has no neighbour; the file may be cut short")
    if len(edges.labels) != int(size) and not add_unlinked_nodes(file, edges, int(size)):
        raise file.error(f"it declares {size} regions, but names {len(edges.labels)}", line)
    if file.options.weight is not None or file.filename.suffix.lower() == ".kwt":
        edges.weights = to_numbers(file, values, lines)
    else:
        file.ask_about_weights("column 3 of a GWT file may hold distances, which are no weights", [3])
    return edges
