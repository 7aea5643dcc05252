"""The commands that go from data to alpha."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fracpipe
from fracpipe.cli import flags
from fracpipe.cli.graph_file import GraphFile
from fracpipe.cli.signatures import computes
from fracpipe.cli.solving import solving
from fracpipe.cli.writing import Result, check_destinations, panels, write_result, write_text
from fracpipe.output import spreadsheet_safe

if TYPE_CHECKING:
    import pandas as pd

    from fracpipe.graph.graph import Graph

Observed = Annotated[
    Path, typer.Option(metavar="FILE", help="Rows of a node and its value at each time, or of node,t,value.")
]
Times = Annotated[
    list[str] | None,
    typer.Option("--t", "-t", metavar="LIST", help="The time of each column of values. By default 1."),
]


@computes(fracpipe.fit)
def fit(
    file: GraphFile,
    *,
    observed: Observed,
    t: Times = None,
    source: flags.Sources = None,
    uniform: flags.Uniform = False,
    start: flags.StartFile = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    **options: Any,
) -> None:
    """Which alpha explains the observations?

    Fits offset + scale * exp(growth t) * u(rate t), and writes the columns alpha,rate,scale,residual,
    alpha_error, and offset and growth if they were asked for. The picture shows the residual over alpha and
    the rate, and the data against the fit.

    \b
    Example:
      fracpipe fit flights.csv --source JFK --observed cases.csv --t 7,14 --plot fit.png
    """
    given = t and flags.times(t, distinct=False)
    check_destinations(output, plot, file.path, start, observed)
    graph, whole, u0 = flags.graphs_and_start(file, source, uniform, start)
    import numpy as np

    snapshots, times = _snapshots(observed, given, graph, whole)
    with solving() as work:
        found = fracpipe.fit(graph, u0, snapshots, t=times, **options)
    if plot is not None:
        from fracpipe.plots import plot_fit

        with panels(plot, ["", ""]) as (ax, data_ax):
            plot_fit(found, ax=ax, data_ax=data_ax)
    names = [
        "alpha",
        "rate",
        "scale",
        "residual",
        "alpha_error",
        *(term for term in ("offset", "growth") if options[term]),
    ]
    columns = {name: np.array(getattr(found, name)) for name in names}
    extras = {name: getattr(found, name) for name in ("alphas", "rates", "residuals", "caveat", "fitted")}
    write_result(Result({}, None, columns, extras), output)
    work.misses.discard(found.caveat)
    work.finish()


@computes(fracpipe.fit_sources)
def fit_sources(
    file: GraphFile,
    *,
    observed: Observed,
    t: Times = None,
    source: Annotated[
        list[str] | None, typer.Option("--source", metavar="NODE", help="A candidate. By default all nodes.")
    ] = None,
    output: flags.Output = None,
    **options: Any,
) -> None:
    """At which node did the spread begin?

    Fits as `fit` does from each node in turn, and writes a row for each, the best first.

    \b
    Example:
      fracpipe fit-sources brain.csv --observed pet.csv --offset -o ranking.csv
    """
    given = t and flags.times(t, distinct=False)
    check_destinations(output, None, file.path, observed)
    graph, whole = file.graphs()
    snapshots, times = _snapshots(observed, given, graph, whole)
    sources = flags.labels_of(source, graph, whole) if source else None
    with solving() as work:
        table = fracpipe.fit_sources(graph, snapshots, sources, t=times, **options)
    _write_ranking(table, output)
    work.misses.discard(table.caveat.iloc[0])
    work.finish()


def _write_ranking(table: "pd.DataFrame", output: Path | None) -> None:
    """The other commands' text holds only numbers beside the labels, and this has the caveats."""
    suffix = output.suffix.lower() if output else ""
    if suffix in (".h5", ".hdf5", ".xlsx"):
        write_result(
            Result({}, table.index.tolist(), {name: table[name].to_numpy() for name in table}), output
        )
        return
    table = table.rename(index=lambda label: spreadsheet_safe(str(label)))
    write_text(iter([table.to_csv(sep="\t" if suffix == ".tsv" else ",", lineterminator="\n")]), output)


def _snapshots(path: Path, given: Any, graph: "Graph", whole: "Graph") -> tuple[Any, list[float]]:
    """The observations, and the time of each snapshot."""
    from fracpipe.readers.observations import read_observations

    return read_observations(path, graph, whole, given or ())
