"""The names of the figures' and tables' files, which the archive needs without loading Matplotlib."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from fracpipe.study.storage.layout import Layout, case_label, folder_name

OVERVIEW = "overview"
PROFILE = "performance-profile"
TABLE_MARK = "% Written by fracpipe."

_TABLES = (
    *("methods", "steps-by-case", "seconds-by-case", "graphs", "desingularizations"),
    *("references", "runs", "failures", "sources", "quantities", "remarks"),
)
_TABLES_OF_A_QUANTITY = ("outliers", "means", "differences", "graphs", "sources")


def diffusion_name(graph: str) -> str:
    return f"{folder_name(graph)}_diffusion"


def cohort_name(quantity: str) -> str:
    return f"{quantity}.cohort"


def case_name(graph: str, alpha: float, t: float) -> str:
    return f"{folder_name(graph)}_{case_label(alpha, t)}"


def steps_name(graph: str, alpha: float, t: float) -> str:
    return f"{case_name(graph, alpha, t)}.steps"


def name_patterns(folders: Iterable[str], quantities: Collection[str]) -> Iterator[str]:
    """For `glob` in a results folder: every figure and table that the report may have for such graphs."""
    figures = [OVERVIEW, PROFILE, *map(cohort_name, quantities)]
    figures += [f"{folder}_{kind}" for folder in folders for kind in ("diffusion", "alpha*_t*")]
    tables = [*_TABLES, *(f"{quantity}-{name}" for quantity in quantities for name in _TABLES_OF_A_QUANTITY)]
    layout = Layout(Path())
    yield from (path.as_posix() for name in figures for path in figure_files(layout, name))
    yield from (path.as_posix() for name in tables for path in table_files(layout, name))


def figure_files(layout: Layout, name: str) -> list[Path]:
    """A figure's PNG and PDF."""
    return [layout.figures / f"{Path(name).name}.{suffix}" for suffix in ("png", "pdf")]


def table_files(layout: Layout, name: str) -> list[Path]:
    """A table's LaTeX and CSV."""
    return [layout.tables / f"{name}.{suffix}" for suffix in ("tex", "csv")]


def written_tables(layout: Layout) -> Iterator[Path]:
    """The folder may hold the user's own files too."""
    for path in sorted(layout.tables.glob("*.tex")):
        if path.is_file() and path.read_bytes().startswith(TABLE_MARK.encode()):
            yield from filter(Path.is_file, table_files(layout, path.stem))
