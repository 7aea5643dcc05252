"""The commands whose answer is a value for each pair of nodes."""

from typing import Annotated

import typer

from fracpipe.cli import flags
from fracpipe.cli.graph_file import GraphFile, reads_a_graph
from fracpipe.cli.solving import report_accuracy, solving
from fracpipe.cli.writing import Pairs, Result, check_destinations, write_result
from fracpipe.errors import FracpipeError


@reads_a_graph
def kernel(
    file: GraphFile,
    *,
    alpha: flags.Alphas,
    t: flags.Times,
    keep: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Only each source's N largest entries.")
    ] = None,
    source: Annotated[
        list[str] | None, typer.Option("--source", metavar="NODE", help="Only these sources. By default all.")
    ] = None,
    beta: flags.Beta = 1,
    laplacian: flags.Laplacian = flags.DEFAULT_LAPLACIAN,
    output: flags.Output = None,
    tol: flags.Tolerance = flags.DEFAULT_TOLERANCE,
) -> None:
    """The diffusion between all pairs of nodes.

    Writes the columns node,source,alpha,t,u: the mass at the node from a start at the source.

    \b
    Example:
      fracpipe kernel flights.csv --alpha 0.5 --t 1 --keep 20 -o kernel.csv
    """
    alphas, times = flags.alphas(alpha), flags.times(t)
    if keep and len(alphas) * len(times) > 1:
        raise FracpipeError("--keep takes one --alpha and one --t")
    check_destinations(output, None, file.path)
    graph, whole = file.graphs()
    sources = flags.labels_of(source, graph, whole) if source else graph.labels
    with solving(graph, laplacian) as work:
        solution = work.solver.kernel(
            alpha=alphas, t=times, beta=beta, keep=keep, sources=sources, tol=tol, progress=work.show_sources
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


@reads_a_graph
def fractional_graph(
    file: GraphFile,
    *,
    alpha: Annotated[float, typer.Option(metavar="NUMBER", help="The exponent, above 0 and up to 1.")],
    laplacian: flags.Laplacian = flags.DEFAULT_LAPLACIAN,
    output: flags.Output = None,
    tol: flags.RelativeTolerance = 1e-8,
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
    with solving(graph, laplacian) as work:
        from fracpipe.readers.direction import leaves_direction_open

        jumps = work.solver.fractional_graph(alpha=alpha, tol=tol).adjacency
    edges = jumps.tocoo()
    columns = {"weight": edges.data}
    if leaves_direction_open(jumps, is_matrix=False):
        columns["directed"] = (edges.data > 0).astype(int)
    pairs = Pairs(("source", "target"), graph.labels, (edges.row, edges.col))
    write_result(Result({}, graph.labels, columns, pairs=pairs), output)
    work.finish()
