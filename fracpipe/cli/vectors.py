"""The commands whose answer is a value at every node."""

from pathlib import Path
from typing import Annotated, Any

import typer

import fracpipe
from fracpipe.cli import flags, notices
from fracpipe.cli.graph_file import GraphFile
from fracpipe.cli.messages import working
from fracpipe.cli.signatures import computes
from fracpipe.cli.solving import report_accuracy, solving
from fracpipe.cli.writing import Result, check_destinations, check_panels, panels, write_picture, write_result
from fracpipe.errors import FracpipeError
from fracpipe.options import DEFAULT_LAPLACIAN
from fracpipe.output import replacing

_MOST_FRAMES = 1000  # They are all held in memory, at a few megabytes each.


@computes(fracpipe.diffuse)
def diffuse(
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
    """Compute u(t), with an error bound.

    Writes u(t) = exp(-t (L^T)^alpha) u0 in the columns node,alpha,t,u. A picture that ends in .gif
    animates all the times.

    \b
    Examples:
      fracpipe diffuse flights.csv --alpha 0.5 --t 1,10 --source JFK
      fracpipe diffuse roads.mtx --alpha 0.25,0.5,1 --t 5 --start masses.csv -o u.h5
      fracpipe diffuse example:minnesota --alpha 0.5,1 --t 1,10 --source 1000 -o u.csv --plot u.png
    """
    alphas, times = flags.alphas(alpha), flags.times(t)
    check_destinations(output, plot, file.path, start, animates=True)
    animated = plot is not None and plot.suffix.lower() == ".gif"
    if animated and len(times) > _MOST_FRAMES:
        raise FracpipeError(f"a .gif has a frame for each time, and at most {_MOST_FRAMES}")
    graph, _, u0 = flags.graphs_and_start(file, source, uniform, start)
    with solving() as work:
        solution = fracpipe.diffuse(graph, u0, alpha=alphas, t=times, progress=work.show_steps, **options)
    extras = report_accuracy(solution, options["backward"]) | {"u0": u0}
    if not options["backward"]:
        notices.of_trapped_mass(graph, u0, solution.u, alphas, times)
    if plot is not None:
        notices.of_what_is_not_drawn(graph, alphas, times, animated=animated)
        with working("drawing"):
            from fracpipe.plots import animation, diffusion_figure

            shown: dict[str, Any] = {"u0": u0, "alpha": alphas, "t": times, "title": Path(file.path).name}
            shown["floor"] = float(solution.error_bound.max())
            if animated:
                with replacing(plot) as temporary:
                    animation.write_animation(temporary, graph, solution.u, **shown)
            else:
                write_picture(diffusion_figure(graph, solution.u, **shown), plot)
    write_result(Result({"alpha": alphas, "t": times}, graph.labels, {"u": solution.u}, extras), output)
    work.finish()


def _by_node(flag: str, help: str) -> Any:
    return typer.Option(flag, metavar="VALUES", help=help)


@computes(fracpipe.evolve)
def evolve(
    file: GraphFile,
    *,
    alpha: flags.Alphas,
    t: Annotated[
        list[str],
        typer.Option("--t", "-t", metavar="LIST", help="Times, as in 1,10; inf for the steady state."),
    ],
    source: flags.Sources = None,
    uniform: flags.Uniform = False,
    start: flags.StartFile = None,
    decay: Annotated[list[str] | None, _by_node("--decay", "The rate of loss. Below 0 it is growth.")] = None,
    source_term: Annotated[
        list[str] | None, _by_node("--source-term", "The mass added in a unit of time.")
    ] = None,
    fixed: Annotated[list[str] | None, _by_node("--fixed", "Hold these nodes at these values.")] = None,
    output: flags.Output = None,
    **options: Any,
) -> None:
    """Diffusion with decay, sources and fixed nodes.

    Solves u' = -diffusivity (L^T)^alpha u - decay u + source term, and writes the columns node,alpha,t,u.
    VALUES is a number for all nodes, NODE=NUMBER, or a file with rows of node and value; repeat the flag
    for more. With a source term or fixed nodes, the start may be left out, and is then 0.

    \b
    Examples:
      fracpipe evolve flights.csv --alpha 0.5 --t 1,10 --source JFK --decay 0.1
      fracpipe evolve flights.csv --alpha 0.5,1 --t inf --fixed JFK=1 --fixed LAX=0
    """
    alphas, times = flags.alphas(alpha), flags.times_or_infinity(t)
    terms = {
        "decay": ("--decay", decay),
        "source": ("--source-term", source_term),
        "fixed": ("--fixed", fixed),
    }
    check_destinations(output, None, file.path, start, *(decay or []), *(source_term or []), *(fixed or []))
    import numpy as np

    if (source_term or fixed) and not (source or uniform or start):
        graph, whole = file.graphs()
        u0 = np.zeros(len(graph))
    else:
        graph, whole, u0 = flags.graphs_and_start(file, source, uniform, start)
    model: dict[str, Any] = {
        name: flags.by_node(flag, texts, graph, whole) for name, (flag, texts) in terms.items() if texts
    }
    with solving() as work:
        solver = fracpipe.Solver(graph, laplacian=options["laplacian"] or DEFAULT_LAPLACIAN)
        each = [solver.evolve(u0, alpha=one, t=times, **model, **options) for one in alphas]
    reports = [report_accuracy(solution, options["backward"]) for solution in each]
    extras = {name: [report[name] for report in reports] for name in reports[0]} | {"u0": u0}
    u = np.array([solution.u for solution in each])
    write_result(Result({"alpha": alphas, "t": times}, graph.labels, {"u": u}, extras), output)
    work.finish()


@computes(fracpipe.restart_walk)
def restart_walk(
    file: GraphFile,
    *,
    alpha: flags.Alphas,
    rate: Annotated[list[str], typer.Option("--rate", metavar="LIST", help="Restarts in a unit of time.")],
    source: flags.Sources = None,
    uniform: flags.Uniform = False,
    start: flags.StartFile = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    **options: Any,
) -> None:
    """Network propagation: a fractional walk that restarts.

    Writes u = rate (rate I + (L^T)^alpha)^-1 u0 in the columns node,alpha,rate,u.

    \b
    Example:
      fracpipe restart-walk proteins.tsv --alpha 0.5,1 --rate 0.2 --start seeds.txt --laplacian random-walk
    """
    alphas, rates = flags.alphas(alpha), flags.rates(rate)
    check_destinations(output, plot, file.path, start)
    check_panels(plot, rates, "rate")
    graph, _, u0 = flags.graphs_and_start(file, source, uniform, start)
    with solving() as work:
        solution = fracpipe.restart_walk(graph, u0, alpha=alphas, rate=rates, **options)
    extras = report_accuracy(solution, options["backward"]) | {"u0": u0}
    if plot is not None:
        from fracpipe.plots import plot_mass_by_rank

        with panels(plot, [f"restart rate {value:g}" for value in rates]) as axes:
            for column, ax in enumerate(axes):
                plot_mass_by_rank(
                    solution.u[:, column], alpha=alphas, floor=solution.error_bound.max(), ax=ax
                )
    write_result(Result({"alpha": alphas, "rate": rates}, graph.labels, {"u": solution.u}, extras), output)
    work.finish()


@computes(fracpipe.pagerank)
def pagerank(
    file: GraphFile,
    *,
    source: flags.Sources = None,
    uniform: flags.Uniform = False,
    start: flags.StartFile = None,
    output: flags.Output = None,
    **options: Any,
) -> None:
    """PageRank, with an error bound.

    Writes the columns node,pagerank. The walk restarts at any node, or from the start that you give.
    As in NetworkX, it always restarts at a sink.

    \b
    Examples:
      fracpipe pagerank links.csv
      fracpipe pagerank flights.csv --damping 0.9 --source JFK -o ranks.csv
    """
    check_destinations(output, None, file.path, start)
    graph, _, restarts = flags.graphs_and_start(file, source, uniform or not (source or start), start)
    with solving() as work:
        solution = fracpipe.pagerank(graph, restarts, **options)
    extras = report_accuracy(solution) | {"start": restarts}
    write_result(Result({}, graph.labels, {"pagerank": solution.u}, extras), output)
    work.finish()


@computes(fracpipe.power)
def power(
    file: GraphFile,
    *,
    alpha: Annotated[list[str], typer.Option("--alpha", metavar="LIST", help="Any exponents, as in -0.5,2.")],
    source: flags.Sources = None,
    uniform: flags.Uniform = False,
    start: flags.StartFile = None,
    output: flags.Output = None,
    **options: Any,
) -> None:
    """Compute (L^T + shift I)^alpha b, with an error bound.

    The vector b is given like a start. With a negative alpha and no shift, the null space is left out.
    Writes the columns node,alpha,value.

    \b
    Example:
      fracpipe power flights.csv --alpha 0.5 --start b.csv
    """
    alphas = flags.real_alphas(alpha)
    check_destinations(output, None, file.path, start)
    graph, _, b = flags.graphs_and_start(file, source, uniform, start)
    with solving() as work:
        solution = fracpipe.power(graph, b, alpha=alphas, **options)
    extras = report_accuracy(solution, options["backward"]) | {"b": b}
    write_result(Result({"alpha": alphas}, graph.labels, {"value": solution.u}, extras), output)
    work.finish()


@computes(fracpipe.jump_probabilities)
def jump_probabilities(
    file: GraphFile,
    *,
    alpha: flags.Alphas,
    source: Annotated[str, typer.Option("--source", metavar="NODE", help="The node that the walker leaves.")],
    output: flags.Output = None,
    plot: flags.Plot = None,
    **options: Any,
) -> None:
    """Where the fractional walk jumps from a node.

    Writes the columns node,alpha,probability. The picture shows the probability at each hop distance.

    \b
    Example:
      fracpipe jump-probabilities flights.csv --alpha 0.25,0.5 --source JFK --plot jumps.png
    """
    alphas = flags.alphas(alpha)
    check_destinations(output, plot, file.path)
    graph, whole = file.graphs()
    row, *others = flags.rows_of([source], graph, whole)
    if others:
        raise FracpipeError("--source takes one node here")
    with solving() as work:
        solution = fracpipe.jump_probabilities(graph, graph.labels[row], alpha=alphas, **options)
    extras = report_accuracy(solution)
    if plot is not None:
        from fracpipe.plots import plot_mass_by_distance

        with panels(plot, [f"jumps from node {graph.labels[row]}"]) as (ax,):
            floor = float(solution.error_bound.max())
            plot_mass_by_distance(
                graph, solution.u, alpha=alphas, source=graph.labels[row], floor=floor, ax=ax
            )
            ax.set_ylabel("probability of a jump this long")
    write_result(Result({"alpha": alphas}, graph.labels, {"probability": solution.u}, extras), output)
    work.finish()


@computes(fracpipe.passage_times)
def passage_times(
    file: GraphFile,
    *,
    target: Annotated[
        list[str],
        typer.Option("--target", metavar="NODE", help="The walk ends at the first of these it reaches."),
    ],
    output: flags.Output = None,
    **options: Any,
) -> None:
    """The mean time from each node to a target.

    Writes the columns node,time, with inf where the walk may never arrive. With the random-walk Laplacian
    it counts jumps. For the fractional walk, give it what fractional-graph writes.

    \b
    Example:
      fracpipe passage-times jumps.csv --target JFK --laplacian random-walk
    """
    check_destinations(output, None, file.path)
    graph, whole = file.graphs()
    targets = flags.labels_of(target, graph, whole)
    with solving() as work:
        times = fracpipe.passage_times(graph, targets, **options)
    notices.of_infinite_times(graph, times)
    write_result(Result({}, graph.labels, {"time": times}), output)
    work.finish()
