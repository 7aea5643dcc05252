"""The files that sum up a study: its tables, its resolved configuration and its provenance."""

import csv
import io
import json
import math
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path

from fracpipe.output import spreadsheet_safe
from fracpipe.study.config.loading import dump_study
from fracpipe.study.config.methods import OwnMethod
from fracpipe.study.config.model import GraphEntry, Start, StartAt, Study
from fracpipe.study.config.plan import TableRow, stages_of
from fracpipe.study.stages.fetching import source_of
from fracpipe.study.stages.fit_tables import FIT_HEADERS, fit_tables
from fracpipe.study.storage import columns, computed_store
from fracpipe.study.storage.described import description
from fracpipe.study.storage.files import copy_file, remove_file, remove_others, write_file
from fracpipe.study.storage.layout import GraphFolder, Layout, copy_name
from fracpipe.study.storage.machine import distinct
from fracpipe.study.storage.receipts import Receipt, facts_of, read_receipt, stamp
from fracpipe.study.storage.versions import provenance


def write_runs(path: Path, rows: Iterable[TableRow]) -> None:
    def as_text(row: TableRow) -> TableRow:
        return row | {column: spreadsheet_safe(row.get(column, "")) for column in ("method", "reason")}

    _write_table(path, columns.RUNS, map(as_text, rows))


def sum_up(study: Study) -> Receipt:
    layout = Layout(Path(study.results))
    # The report would show other tables than those beside it.
    remove_file(layout.report)
    compared = study.graphs if study.compare else []
    runs = (row for graph in compared for row in _runs_of(layout.graph(graph.name)))
    _write_table(layout.summary, columns.RUNS, runs)
    _write_table(layout.graphs, columns.GRAPHS, _graph_rows(compared, layout))
    written = [layout.summary, layout.graphs, layout.config, layout.provenance]
    if study.compute:
        computations = facts_of(layout, "compute")["rows"]
        _write_table(layout.computations, columns.COMPUTATIONS, map(_as_text, computations))
        numbers = (number for row in computations for number in _numbers_of(layout, row))
        _write_table(layout.quantities, columns.QUANTITIES, numbers)
        written += [layout.computations, layout.quantities]
    else:
        _remove_table(layout.computations, columns.COMPUTATIONS)
        _remove_table(layout.quantities, columns.QUANTITIES)
    resolved = _resolved(study, layout)
    if study.subjects:
        written.append(copy := layout.subjects_file(study.subjects.file))
        copy_file(study.subjects.file, copy)
        remove_others(copy.parent, [copy])
    fits = fit_tables(resolved, layout) if study.has_fits else None
    for place, (path, header) in enumerate(zip(layout.fit_tables, FIT_HEADERS, strict=True)):
        if fits:
            _write_table(path, header, fits[place])
            written.append(path)
        else:
            _remove_table(path, header)
    write_file(layout.config, dump_study(resolved))
    solved = (facts_of(layout.graph(graph.name), "solve") for graph in compared)
    machines = distinct(machine for facts in solved for machine in facts.get("machines", ()))
    made_by = provenance() | {"machines": machines, "compute": list(study.compute)}
    # This comes last, since readers take it for the sign of a finished study.
    write_file(layout.provenance, json.dumps(made_by, indent=2))
    described = description(stage for stage in stages_of(study, layout) if stage != (layout, "tables"))
    return Receipt(stamp(layout, written), described)


def _remove_table(path: Path, header: Collection[str]) -> None:
    """A file of the user's that has the same name stays."""
    with suppress(OSError), path.open("rb") as file:
        if file.readline().rstrip() == ",".join(header).encode():
            remove_file(path)


def _write_table(path: Path, header: Collection[str], rows: Iterable[TableRow]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, header, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_file(path, text.getvalue())


def _runs_of(folder: GraphFolder) -> Iterator[TableRow]:
    with folder.table.open(encoding="utf-8", newline="") as file:
        yield from csv.DictReader(file)


def _as_text(row: TableRow) -> TableRow:
    return row | {column: spreadsheet_safe(row.get(column, "")) for column in ("reason", "notices")}


def _numbers_of(layout: Layout, computation: TableRow) -> Iterator[TableRow]:
    """The rows of quantities.csv for one graph and quantity. Whole vectors have none."""
    names = {column: computation[column] for column in ("graph", "quantity")}
    for share in range(computation.get("files", 0)):
        with computed_store.reading(
            layout.graph(names["graph"]).computed_file(names["quantity"], share)
        ) as file:
            if not (arrays := file.read(names=("value", "error"))):
                return
            nodes = {} if file.starts is None else {"node": map(spreadsheet_safe, file.sources() or [])}
            axes = {**file.grid, **nodes}
        numbers = zip(arrays["value"].ravel().tolist(), arrays["error"].ravel().tolist(), strict=True)
        for place, (value, error) in zip(product(*axes.values()), numbers, strict=True):
            row = names | dict(zip(axes, place, strict=True))
            yield row | {"value": value, "error": None if math.isnan(error) else error}


def _graph_rows(graphs: Iterable[GraphEntry], layout: Layout) -> Iterator[TableRow]:
    for graph in graphs:
        folder = layout.graph(graph.name)
        if spectrum := facts_of(folder, "spectrum"):
            facts = {"graph": graph.name, **facts_of(folder, "component"), **spectrum}
            yield {column: facts[column] for column in columns.GRAPHS}


def _resolved(study: Study, layout: Layout) -> Study:
    """The same study, run from the copies in the results folder."""
    graphs = [_resolved_graph(study, graph, layout.graph(graph.name)) for graph in study.graphs]
    defaults = {key: Study.model_fields[key].default for key in ("results", "mirror", "start")}
    compute = study.compute_with_files(lambda *file: Layout(Path()).argument_file(*file).as_posix())
    subjects = study.subjects and study.subjects.model_copy(
        update={"file": Layout(Path()).subjects_file(study.subjects.file).as_posix()}
    )
    methods = study.methods_with_files(partial(_resolved_rule, study, layout))
    parts = {"graphs": graphs, "compute": compute, "subjects": subjects, "methods": methods}
    return study.model_copy(update=defaults | parts)


def _resolved_rule(study: Study, layout: Layout, method: OwnMethod, file: str) -> str:
    """Each graph that was solved has a copy, and its receipt tells that from an earlier study's."""
    copies = {
        folder.rule_file(method.name, file).relative_to(layout.root).as_posix(): folder
        for folder in (layout.graph(graph.name) for graph in study.graphs)
    }
    kept = (
        copy for copy, folder in copies.items() if copy in (read_receipt(folder, "solve") or Receipt()).files
    )
    return next(kept, next(iter(copies)))


def _resolved_graph(study: Study, graph: GraphEntry, folder: GraphFolder) -> GraphEntry:
    inside = GraphFolder(Path(), folder.name)
    source = source_of(folder)
    update: TableRow = {
        "start": _resolved_start(study.start_of(graph), inside),
        "nodes": graph.nodes and (inside.nodes / copy_name(graph.nodes)).as_posix(),
        "matrix": None,
        "credit": graph.credit or source.get("credit") or None,
    }
    if not graph.example:
        # A graph that was never fetched keeps no address, so that a rerun stays off the network.
        path = inside.input / source.get("file", "missing")
        update |= {"suitesparse": None, "url": None, "path": path.as_posix(), "sha256": source.get("sha256")}
    return graph.model_copy(update=update)


def _resolved_start(start: Start, folder: GraphFolder) -> Start:
    if isinstance(start, str) or start.file is None:
        return start
    return StartAt(file=(folder.start / copy_name(start.file)).as_posix())
