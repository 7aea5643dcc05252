"""GAL, of GeoDa and PySAL: the number of regions, and then each one's id, count and neighbours."""

from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.neighbours import from_neighbours
from fracpipe.readers.tables.table import Row


def read(file: InputFile) -> Edges | None:
    lines = enumerate(map(str.split, file.text.decode().split("\n")), 1)
    filled = (Row(number, words) for number, words in lines if words)
    line, header = next(filled, Row(1, [""]))
    # GeoDa writes 0 first, and the names of the layer and its key last.
    size = header[header[0] == "0" and len(header) > 1]
    if not size.isdecimal() or (len(header) > 1 and header[0] != "0"):
        if file.options.format is None:
            return None
        raise file.error("a GAL file begins with the number of regions", line)
    rows = []
    for line, (region, *count) in filled:
        neighbours = [] if count == ["0"] else next(filled, Row(line, [])).cells
        if count != [str(len(neighbours))]:
            raise file.error(f"in GAL, the number of its neighbours must follow {quoted(region)}", line)
        rows.append(Row(line, [region, *neighbours]))
    if str(len(rows)) != size:
        raise file.error(f"it declares {size} regions, but has {len(rows)}")
    edges = from_neighbours(file, rows)
    edges.is_matrix = edges.is_whole = True
    return edges
