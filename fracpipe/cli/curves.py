"""The commands whose answer is a curve over time, or a time."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from fracpipe.cli import flags
from fracpipe.cli.graph_file import GraphFile, reads_a_graph
from fracpipe.cli.solving import solving
from fracpipe.cli.writing import Result, check_destinations, check_panels, panels, write_result


@reads_a_graph
def return_probability(
    file: GraphFile,
    *,
    alpha: flags.Alphas,
    t: flags.Times,
    source: Annotated[
        list[str] | None,
        typer.Option("--source", metavar="NODE", help="A node to start from. By default, each of them."),
    ] = None,
    beta: flags.Beta = 1,
    laplacian: flags.Laplacian = flags.DEFAULT_LAPLACIAN,
    output: flags.Output = None,
    plot: flags.Plot = None,
    tol: flags.Tolerance = flags.DEFAULT_TOLERANCE,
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
    with solving(graph, laplacian) as work:
        probability = work.solver.return_probability(alpha=alphas, t=times, nodes=nodes, beta=beta, tol=tol)
    if plot is not None:
        from fracpipe.plots import plot_return_probability

        with panels(plot, [f"node {node}" for node in nodes]) as axes:
            for column, ax in enumerate(axes):
                plot_return_probability(probability[..., column], alpha=alphas, t=times, ax=ax)
    write_result(Result({"alpha": alphas, "t": times}, nodes, {"probability": probability}), output)
    work.finish()


@reads_a_graph
def mean_return_probability(
    file: GraphFile,
    *,
    alpha: flags.Alphas,
    t: flags.Times,
    beta: flags.Beta = 1,
    laplacian: flags.Laplacian = flags.DEFAULT_LAPLACIAN,
    output: flags.Output = None,
    plot: flags.Plot = None,
    samples: flags.Samples = 64,
    seed: flags.Seed = 0,
) -> None:
    """The return probability, averaged over all nodes.

    Writes the columns alpha,t,probability,standard_error. On a small graph it is exact.

    \b
    Example:
      fracpipe mean-return-probability roads.mtx --alpha 0.5,1 --t 0.1:100:25 --plot p.png
    """
    options = {"beta": beta, "samples": samples, "seed": seed}
    _estimate("mean_return_probability", file, alpha, t, laplacian, output, plot, options)


def _spectral_command(name: str, summary: str) -> Callable[..., None]:
    def command(
        file: GraphFile,
        *,
        alpha: flags.Alphas,
        t: flags.Times,
        laplacian: flags.Laplacian = flags.DEFAULT_LAPLACIAN,
        output: flags.Output = None,
        plot: flags.Plot = None,
        samples: flags.Samples = 64,
        seed: flags.Seed = 0,
    ) -> None:
        _estimate(name, file, alpha, t, laplacian, output, plot, {"samples": samples, "seed": seed})

    command.__name__ = name
    command.__doc__ = f"""{summary}

    Writes the columns alpha,t,{name},standard_error. On a small graph it is exact.

    \b
    Example:
      fracpipe {name.replace("_", "-")} roads.mtx --alpha 0.5,1 --t 0.01:1e4:40 --plot p.png
    """
    return reads_a_graph(command)


entropy = _spectral_command("entropy", "The spectral entropy of an undirected graph.")
specific_heat = _spectral_command("specific_heat", "How fast that entropy falls with log t.")


def _estimate(
    name: str,
    file: GraphFile,
    alpha: list[str],
    t: list[str],
    laplacian: flags.Laplacian,
    output: Path | None,
    plot: Path | None,
    options: dict[str, Any],
) -> None:
    """Run the method of `Solver` that has this name, and the plot that goes with it."""
    cases: dict[str, Any] = {"alpha": flags.alphas(alpha), "t": flags.times(t)}
    check_destinations(output, plot, file.path)
    with solving(file.graphs()[0], laplacian) as work:
        found = getattr(work.solver, name)(**cases, **options)
    if plot is not None:
        from fracpipe import plots

        draw = getattr(plots, f"plot_{name.removeprefix('mean_')}")
        with panels(plot, ["mean over all nodes" if name.startswith("mean_") else ""]) as (ax,):
            draw(found.value, **cases, standard_error=found.standard_error, ax=ax)
    columns = {name.removeprefix("mean_return_"): found.value, "standard_error": found.standard_error}
    write_result(Result(cases, None, columns), output)
    work.finish()


@reads_a_graph
def distance_from_limit(
    file: GraphFile,
    *,
    alpha: flags.Alphas,
    t: flags.Times,
    source: flags.Sources = None,
    uniform: flags.Uniform = False,
    start: flags.StartFile = None,
    beta: flags.Beta = 1,
    laplacian: flags.Laplacian = flags.DEFAULT_LAPLACIAN,
    output: flags.Output = None,
    plot: flags.Plot = None,
    tol: flags.Tolerance = flags.DEFAULT_TOLERANCE,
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
    with solving(graph, laplacian) as work:
        distance = work.solver.distance_from_limit(u0, alpha=alphas, t=times, beta=beta, tol=tol)
    if plot is not None:
        from fracpipe.plots import plot_distance_from_limit

        with panels(plot, [""]) as (ax,):
            plot_distance_from_limit(distance, alpha=alphas, t=times, ax=ax)
    write_result(Result({"alpha": alphas, "t": times}, None, {"distance": distance}), output)
    work.finish()


@reads_a_graph
def mixing_time(
    file: GraphFile,
    *,
    alpha: flags.Alphas,
    threshold: Annotated[float, typer.Option(metavar="NUMBER", help="The 1-norm distance from the limit.")],
    source: flags.Sources = None,
    uniform: flags.Uniform = False,
    start: flags.StartFile = None,
    laplacian: flags.Laplacian = flags.DEFAULT_LAPLACIAN,
    output: flags.Output = None,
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
    with solving(graph, laplacian) as work:
        times = work.solver.mixing_time(u0, alpha=alphas, threshold=threshold)
    write_result(Result({"alpha": alphas}, None, {"t": times}), output)
    work.finish()
