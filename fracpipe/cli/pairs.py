"""The commands whose answer is a value for each pair of nodes."""

from typing import Annotated, Any

import typer

import fracpipe
from fracpipe.cli import flags
from fracpipe.cli.graph_file import GraphFile
from fracpipe.cli.signatures import computes
from fracpipe.cli.solving import report_accuracy, solving
from fracpipe.cli.writing import Pairs, Result, check_destinations, write_result
from fracpipe.errors import FracpipeError


@computes(fracpipe.kernel)
def kernel(
    file: GraphFile,
    *,
    alpha: flags.Alphas,
    t: flags.Times,
    source: Annotated[
        list[str] | None, typer.Option("--source", metavar="NODE", help="Only these sources. By default all.")
    ] = None,
    output: flags.Output = None,
    **options: Any,
) -> None:
    """The diffusion between all pairs of nodes.

    Writes the columns node,source,alpha,t,u: the mass at the node from a start at the source.

    \b
    Example:
      fracpipe kernel flights.csv --alpha 0.5 --t 1 --keep 20 -o kernel.csv
    """
    alphas, times = flags.alphas(alpha), flags.times(t)
    keep = options["keep"]
    if keep and len(alphas) * len(times) > 1:
        raise FracpipeError("--keep takes one --alpha and one --t")
    check_destinations(output, None, file.path)
    graph, whole = file.graphs()
    sources = flags.labels_of(source, graph, whole) if source else graph.labels
    with solving() as work:
        solution = fracpipe.kernel(
            graph, alpha=alphas, t=times, sources=sources, progress=work.show_sources, **options
        )
    u, entries = solution.u, None
    if keep:
        kept = u.tocoo()
        u, entries = kept.data[None, None], (kept.row, kept.col)
    pairs = Pairs(("node", "source"), sources, entries)
    write_result(
        Result({"alpha": alphas, "t": times}, graph.labels, {"u": u}, report_accuracy(solution), pairs),
        output,
    )
    work.finish()


@computes(fracpipe.fractional_graph)
def fractional_graph(
    file: GraphFile,
    *,
    alpha: Annotated[float, typer.Option(metavar="NUMBER", help="The exponent, above 0 and up to 1.")],
    output: flags.Output = None,
    **options: Any,
) -> None:
    """The graph whose Laplacian is L^alpha.

    Writes the columns source,target,weight, which every command reads as a graph. An undirected edge is
    listed both ways. If almost no edge has its reverse, a column `directed` says that this is meant.

    \b
    Example:
      fracpipe fractional-graph flights.csv --alpha 0.5 -o jumps.csv
    """
    check_destinations(output, None, file.path)
    graph = file.graphs()[0]
    with solving() as work:
        from fracpipe.readers.direction import leaves_direction_open

        jumps = fracpipe.fractional_graph(graph, alpha=alpha, **options).adjacency
    edges = jumps.tocoo()
    columns = {"weight": edges.data}
    if leaves_direction_open(jumps, is_matrix=False):
        columns["directed"] = (edges.data > 0).astype(int)
    pairs = Pairs(("source", "target"), graph.labels, (edges.row, edges.col))
    write_result(Result({}, graph.labels, columns, pairs=pairs), output)
    work.finish()
