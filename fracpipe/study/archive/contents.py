"""What goes into an archive, under its name in the crate: the extract of the results, and the workflow."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from fracpipe.output import printable
from fracpipe.study.launch import workflow_files
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.results import Results

if TYPE_CHECKING:
    from fracpipe.study.config.model import Study

RESULTS = "results"
WORKFLOW = "Snakefile"
# Not the profiles, in which users name their accounts and partitions, nor other files that they put there.
_WORKFLOW_FILES = ("Snakefile", "workflow/rules/*.smk")
_INPUTS = ("arguments/*/*", "graphs/*/input/*", "graphs/*/nodes/*", "graphs/*/start/*", "graphs/*/rules/*/*")

_README = """\
# A fracpipe study of fractional diffusion on graphs

{description}

| Path | Holds |
|---|---|
| `results/report.html` | The report. Start here. |
| `results/summary.csv`, `results/iterates/` | From a comparison: a row for each run, and its arrays. |
| `results/quantities.csv`, `results/computed/` | From `compute`: the numbers, and the vectors in HDF5. |
| `results/fits.csv`, `results/fit_*.csv` | From `fit` and `fit_sources`: each fit, group and difference. |
| `results/tables/`, `results/figures/` | The report's tables as CSV and LaTeX, and its figures. |
| `results/config.yaml` | The study's settings, with every default filled in. |
| `results/graphs/` | Each graph as it was used, with its source and credit in `source.json`. |
| `requirements.txt` | The versions of fracpipe and its dependencies, on Python {python}. |
| `Snakefile`, `workflow/` | The workflow, for reading. |

The inputs are written anew, with only the parts that were used. Notices and the reasons of failures are
left out, since they may quote the rest.

`fracpipe verify ARCHIVE.zip --rerun` checks every file, repeats the study and compares the numbers.
`fracpipe.load_results("ARCHIVE.zip")` reads the results in Python.

## Graphs

{graphs}
"""


@dataclass(frozen=True)
class GraphInput:
    """A graph's file in the crate, and where it came from."""

    name: str
    graph: str
    kind: str
    source: str
    credit: str


@dataclass(frozen=True)
class Contents:
    files: dict[str, Path | bytes]
    configuration: str
    inputs: list[GraphInput]
    used: list[str]
    """What the run read: the configuration, the graphs, and files of starts, subjects, values or rules."""
    description: str
    finished: str
    packages: dict[str, str]
    failed_runs: int


def gather(extract: Layout, study: "Study") -> Contents:
    results = Results(extract.root)
    packages = results.provenance["packages"]
    inputs = list(_graph_inputs(extract, study))
    description = _description(results)
    files: dict[str, Path | bytes] = {
        "README.md": _readme(description, results.provenance["python"], inputs),
        "requirements.txt": "".join(f"{name}=={number}\n" for name, number in packages.items()).encode(),
    }
    files |= {
        name: path for name, path in workflow_files().items() if any(map(Path(name).match, _WORKFLOW_FILES))
    }
    files |= {_name(extract, path): path for path in extract.root.rglob("*") if path.is_file()}
    return Contents(
        files=dict(sorted(files.items())),
        configuration=_name(extract, extract.config),
        inputs=inputs,
        used=[_name(extract, path) for path in [extract.config, *input_files(extract)]],
        description=description,
        finished=results.provenance["finished"],
        packages=packages,
        failed_runs=sum(
            int((table.status == "failed").sum()) for table in (results.summary, results.computations)
        ),
    )


def input_files(layout: Layout) -> list[Path]:
    """A results folder's copies of the files that its study read."""
    return sorted(path for pattern in _INPUTS for path in layout.root.glob(pattern) if path.is_file())


def _name(layout: Layout, path: Path) -> str:
    return f"{RESULTS}/{path.relative_to(layout.root).as_posix()}"


def _graph_inputs(extract: Layout, study: "Study") -> Iterator[GraphInput]:
    """Of the graphs that have a result."""
    for entry in study.graphs:
        folder = extract.graph(entry.name)
        source = json.loads(folder.source.read_bytes()) if folder.source.is_file() else {}
        if "file" in source:
            name = _name(extract, folder.input / source["file"])
            yield GraphInput(name, entry.name, source["kind"], source["source"], source["credit"])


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
        f"    {printable(' '.join(text.split()))}"
        for graph in inputs
        for text in (f"{graph.graph} ({graph.kind}: {graph.source})", graph.credit or "No credit given.", "")
    )
    return _README.format(description=description, python=python, graphs="\n".join(lines).rstrip()).encode()
