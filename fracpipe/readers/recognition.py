"""Knowing a file's format, so that no other format is read as a table."""

import re
from typing import NamedTuple

from fracpipe.errors import FracpipeError
from fracpipe.readers.formats import FORMATS
from fracpipe.readers.input_file import InputFile


class _Foreign(NamedTuple):
    """A format that is not read. `signature` matches at the start of a file that holds the `clue`."""

    name: str
    export: str
    suffixes: tuple[str, ...] = ()
    signature: bytes | None = None
    clue: bytes = b""


_SIGNATURE_REACH = 2**16
_NO_GRAPHS = {
    rb"(?is)(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype\s+html|html|head|body|title|h1|meta|script)[\s>]": (
        "it is an HTML page, not a graph; its download probably failed"
    ),
    rb"(?i)(error:? )?([45]\d\d:? )?(not found|forbidden|unauthorized|bad gateway|service unavailable)\s*$": (
        "it is a server's error message, not a graph; its download failed"
    ),
    rb"version https://git-lfs": "it is a Git LFS pointer, not the graph; fetch it with `git lfs pull`",
    rb"(?s)(?=<(\?xml|graph\s))(?!.*<(\w+:)?(graphml|gexf)[\s>])": "it is XML, but neither GraphML nor GEXF",
}
_GEPHI = "open it in Gephi and export GraphML"
_IGRAPH = "load it with igraph's `Graph.Read_{}`, and pass that graph or save GraphML"
_NETWORKX = "load it with NetworkX's `{}`, and pass that graph or save GraphML"
_FOREIGN = [
    _Foreign("a UCINET DL file", _GEPHI, (".dl",), rb"(?i)dl([\s,]+n[rcm]?\s*=|\s+n\s+\d+\s*\n)"),
    _Foreign("a UCINET data set", "export it from UCINET as Pajek or Excel", (".##h", ".##d")),
    _Foreign("a UCINET NetDraw VNA file", _GEPHI, (".vna",), rb"(?i)\*(node|tie) (data|properties)"),
    _Foreign("a GDF file", _GEPHI, (".gdf",), rb"(?i)(node|edge)def>"),
    _Foreign(
        "a TGF file",
        "open it in yEd and save GraphML",
        (".tgf",),
        rb"(\d+([ \t]+[^\d\s].*)?\n)+#[ \t]*\n\d+[ \t]+\d",
    ),
    _Foreign(
        "an LGL file",
        _IGRAPH.format("Lgl"),
        (".lgl",),
        rb"# \S+\n(([^#\s]\S*|[^#\s\d]\S* [\d.eE+-]+|\d+ \d*\.\d+)\n)+# \S+\n",
    ),
    _Foreign(
        "a Graphviz DOT file",
        "convert it with Graphviz's `gv2gml`",
        (".dot", ".gv"),
        rb"""(?i)(\s|(//|#).*\n|/\*([^*]|\*(?!/))*\*/)*"""
        rb"""(strict\s+)?(di)?graph\b[^\n\[{]*+\s*\{(?!['}]|"\w+":)""",
    ),
    _Foreign(
        "a TNTP file",
        "save the rows below `~` as CSV, under the header source,target,...",
        (".tntp",),
        rb"(~.*\n\s*)*<NUMBER OF \w+>",
    ),
    _Foreign(
        "a MATPOWER case",
        "save its branches with `writematrix(mpc.branch(:, 1:2), 'lines.csv')`",
        signature=rb"(?m)(?s:.*?)^[ \t]*(function\s+mpc\s*=|mpc\.(version|bus|branch)\s*=)",
        clue=b"mpc",
    ),
    _Foreign("a graph-tool file", "save it with `g.save('graph.graphml')`", (".gt",), rb"\xe2\x9b\xbe gt"),
    _Foreign("a LEDA file", _NETWORKX.format("read_leda"), (".gw", ".leda"), rb"(#.*\n)*LEDA\.GRAPH"),
    _Foreign("a graph6 or sparse6 file", _NETWORKX.format("read_graph6"), (".g6", ".s6")),
    _Foreign(
        "a multiline adjacency list",
        _NETWORKX.format("read_multiline_adjlist"),
        signature=rb"(#.*\n)*(\S+ 0\n)*\S+ \d+\n\S+ \{.*\}\n",
    ),
    _Foreign(
        "a CX file of NDEx or Cytoscape",
        "open it in Cytoscape and export GraphML or Cytoscape.js JSON",
        (".cx", ".cx2"),
        rb'\[\s*\{\s*"(numberVerification|CXVersion|metaData)"\s*:|\[\s*\{\s*"\w+"\s*:\s*\[\s*\{[^{}]*"@id"',
    ),
    _Foreign("an R object", "save its edges with `write.csv`", (".rds", ".rda", ".rdata"), rb"RD[AX]\d\n"),
    _Foreign("a Zstandard file", "unpack it with `unzstd`", signature=rb"\x28\xb5\x2f\xfd"),
]


def format_named(wanted: str) -> str:
    """A suffix such as csv serves as its format's name."""
    word = str(wanted).lower().removeprefix(".")
    for name, known in FORMATS.items():
        if word == name or f".{word}" in known.suffixes:
            return name
    raise FracpipeError(f"{wanted!r} is not a format; the formats are {', '.join(FORMATS)}")


def format_of(file: InputFile) -> str:
    """What the content shows, or else what the name says. Whoever names columns has a table."""
    suffix, has_columns = file.filename.suffix.lower(), file.options.columns is not None
    if name := _signed(file.data, binary=True):
        return name
    try:
        start = file.text[:_SIGNATURE_REACH]
    except FracpipeError:
        _refuse_by_signature(file, file.data[:_SIGNATURE_REACH])
        _refuse_by_suffix(file, suffix)
        raise
    for pattern, cause in _NO_GRAPHS.items():
        if re.match(pattern, start.lstrip()):
            raise file.error(cause, 1)
    if not has_columns:
        _refuse_by_signature(file, start.lstrip())
    if name := _signed(start, binary=False):
        return name
    if has_columns:
        return "table"
    _refuse_by_suffix(file, suffix)
    name = next((name for name, known in FORMATS.items() if suffix in known.suffixes), "table")
    # METIS has no signature, and often the suffix .txt. Its reader hands back what is a table.
    has_table_options = any(getattr(file.options, option) is not None for option in FORMATS["table"].options)
    return "metis" if name == "table" and not has_table_options else name


def _signed(data: bytes, *, binary: bool) -> str | None:
    start = data[:_SIGNATURE_REACH]
    for name, known in FORMATS.items():
        if known.signature is None or known.binary != binary or known.clue not in start:
            continue
        find = re.search if known.clue else re.match
        if find(known.signature, start):
            return name
    return None


def _refuse_by_signature(file: InputFile, start: bytes) -> None:
    for known in _FOREIGN:
        if known.signature and known.clue in start and re.match(known.signature, start):
            raise file.error(f"it is {known.name}, which is not read; {known.export}")


def _refuse_by_suffix(file: InputFile, suffix: str) -> None:
    for known in _FOREIGN:
        if suffix in known.suffixes:
            raise file.error(
                f"by its name it is {known.name}, which is not read; {known.export}. "
                "If it is a plain table, set `format='table'`"
            )
