"""Every path in a results folder. Names that begin with a dot are bookkeeping, not results."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

STAGES = ("fetch", "component", "spectrum", "solve")

_LONGEST_FOLDER_NAME = 60


def folder_name(graph: str) -> str:
    """A graph's name if that is safe in any path and shell, and otherwise a safe name unique to it."""
    safe = re.sub(r"[^A-Za-z0-9_.-]+|^[.-]+|\.+$", "_", graph)[:_LONGEST_FOLDER_NAME]
    return graph if safe == graph else f"{safe}-{hashlib.sha256(graph.encode()).hexdigest()[:8]}"


def copy_name(original: str) -> str:
    """The name of the copy of a user's file. An archive can list no control character or outer space."""
    return "".join(letter if letter.isprintable() else "_" for letter in Path(original).name).strip() or "_"


def case_label(alpha: float, t: float) -> str:
    """A case in the shortest text that reads back exactly, so that 1 and 1.0 name one file."""
    alpha_text, t_text = (repr(float(value)).removesuffix(".0") for value in (alpha, t))
    return f"alpha{alpha_text}_t{t_text}"


@dataclass(frozen=True)
class GraphFolder:
    """What a results folder holds about one graph."""

    root: Path
    name: str

    @property
    def path(self) -> Path:
        return self.root / "graphs" / self.name

    @property
    def input(self) -> Path:
        """The folder that holds the graph's file, under its own name."""
        return self.path / "input"

    @property
    def source(self) -> Path:
        return self.path / "source.json"

    @property
    def whole_graph(self) -> Path:
        return self.path / "graph.h5"

    @property
    def component(self) -> Path:
        return self.path / "component.h5"

    @property
    def spectrum(self) -> Path:
        return self.path / "spectrum.h5"

    @property
    def start(self) -> Path:
        """The folder that holds the start file, if there is one."""
        return self.path / "start"

    @property
    def nodes(self) -> Path:
        """The folder that holds the file of the nodes' names, if there is one."""
        return self.path / "nodes"

    def rule_file(self, method: str, original: str) -> Path:
        """The copy of the file with a method's rule or rival."""
        return self.path / "rules" / folder_name(method) / copy_name(original)

    @property
    def set_up(self) -> Path:
        return self.path / "setup.h5"

    @property
    def default_runs(self) -> Path:
        """Only results of release 0.3.0 have it."""
        return self.path / "default.h5"

    @property
    def references(self) -> Path:
        return self.path / "references.h5"

    @property
    def point_source(self) -> Path:
        return self.path / "point_source.h5"

    @property
    def table(self) -> Path:
        """This graph's rows of summary.csv."""
        return self.path / "runs.csv"

    @property
    def iterates(self) -> Path:
        return self.root / "iterates" / self.name

    def runs(self, alpha: float, t: float, method: str) -> Path:
        return self.iterates / f"{case_label(alpha, t)}_{folder_name(method)}.h5"

    @property
    def computed(self) -> Path:
        return self.root / "computed" / self.name

    def computed_file(self, quantity: str, share: int) -> Path:
        return self.computed / f"{quantity}-{share}.h5"

    def receipt(self, stage: str) -> Path:
        return Layout(self.root).receipts / self.name / f"{stage}.json"

    @property
    def shelf(self) -> Path:
        """The folder with the results whose place one of other settings has taken."""
        return Layout(self.root).shelf / self.name

    def flag(self, stage: str, key: str) -> Path:
        """The output of the stage's Snakemake job."""
        return self.receipt(stage).with_name(f"{stage}-{key}.done")

    def log(self, stage: str) -> Path:
        return self.root / ".logs" / self.name / f"{stage}.log"


@dataclass(frozen=True)
class Layout:
    """A results folder."""

    root: Path

    def graph(self, name: str) -> GraphFolder:
        return GraphFolder(self.root, folder_name(name))

    def receipt(self, stage: str) -> Path:
        """That of a stage which covers all graphs. No graph's folder begins with a dot."""
        return self.receipts / f".{stage}.json"

    def flag(self, stage: str, key: str) -> Path:
        return self.receipts / f".{stage}-{key}.done"

    def log(self, stage: str) -> Path:
        return self.logs / f"{stage}.log"

    @property
    def folders(self) -> list[Path]:
        """Those in which a run stores files."""
        of_graphs = [self.root / name for name in ("graphs", "iterates", "computed")]
        return [
            *of_graphs,
            self.arguments,
            self.figures,
            self.tables,
            self.receipts,
            self.shelf,
            self.downloads,
        ]

    @property
    def table_files(self) -> list[Path]:
        """All that the stage `tables` may write."""
        tables = [self.summary, self.graphs, self.quantities, self.computations, *self.fit_tables]
        return [*tables, self.config, self.provenance]

    @property
    def receipts(self) -> Path:
        return self.root / ".receipts"

    @property
    def shelf(self) -> Path:
        return self.root / ".shelf"

    @property
    def owner(self) -> Path:
        return self.root / ".owner.json"

    @property
    def arguments(self) -> Path:
        return self.root / "arguments"

    def argument_file(self, quantity: str, argument: str, original: str) -> Path:
        """The copy of a file that holds an argument under `compute`."""
        return self.arguments / f"{quantity}-{argument}" / copy_name(original)

    def subjects_file(self, original: str) -> Path:
        return self.argument_file("subjects", "file", original)

    @property
    def fits(self) -> Path:
        return self.root / "fits.csv"

    @property
    def fit_groups(self) -> Path:
        return self.root / "fit_groups.csv"

    @property
    def fit_differences(self) -> Path:
        return self.root / "fit_differences.csv"

    @property
    def fit_tables(self) -> list[Path]:
        return [self.fits, self.fit_groups, self.fit_differences]

    @property
    def config(self) -> Path:
        return self.root / "config.yaml"

    @property
    def summary(self) -> Path:
        return self.root / "summary.csv"

    @property
    def graphs(self) -> Path:
        return self.root / "graphs.csv"

    @property
    def quantities(self) -> Path:
        return self.root / "quantities.csv"

    @property
    def computations(self) -> Path:
        return self.root / "computations.csv"

    @property
    def provenance(self) -> Path:
        return self.root / "provenance.json"

    @property
    def report(self) -> Path:
        return self.root / "report.html"

    @property
    def figures(self) -> Path:
        return self.root / "figures"

    @property
    def tables(self) -> Path:
        return self.root / "tables"

    @property
    def archive(self) -> Path:
        return self.root / "study.zip"

    @property
    def downloads(self) -> Path:
        return self.root / ".downloads"

    @property
    def locks(self) -> Path:
        return self.root / ".locks"

    @property
    def logs(self) -> Path:
        return self.root / ".logs"
