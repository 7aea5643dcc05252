"""One reader for each file format. A new format is a module with `read(file) -> Edges` and a line here.

Some suffixes are also given to plain tables. Their readers return None for those, unless the user has named
the format.
"""

from typing import NamedTuple


class FileFormat(NamedTuple):
    """`signature` is a pattern for the start of a file: of its bytes if `binary`, or else of its text.

    One with a `clue`, a byte that it needs, may match further on too. The clue spares most files that search.
    `options` are those of SPECIFIC_OPTIONS that the reader heeds.
    """

    module: str
    suffixes: tuple[str, ...] = ()
    signature: bytes | None = None
    binary: bool = False
    options: tuple[str, ...] = ()
    clue: bytes = b""


_TABLE = ("columns", "weight", "header", "delimiter")
_ATTRIBUTES = ("weight", "labels")
SPECIFIC_OPTIONS = (*_TABLE, "labels")
# What `labels=` takes for a matrix in a table, whose other side then goes by position.
SIDES = ("rows", "columns")
# What it takes for labels that look like slips, comments or totals: each as written, or the slips joined.
EXACT, MERGED = "exact", "merged"
_GML = rb'(?m)(^|["\d] )[ \t]*graph\s*\[\s*(\w+\s|#)'
_XML = rb"(?s)\A\s*(<.*?)?<(\w+:)?%b[\s>]"
# Version 4 begins with a variable: its type, two sizes, whether it is complex, and its name with its length.
MATLAB_4 = rb"(?s)\A([\0-\x34]\0{3}.{8}[\0\x01]\0{3}.\0{3}|\0\0[\x03\x04].{9}\0{3}[\0\x01]\0{3}.)\w+\0"
_MATLAB = MATLAB_4 + rb"|\A.{124}(\x00[\x01\x02]IM|[\x01\x02]\x00MI)"
_NUMPY = rb"(?s)\A(PK\x03\x04.{26}[^/\x00]+\.npy|\x93NUMPY)"
_EXCEL = rb"\A(PK\x03\x04|\xd0\xcf\x11\xe0)"

_JSON = rb'\A\s*(\{\s*"[^"]*"\s*:|\[\s*[\[{])'
_DIMACS = rb"(?m)\A(\s*+c\b.*\n)*+\s*p[ \t]+(sp|max|min|asn|edges?|col|clq|tw|td|ds|cep)([ \t]+\d+){2} *$"
_GEODA = rb"\A0 \d+ \S+ [A-Za-z_]\S* *\n"
_NETWORKX_LIST = rb"\A#.*\n# GMT .*\n#.*\n(?!(\S+ 0\n)*\S+ \d+\n\S+ \{)"

FORMATS = {
    "json": FileFormat("node_link", (".json", ".cyjs"), _JSON, options=_ATTRIBUTES),
    "mtx": FileFormat(
        "matrix_market", (".mtx", ".mm"), rb"(?im)^[ \t]*%+ *MatrixMarket", options=("weight",), clue=b"%"
    ),
    "pajek": FileFormat("pajek", (".net", ".paj"), rb"(?im)^[ \t]*\*vertices[ \t]+\d", clue=b"*"),
    "graphml": FileFormat("graphml", (".graphml",), _XML % b"graphml", options=_ATTRIBUTES),
    "gexf": FileFormat("gexf", (".gexf",), _XML % b"gexf", options=_ATTRIBUTES),
    "gml": FileFormat("gml", (".gml",), _GML, options=_ATTRIBUTES, clue=b"["),
    "mat": FileFormat("matlab", (".mat",), _MATLAB, binary=True),
    "npz": FileFormat("numpy_archive", (".npz", ".npy"), _NUMPY, binary=True, options=_ATTRIBUTES),
    "h5ad": FileFormat("anndata", (".h5ad",), rb"\A\x89HDF\r\n", binary=True, options=("labels",)),
    "parquet": FileFormat(
        "table", (".parquet", ".pq"), rb"\APAR1[\x00-\x1f]", binary=True, options=_TABLE[:2]
    ),
    "dimacs": FileFormat("dimacs", (".gr", ".col", ".clq", ".max", ".min", ".dimacs"), _DIMACS),
    "metis": FileFormat("metis", (".graph", ".metis", ".mgraph")),
    "gal": FileFormat("gal", (".gal",), _GEODA + rb"\S+ \d+ *\n"),
    "gwt": FileFormat("gwt", (".gwt", ".kwt"), _GEODA + rb"\S+ \S+ +\S+ *\n", options=("weight",)),
    "sif": FileFormat("sif", (".sif",), options=("delimiter",)),
    "adjlist": FileFormat("adjacency_list", (".adjlist",), _NETWORKX_LIST, options=("delimiter",)),
    "table": FileFormat("table", (".csv", ".tsv", ".txt", ".xlsx"), _EXCEL, binary=True, options=_TABLE),
    "edgelist": FileFormat("edge_list", (".edges", ".edgelist", ".el"), options=_TABLE),
    "adjacency": FileFormat("adjacency_table", options=("header", "delimiter")),
}
