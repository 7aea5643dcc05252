"""What goes into the archive of a results folder, under its name in the crate."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from itertools import starmap
from pathlib import Path

import pandas as pd

from fracpipe.errors import FracpipeError, FracpipeWarning
from fracpipe.study.config.loading import load_study
from fracpipe.study.config.model import GraphEntry, StartAt, Study
from fracpipe.study.config.plan import stages_of
from fracpipe.study.launch import workflow_files
from fracpipe.study.report import names
from fracpipe.study.storage.access import inner_path
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import damaged_file, read_receipt
from fracpipe.study.storage.results import Results

RESULTS = "results"
WORKFLOW = "Snakefile"

_README = """\
# A fracpipe study of fractional diffusion on graphs

{description}

| Path | Holds |
|---|---|
| `results/report.html` | The report. Start here. |
| `results/summary.csv`, `results/iterates/` | From a comparison: a row for each run, and its arrays. |
| `results/quantities.csv`, `results/computed/` | From `compute`: the numbers, and the vectors in HDF5. |
| `results/fits.csv` | From `fit` and `fit_sources`: a row for each fit. |
| `results/tables/`, `results/figures/` | The report's tables as CSV and LaTeX, and its figures. |
| `results/config.yaml` | The study's settings, with every default filled in. |
| `results/graphs/` | Each input graph, with its source and checksum in `source.json`. |
| `requirements.txt` | The versions of the packages that were installed, on Python {python}. |
| `Snakefile`, `workflow/` | The workflow, for reading. |

`fracpipe verify ARCHIVE.zip --rerun` checks every file, repeats the study and compares the numbers.
`fracpipe.load_results("ARCHIVE.zip")` reads the results in Python.

## Graphs

{graphs}
"""


@dataclass(frozen=True)
class GraphInput:
    """A graph's file in the crate, and where it came from."""

    name: str
    path: Path
    graph: str
    kind: str
    source: str
    sha256: str
    credit: str | None


@dataclass(frozen=True)
class Contents:
    files: dict[str, Path | bytes]
    configuration: str
    inputs: list[GraphInput]
    used: list[str]
    """What the run read: the configuration, the graphs, and files of nodes, subjects, values or rules."""
    description: str
    finished: str
    packages: dict[str, str]
    failed_runs: int


def gather(layout: Layout) -> Contents:
    """The files that the study's own tables name. Bookkeeping, and whatever else lies there, stays out."""
    if layout.root.is_file():
        raise FracpipeError(f"{layout.root} is a file: give the study's results folder")
    results = Results(layout.root)
    study = load_study(layout.config)
    packages = results.provenance["packages"]
    _note_other_release(packages.get("fracpipe"))
    inputs = [found for entry in study.graphs for found in _graph_input(layout, entry)]
    by_node = [path for path in _files_of_values(layout, study) if path.is_file()]
    description = _description(results)
    files: dict[str, Path | bytes] = {
        "README.md": _readme(description, results.provenance["python"], inputs),
        "requirements.txt": "".join(f"{name}=={number}\n" for name, number in packages.items()).encode(),
        **workflow_files(),
        **{
            _name(layout, path): path
            for path in [
                *_result_files(layout, study, results),
                *_computed_files(layout, study, results),
                *by_node,
            ]
        },
        **{graph.name: graph.path for graph in inputs},
    }
    if lost := [path for path in files.values() if isinstance(path, Path) and not path.is_file()]:
        raise FracpipeError(f"{lost[0]} is missing: run the study again, and then archive it")
    _note_changed_files(layout, study)
    configuration = _name(layout, layout.config)
    return Contents(
        files=dict(sorted(files.items())),
        configuration=configuration,
        inputs=inputs,
        used=[configuration, *(graph.name for graph in inputs), *(_name(layout, path) for path in by_node)],
        description=description,
        finished=results.provenance["finished"],
        packages=packages,
        failed_runs=sum(
            int((table.status == "failed").sum()) for table in (results.summary, results.computations)
        ),
    )


def _name(layout: Layout, path: Path) -> str:
    return f"{RESULTS}/{path.relative_to(layout.root).as_posix()}"


def _result_files(layout: Layout, study: Study, results: Results) -> Iterator[Path]:
    yield from (layout.config, layout.provenance, layout.summary, layout.graphs, layout.report)
    yield from names.written_tables(layout)
    done = results.summary[results.summary.status != "failed"]
    yield from (layout.root / inner_path(name) for name in done.file.unique())
    solved = set(done.graph)
    cases = set(zip(done.graph, done.alpha, done.t, strict=True))
    for name in (names.OVERVIEW, *map(names.diffusion_name, solved), *starmap(names.case_name, cases)):
        # A large study has figures for only some of these.
        yield from filter(Path.is_file, names.figure_files(layout, name))
    for entry in study.graphs:
        folder = layout.graph(entry.name)
        if folder.source.is_file():
            yield folder.source
        if entry.name in solved:
            yield from (folder.component, folder.spectrum, folder.references)
            yield from filter(Path.is_file, [folder.point_source, folder.default_runs])


def _computed_files(layout: Layout, study: Study, results: Results) -> Iterator[Path]:
    if study.compute:
        yield from (layout.quantities, layout.computations)
    if study.has_fits:
        yield layout.fits
    for quantity in study.compute:
        yield from filter(Path.is_file, names.figure_files(layout, names.cohort_name(quantity)))
    for row in results.computations[results.computations.status != "failed"].itertuples():
        folder = layout.graph(row.graph)
        yield from (folder.whole_graph, *(folder.computed_file(row.quantity, k) for k in range(row.files)))


def _files_of_values(layout: Layout, study: Study) -> Iterator[Path]:
    for start in map(study.start_of, study.graphs):
        if isinstance(start, StartAt) and start.file:
            yield layout.root / inner_path(start.file)
    yield from (layout.root / inner_path(path) for *_, path in study.argument_files())
    yield from (layout.root / inner_path(graph.nodes) for graph in study.graphs if graph.nodes)
    yield from (layout.root / inner_path(own.file) for own in study.own_methods if own.file)
    if study.subjects:
        yield layout.root / inner_path(study.subjects.file)


def _graph_input(layout: Layout, entry: GraphEntry) -> Iterator[GraphInput]:
    """The graph's file, unless it could not be fetched."""
    folder = layout.graph(entry.name)
    if not folder.source.is_file():
        return
    try:
        source = json.loads(folder.source.read_bytes())
        path = folder.input / inner_path(source["file"])
        origin = {key: source[key] for key in ("kind", "source")} | {
            "sha256": entry.sha256 or source["sha256"]
        }
        yield GraphInput(_name(layout, path), path, entry.name, credit=entry.credit, **origin)
    except (ValueError, KeyError, TypeError):
        raise FracpipeError(f"{folder.source} is damaged: run the study again, and then archive it") from None


def _note_changed_files(layout: Layout, study: Study) -> None:
    """The bag's new checksums would vouch for a damaged file."""
    tables = read_receipt(layout, "tables")
    for folder, stage in stages_of(study, layout):
        receipt, path = read_receipt(folder, stage), folder.receipt(stage)
        # The tables of a release without keys do not say which files they describe.
        if receipt and receipt.key and tables and not tables.key:
            raise FracpipeError(
                f"{path} is from a later run than the tables: run the study to its end, and then archive it"
            )
        if changed := receipt and damaged_file(folder, receipt):
            message = f"{changed} is not as the study wrote it; run the study again to mend it"
            warnings.warn(message, FracpipeWarning, stacklevel=2)
        elif receipt is None and path.parent.is_dir():
            message = f"the last run left no {path}, so that stage's files are unchecked; run the study again"
            warnings.warn(message, FracpipeWarning, stacklevel=2)


def _note_other_release(used: str | None) -> None:
    if used != version("fracpipe"):
        message = f"fracpipe {used} made these results, but the workflow archived is {version('fracpipe')}'s"
        warnings.warn(message, FracpipeWarning, stacklevel=2)


def _description(results: Results) -> str:
    def counted(table: pd.DataFrame) -> str:
        return ", ".join(f"{count} {name}" for name, count in sorted(table.status.value_counts().items()))

    sentences = []
    if len(runs := results.summary):
        methods = "rational Krylov methods for u(t) = exp(-t (L^T)^alpha) u0"
        sentences.append(f"A comparison of {methods}. Runs: {counted(runs)}.")
    if len(done := results.computations):
        quantities = ", ".join(done.quantity.unique())
        sentences.append(f"Fractional diffusion on whole graphs: {quantities}. Results: {counted(done)}.")
    return " ".join(sentences)


def _readme(description: str, python: str, inputs: list[GraphInput]) -> bytes:
    # Indented as code, so that a name or a credit is never read as Markdown.
    lines = (
        f"    {' '.join(text.split())}"
        for graph in inputs
        for text in (f"{graph.graph} ({graph.kind}: {graph.source})", graph.credit or "No credit given.", "")
    )
    return _README.format(description=description, python=python, graphs="\n".join(lines).rstrip()).encode()
