"""What a study used of its input files, written anew in plain forms.

The files themselves may hold anything beside it: other columns, rows, sheets, members or variables.
"""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph, counted_loops, match_nodes
from fracpipe.output import spreadsheet_safe
from fracpipe.readers.cohort_values import Observed
from fracpipe.readers.start import read_start, read_values
from fracpipe.study.config.cohort import groups_of
from fracpipe.study.config.methods import OwnMethod
from fracpipe.study.config.model import GraphEntry, Start, StartAt, Study, Subjects
from fracpipe.study.config.plan import calls_of
from fracpipe.study.stages.notices import collected_notices
from fracpipe.study.stages.observed import read_observed
from fracpipe.study.storage import graph_store
from fracpipe.study.storage.access import inner_path
from fracpipe.study.storage.files import copy_file, storing, write_file
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.results import Results
from fracpipe.study.storage.versions import HAS_GROUP_FITS

GRAPH_FILE = "graph.npz"
_NAMES = Layout(Path())


def write_used_inputs(results: Results, study: Study, folder: Path) -> Study:
    """Write them into `folder`, and return the study that reads them from there.

    `study` is that of the results folder. A file of which no result made use is named, but not written.
    """
    # The study gave its notices when it read these files.
    with collected_notices():
        return _Writer(results, with_defaults_of_its_release(results, study), folder).write()


def with_defaults_of_its_release(results: Results, study: Study) -> Study:
    """Before 0.4.0 a fit had only the terms that it asked for, and ids stood in the first column."""
    if results.provenance.get(HAS_GROUP_FITS):
        return study
    compute = dict(study.compute)
    for quantity, own in study.compute.items():
        if own.observed:
            unset = [term for term in ("offset", "growth") if getattr(own, term) is None]
            compute[quantity] = own.model_copy(update=dict.fromkeys(unset, False))
    subjects = study.subjects and study.subjects.model_copy(update={"id": study.subjects.id or "1"})
    return study.model_copy(update={"compute": compute, "subjects": subjects})


class _Writer:
    def __init__(self, results: Results, study: Study, folder: Path) -> None:
        self._results = results
        self._study = study
        self._folder = folder
        self._compared = set(results.summary.graph[results.summary.status != "failed"])
        done = results.computations[results.computations.status != "failed"]
        self._computed = done.groupby("graph").quantity.agg(set).to_dict()
        # For each argument in a file: what each graph took of it.
        self._taken: dict[tuple[str, str], dict[str, Any]] = {}

    def write(self) -> Study:
        study = self._study
        parts: dict[str, Any] = {"graphs": [self._graph_entry(entry) for entry in study.graphs]}
        parts["compute"] = study.compute_with_files(self._argument)
        parts["methods"] = study.methods_with_files(self._rule)
        if not study.compare:
            parts["methods"] = Study.model_fields["methods"].default
        parts["subjects"] = study.subjects and self._subjects(study.subjects.group)
        return study.model_copy(update=parts)

    def _subjects(self, group: str) -> Subjects | None:
        """A fit keeps the group that it was stored with, however a later release would match the table."""
        fits = self._results.fits
        groups = groups_of(self._study, self._results.path, fits.subject)
        groups |= dict(zip(fits.subject, fits.group, strict=True))
        if not any(groups.values()):
            return None
        path = _NAMES.subjects_file("subjects.csv")
        heading = "subject" if group.casefold() == "graph" else "graph"
        _write_table(self._folder / path, [[heading, group], *groups.items()])
        return Subjects(file=path.as_posix(), group=group, id=heading)

    def _graph_entry(self, entry: GraphEntry) -> GraphEntry:
        """From the stored graph, which stays the same however a later release would read the file."""
        path = _NAMES.graph(entry.name).input / GRAPH_FILE
        settings = entry.model_dump(include={"name", "credit", "cases"})
        settings["path"] = path.as_posix()
        quantities = self._computed.get(entry.name, set())
        if not quantities and entry.name not in self._compared:
            return GraphEntry.model_validate(settings)
        stored = Layout(self._results.path).graph(entry.name)
        graph = graph_store.read_graph(stored.whole_graph if quantities else stored.component)
        _write_graph(self._folder / path, graph)
        for quantity, argument, name in self._study.argument_files():
            if quantity in quantities:
                taken = self._take(entry.name, graph, quantity, argument, name)
                self._taken.setdefault((quantity, argument), {})[entry.name] = taken
        settings |= {"labels": "labels", "directed": graph.directed, "loops": True}
        return GraphEntry.model_validate(settings | {"start": self._start(entry, graph, quantities)})

    def _start(self, entry: GraphEntry, graph: Graph, quantities: set[str]) -> Start | None:
        start = self._study.start_of(entry)
        if isinstance(start, str) or start.file is None:
            return start
        compared = self._results.start(entry.name) if entry.name in self._compared else None
        if any(call.start_parameter for call in calls_of(self._study, entry) if call.quantity in quantities):
            masses = read_start(self._stored(start.file), graph)
        elif compared is not None:
            masses = compared
        else:
            return None
        rows: list[Sequence[Any]] = [["mass"], *([mass] for mass in masses.tolist())]
        if compared is not None and compared.max() not in masses:
            # Only seeds do this: they share a mass of 1 on the whole graph, and again on its component.
            rows = [["node"], *([graph.labels[row]] for row in np.flatnonzero(masses))]
        path = _NAMES.graph(entry.name).start / "start.csv"
        _write_table(self._folder / path, rows)
        return StartAt(file=path.as_posix())

    def _take(self, name: str, graph: Graph, quantity: str, argument: str, file: str) -> Any:
        if argument != "observed":
            return read_values(self._stored(file), graph, whole=graph)
        fits = self._results.fits
        fitted = set(fits.subject[(fits.source == "") == (quantity == "fit")])
        subjects = self._observations[quantity][name]
        return {subject: _of_nodes(own, graph) for subject, own in subjects.items() if subject in fitted}

    @cached_property
    def _observations(self) -> dict[str, dict[str, dict[str, Observed]]]:
        """By quantity, graph and subject."""
        return {
            quantity: self._read_observed(self._stored(own.observed.file))
            for quantity, own in self._study.compute.items()
            if own.observed and any(quantity in done for done in self._computed.values())
        }

    def _read_observed(self, path: Path) -> dict[str, dict[str, Observed]]:
        return read_observed(self._study, Layout(self._results.path), path)

    def _argument(self, quantity: str, argument: str, _: str) -> str:
        path = _NAMES.argument_file(quantity, argument, f"{argument}.csv")
        taken = self._taken.get((quantity, argument))
        if taken and argument == "observed":
            self._write_observations(self._folder / path, _cells(taken))
        elif taken:
            _write_table(self._folder / path, _rows_of_values(list(taken.values())))
        return path.as_posix()

    def _write_observations(self, path: Path, cells: "_Cells") -> None:
        """In the first layout that reads back the same. Either can be ambiguous, as with a node called t."""
        turned = {(label, time, subject): value for (subject, time, label), value in cells.items()}
        for corner, table in (("subject", cells), ("node", turned)):
            _write_table(path, _rows_of_observations(corner, table))
            with suppress(FracpipeError):
                if _measured(_cells(self._read_observed(path))) == _measured(cells):
                    return
        raise FracpipeError(
            "cannot archive the observations, since a subject's name could be taken for a node's label or "
            "for the time; give the subjects other names"
        )

    def _rule(self, _: OwnMethod, name: str) -> str:
        """Code is used whole."""
        if self._stored(name).is_file():
            copy_file(self._stored(name), self._folder / inner_path(name))
        return name

    def _stored(self, name: str) -> Path:
        return self._results.path / inner_path(name)


def _write_graph(path: Path, graph: Graph) -> None:
    """As `scipy.sparse.save_npz` writes a matrix, with one more array for the labels."""
    matrix = graph.adjacency
    if (loops := counted_loops(graph)) is not None:
        matrix = sp.csr_array(matrix + sp.diags_array(loops))
    arrays = {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
    with storing(path) as partial:
        np.savez_compressed(partial, format=b"csr", labels=np.array(graph.labels, dtype=str), **arrays)


def _rows_of_values(by_graph: list[dict[Any, float]]) -> list[Sequence[Any]]:
    first = by_graph[0]
    if all(values == first for values in by_graph):
        return [["node", "value"], *first.items()]
    # A list without labels gave each graph's own nodes these values.
    return [["value"], *([value] for value in first.values())]


def _of_nodes(observed: Observed, graph: Graph) -> Observed:
    """Without the labels that are no node's."""
    rows = match_nodes(graph, observed.labels)
    known = [place for place, row in enumerate(rows) if row is not None]
    labels = [str(graph.labels[row]) for row in rows if row is not None]
    return Observed(labels, np.array(observed.values)[:, known].tolist(), observed.times)


_Cells = dict[tuple[str, float | None, str], float]


def _cells(by_graph: Mapping[str, Mapping[str, Observed]]) -> _Cells:
    """By subject, time and label."""
    return {
        (subject, time, label): value
        for subjects in by_graph.values()
        for subject, observed in subjects.items()
        for time, snapshot in zip_longest(observed.times or [], observed.values)
        for label, value in zip(observed.labels, snapshot, strict=True)
    }


def _measured(cells: _Cells) -> _Cells:
    """Without the gaps, and without the apostrophes that guard a label in a spreadsheet."""
    return {
        (subject, time, label.lstrip("'")): value
        for (subject, time, label), value in cells.items()
        if not math.isnan(value)
    }


def _rows_of_observations(corner: str, cells: _Cells) -> Iterator[list[Any]]:
    """The keys of `cells` are a row, a time and a column."""
    rows = dict.fromkeys((row, time) for row, time, _ in cells)
    columns = dict.fromkeys(column for *_, column in cells)
    has_times = any(time is not None for _, time in rows)
    yield [corner, *["t"] * has_times, *columns]
    for row, time in rows:
        yield [row, *[time] * has_times, *(cells.get((row, time, column), math.nan) for column in columns)]


def _write_table(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for row in rows:
        writer.writerow(spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in row)
    write_file(path, text.getvalue())
