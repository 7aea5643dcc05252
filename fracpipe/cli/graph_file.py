"""The argument and the flags with which every command names and reads its graph."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fracpipe.cli.messages import say, working
from fracpipe.errors import FracpipeError

if TYPE_CHECKING:
    from fracpipe.graph.graph import Graph
    from fracpipe.readers.loading import LoadedGraph

_EXAMPLE = "example:"


@dataclass(frozen=True)
class GraphFile:
    path: str
    options: dict[str, Any]
    largest_component: bool

    def read(self) -> "LoadedGraph":
        with working("reading the graph"):
            from fracpipe.readers.loading import LoadedGraph, read_graph_file

            if self.path.startswith(_EXAMPLE) and not Path(self.path).exists():
                from fracpipe.graph.examples import example_graph

                if any(value is not None for name, value in self.options.items() if name != "weighted"):
                    raise FracpipeError("the flags for reading a file do not apply to an example")
                return LoadedGraph(
                    example_graph(self.path.removeprefix(_EXAMPLE)), {"format": "example"}, [], ""
                )
            reading = read_graph_file(self.path, **self.options)
        for notice in reading.notices:
            say("notice", notice)
        return reading

    def graphs(self) -> tuple["Graph", "Graph"]:
        """The graph to work on, and the whole graph of the file."""
        whole = self.read().graph
        graph = whole.largest_component() if self.largest_component else whole
        if graph is not whole:
            say("notice", f"the largest strong component has {len(graph):,} of the {len(whole):,} nodes")
        return graph, whole


def _text_option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def graph_file(
    path: Annotated[str, typer.Argument(metavar="GRAPH", help="A graph file, or example:minnesota.")],
    *,
    largest_component: Annotated[
        bool, typer.Option("--largest-component", help="Keep only the largest strong component.")
    ] = False,
    directed: Annotated[
        bool | None,
        typer.Option(
            "--directed/--undirected", help="Whether edges run one way, if the file leaves it open."
        ),
    ] = None,
    weighted: Annotated[
        bool, typer.Option("--weighted/--unweighted", help="Use the file's weights, or 1 for every edge.")
    ] = True,
    format: Annotated[
        str | None, _text_option("NAME", "Such as edgelist, adjacency, adjlist, metis, sif or mtx.")
    ] = None,
    columns: Annotated[
        str | None, _text_option("FROM,TO", "The source and target columns, by name or by number from 1.")
    ] = None,
    weight: Annotated[str | None, _text_option("NAME", "The column or attribute with the weights.")] = None,
    header: Annotated[
        bool | None, typer.Option("--header/--no-header", help="Whether the first row names the columns.")
    ] = None,
    delimiter: Annotated[str | None, _text_option("CHARACTER", "Between cells; or tab, or space.")] = None,
    decimal: Annotated[str | None, _text_option("MARK", "The decimal mark, point or comma.")] = None,
    encoding: Annotated[str | None, _text_option("NAME", "Of the text, such as windows-1251.")] = None,
    part: Annotated[
        str | None, _text_option("NAME", "The archive member, sheet, variable, network or matrix of a stack.")
    ] = None,
    labels: Annotated[
        str | None,
        _text_option("NAME", "The attribute that names the nodes; or rows, columns, exact or merged."),
    ] = None,
    loops: Annotated[
        bool | None,
        typer.Option(
            "--loops/--no-loops", help="Whether loops count in the degrees that normalize a Laplacian."
        ),
    ] = None,
    nodes: Annotated[
        str | None, _text_option("FILE", "A list of the nodes' names, or a table with names or coordinates.")
    ] = None,
    repeats: Annotated[
        str | None, _text_option("count|once", "Whether a row that repeats another counts again.")
    ] = None,
) -> GraphFile:
    characters = {"tab": "\t", "\\t": "\t", "space": " ", "point": ".", "comma": ",", "semicolon": ";"}
    options = {
        "directed": directed,
        "weighted": weighted,
        "format": format,
        "columns": None if columns is None else [name.strip() for name in columns.split(",")],
        "weight": weight,
        "header": header,
        "delimiter": characters.get(delimiter or "", delimiter),
        "decimal": characters.get(decimal or "", decimal),
        "encoding": encoding,
        "part": part,
        "labels": labels,
        "loops": loops,
        "nodes": nodes,
        "repeats": repeats,
    }
    return GraphFile(path, options, largest_component)
