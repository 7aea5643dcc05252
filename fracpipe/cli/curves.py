"""The commands whose answer is a curve over time, or a time."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fracpipe
from fracpipe.cli import flags
from fracpipe.cli.graph_file import GraphFile
from fracpipe.cli.signatures import computes
from fracpipe.cli.solving import solving
from fracpipe.cli.writing import Result, check_destinations, check_panels, panels, write_result

if TYPE_CHECKING:
    from fracpipe.solver.results import Estimate


@computes(fracpipe.return_probability)
def return_probability(
    file: GraphFile,
    *,
    alpha: flags.Alphas,
    t: flags.Times,
    source: Annotated[
        list[str] | None,
        typer.Option("--source", metavar="NODE", help="A node to start from. By default, each of them."),
    ] = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    **options: Any,
) -> None:
    """The chance of being at the start at time t.

    Writes the columns node,alpha,t,probability.

    \b
    Example:
      fracpipe return-probability flights.csv --alpha 0.5,1 --t 0.1:100:25 --source JFK --plot p.png
    """
    alphas, times = flags.alphas(alpha), flags.times(t)
    check_destinations(output, plot, file.path)
    graph, whole = file.graphs()
    nodes = flags.labels_of(source, graph, whole) if source else list(graph.labels)
    check_panels(plot, nodes, "node")
    with solving() as work:
        probability = fracpipe.return_probability(graph, alpha=alphas, t=times, nodes=nodes, **options)
    if plot is not None:
        from fracpipe.plots import plot_return_probability

        with panels(plot, [f"node {node}" for node in nodes]) as axes:
            for column, ax in enumerate(axes):
                plot_return_probability(probability[..., column], alpha=alphas, t=times, ax=ax)
    write_result(Result({"alpha": alphas, "t": times}, nodes, {"probability": probability}), output)
    work.finish()


def _estimate_command(
    quantity: Callable[..., "Estimate"], summary: str, column: str, *, title: str = ""
) -> Callable[..., None]:
    """The command for a quantity that is estimated over the whole spectrum."""
    name = quantity.__name__

    def command(
        file: GraphFile,
        *,
        alpha: flags.Alphas,
        t: flags.Times,
        output: flags.Output = None,
        plot: flags.Plot = None,
        **options: Any,
    ) -> None:
        cases: dict[str, Any] = {"alpha": flags.alphas(alpha), "t": flags.times(t)}
        check_destinations(output, plot, file.path)
        graph, _ = file.graphs()
        with solving() as work:
            found = quantity(graph, **cases, **options)
        if plot is not None:
            draw = getattr(fracpipe.plots, f"plot_{name.removeprefix('mean_')}")
            with panels(plot, [title]) as (ax,):
                draw(found.value, **cases, standard_error=found.standard_error, ax=ax)
        columns = {column: found.value, "standard_error": found.standard_error}
        write_result(Result(cases, None, columns), output)
        work.finish()

    command.__name__ = name
    command.__doc__ = f"""{summary}

    Writes the columns alpha,t,{column},standard_error. On a small graph it is exact.

    \b
    Example:
      fracpipe {name.replace("_", "-")} roads.mtx --alpha 0.5,1 --t 0.01:1e4:40 --plot p.png
    """
    return computes(quantity)(command)


mean_return_probability = _estimate_command(
    fracpipe.mean_return_probability,
    "The return probability, averaged over all nodes.",
    "probability",
    title="mean over all nodes",
)
entropy = _estimate_command(fracpipe.entropy, "The spectral entropy of an undirected graph.", "entropy")
specific_heat = _estimate_command(
    fracpipe.specific_heat, "How fast that entropy falls with log t.", "specific_heat"
)


@computes(fracpipe.distance_from_limit)
def distance_from_limit(
    file: GraphFile,
    *,
    alpha: flags.Alphas,
    t: flags.Times,
    source: flags.Sources = None,
    uniform: flags.Uniform = False,
    start: flags.StartFile = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    **options: Any,
) -> None:
    """How far u(t) is from its limit, in the 1-norm.

    Writes the columns alpha,t,distance.

    \b
    Example:
      fracpipe distance-from-limit flights.csv --alpha 0.5,1 --t 0.1:100:25 --source JFK --plot d.png
    """
    alphas, times = flags.alphas(alpha), flags.times(t)
    check_destinations(output, plot, file.path, start)
    graph, _, u0 = flags.graphs_and_start(file, source, uniform, start)
    with solving() as work:
        distance = fracpipe.distance_from_limit(graph, u0, alpha=alphas, t=times, **options)
    if plot is not None:
        from fracpipe.plots import plot_distance_from_limit

        with panels(plot, [""]) as (ax,):
            plot_distance_from_limit(distance, alpha=alphas, t=times, ax=ax)
    write_result(Result({"alpha": alphas, "t": times}, None, {"distance": distance}), output)
    work.finish()


@computes(fracpipe.mixing_time)
def mixing_time(
    file: GraphFile,
    *,
    alpha: flags.Alphas,
    source: flags.Sources = None,
    uniform: flags.Uniform = False,
    start: flags.StartFile = None,
    output: flags.Output = None,
    **options: Any,
) -> None:
    """When u(t) comes within a threshold of its limit.

    Writes the columns alpha,t.

    \b
    Example:
      fracpipe mixing-time flights.csv --alpha 0.25,0.5,1 --threshold 0.01 --source JFK
    """
    alphas = flags.alphas(alpha)
    check_destinations(output, None, file.path, start)
    graph, _, u0 = flags.graphs_and_start(file, source, uniform, start)
    with solving() as work:
        times = fracpipe.mixing_time(graph, u0, alpha=alphas, **options)
    write_result(Result({"alpha": alphas}, None, {"t": times}), output)
    work.finish()
