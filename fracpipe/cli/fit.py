"""The commands that go from data to alpha."""

from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fracpipe
from fracpipe.cli import flags
from fracpipe.cli.graph_file import GraphFile
from fracpipe.cli.messages import say
from fracpipe.cli.signatures import computes
from fracpipe.cli.solving import solving
from fracpipe.cli.writing import Result, check_destinations, panels, write_result, write_text
from fracpipe.errors import FracpipeError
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

_COLUMNS = ("alpha", "rate", "scale", "residual", "alpha_error", "offset", "growth", "p_ordinary")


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
    alpha_error,offset,growth,p_ordinary. The last is the p-value of alpha = 1. The picture shows the residual
    over alpha and the rate, and the data against the fit.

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
    columns = {name: np.array(getattr(found, name)) for name in _COLUMNS}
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
        list[str] | None,
        typer.Option(
            "--source",
            metavar="NODE",
            help="A candidate, or A+B for two nodes at once. By default each node.",
        ),
    ] = None,
    output: flags.Output = None,
    **options: Any,
) -> None:
    """At which node did the spread begin?

    Fits as `fit` does from each node in turn, and writes a row for each, the best first.

    \b
    Example:
      fracpipe fit-sources brain.csv --observed pet.csv -o ranking.csv
    """
    given = t and flags.times(t, distinct=False)
    check_destinations(output, None, file.path, observed)
    graph, whole = file.graphs()
    snapshots, times = _snapshots(observed, given, graph, whole)
    sources = _candidates(source, graph, whole) if source else None
    with solving() as work:
        table = fracpipe.fit_sources(graph, snapshots, sources, t=times, **options)
    from fracpipe.solver.fitting.ranking import source_as_text

    _write_table(table.rename(index=source_as_text), output)
    work.misses.discard(table.caveat.iloc[0])
    work.finish()


@computes(fracpipe.fit_cohort)
def fit_cohort(
    file: GraphFile,
    *,
    observed: Annotated[
        Path,
        typer.Option(metavar="FILE", help="A row for each node and a column for each subject, or turned."),
    ],
    t: Annotated[
        list[str] | None,
        typer.Option(
            "--t", "-t", metavar="TIME", help="The time, if the table has no column t. By default 1."
        ),
    ] = None,
    source: flags.Sources = None,
    uniform: flags.Uniform = False,
    start: flags.StartFile = None,
    subjects: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of the subjects' groups.")
    ] = None,
    group: Annotated[str | None, typer.Option(metavar="COLUMN", help="Its column of groups.")] = None,
    id: Annotated[
        str | None,
        typer.Option("--id", metavar="COLUMN", help="Its column of ids. By default the one that matches."),
    ] = None,
    output: flags.Output = None,
    fits: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write each subject's fit.")] = None,
    differences: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the differences between the groups.")
    ] = None,
    plot: flags.Plot = None,
    **options: Any,
) -> None:
    """Is alpha below 1, and does it differ between groups?

    Fits each subject as `fit` does, on the one graph. Writes a row for each group, with its alpha and rate
    and their 95% intervals, and tells the differences.

    \b
    Example:
      fracpipe fit-cohort atlas.csv --source left,right --observed pet.csv --subjects who.tsv --group dx
    """
    given = t and flags.times(t, distinct=False)
    if len(given or ()) > 1:
        raise FracpipeError("--t takes one time; for several, give the table a column t")
    if (subjects is None) != (group is None) or (id and not subjects):
        raise FracpipeError("--subjects and --group go together, and --id needs both")
    tables = [path for path in (output, fits, differences) if path]
    if len({path.resolve() for path in tables}) < len(tables):
        raise FracpipeError("--output, --fits and --differences need different files")
    for path in (output, fits, differences):
        check_destinations(path, plot, file.path, start, observed, subjects, file.options["nodes"])
    graph, whole, u0 = flags.graphs_and_start(file, source, uniform, start)
    snapshots, times = _cohort(observed, given or None, graph, whole)
    groups = _groups(subjects, group, id, list(snapshots)) if subjects and group else None
    with solving() as work:
        found = fracpipe.fit_cohort(graph, u0, snapshots, groups, t=times, **options)
    _write_table(found.groups, output)
    for table, path in ((found.fits, fits), (found.differences.set_index("group"), differences)):
        if path:
            _write_table(table, path)
    if plot is not None:
        from fracpipe.plots import plot_cohort

        with panels(plot, [""]) as (ax,):
            plot_cohort(found, ax=ax)
    if doubtful := (found.fits.caveat != "").sum():
        say("notice", f"{doubtful} of {len(found.fits)} fits have a caveat, which --fits shows")
    for row in found.differences.itertuples():
        say("result", f"{row.group} against {row.reference}: {_in_words(row, options['alpha'] is not None)}")
    work.finish()


def _in_words(row: Any, is_alpha_held: bool) -> str:
    if is_alpha_held:
        interval = f"{row.rate_ratio_low:.3g} to {row.rate_ratio_high:.3g}"
        return f"the rate is {row.rate_ratio:.3g} times as high ({interval})"
    interval = f"{row.difference_low:.3f} to {row.difference_high:.3f}"
    return f"alpha differs by {row.difference:.3f} ({interval}), p = {row.p_equal:.2g}"


def _candidates(texts: list[str], graph: "Graph", whole: "Graph") -> list[list[Hashable]]:
    """Commas divide the candidates and plus signs the nodes of one, unless the text is itself a label."""

    def divided(text: str, sign: str) -> list[str]:
        return [text] if text in whole else [part.strip() for part in text.split(sign)]

    candidates = [one for text in texts for one in divided(text, ",")]
    return [flags.labels_of(divided(one, "+"), graph, whole) for one in candidates]


def _cohort(path: Path, t: list[float] | None, graph: "Graph", whole: "Graph") -> tuple[Any, Any]:
    """By subject, the snapshots and their times. Nodes of `whole` outside `graph` are left out."""
    from fracpipe.graph.graph import label_index, rows_of
    from fracpipe.readers.cohort_table import CohortTable
    from fracpipe.readers.cohort_values import cohort_on_nodes

    snapshots, times, notices = cohort_on_nodes(CohortTable(path).on_one_graph(label_index(whole)), whole, t)
    for notice in notices:
        say("notice", notice)
    rows = rows_of(whole, graph.labels)
    return {subject: values[:, rows] for subject, values in snapshots.items()}, times


def _groups(path: Path, group: str, id: str | None, subjects: list[str]) -> dict[str, str | None]:
    from fracpipe.readers.subject_names import SubjectNames
    from fracpipe.readers.subjects import SubjectTable

    table = SubjectTable(path, group, SubjectNames(subjects), id)
    table.check(for_fits=True)
    for notice in table.notices("fit"):
        say("notice", notice)
    groups = table.groups()
    return {subject: groups.get(subject) or None for subject in [*groups, *subjects]}


def _write_table(table: "pd.DataFrame", output: Path | None) -> None:
    """The other commands' text holds only numbers beside the labels, and these have words."""
    suffix = output.suffix.lower() if output else ""
    words = table.select_dtypes(exclude="number")
    table = table.assign(**{name: table[name].fillna("").astype(str) for name in words})
    if suffix in (".h5", ".hdf5", ".xlsx"):
        columns = {name: table[name].to_numpy() for name in table}
        heading = "node" if table.index.name == "source" else str(table.index.name)
        write_result(Result({}, table.index.tolist(), columns, heading=heading), output)
        return
    table = table.assign(**{name: table[name].map(spreadsheet_safe) for name in words})
    table = table.rename(index=lambda label: spreadsheet_safe(str(label)))
    write_text(iter([table.to_csv(sep="\t" if suffix == ".tsv" else ",", lineterminator="\n")]), output)


def _snapshots(path: Path, given: Any, graph: "Graph", whole: "Graph") -> tuple[Any, list[float]]:
    """The observations, and the time of each snapshot."""
    from fracpipe.readers.observations import read_observations

    return read_observations(path, graph, whole, given or ())
