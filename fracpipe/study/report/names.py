"""The names of the figures' and tables' files, which the archive needs without loading Matplotlib."""

from collections.abc import Iterator
from pathlib import Path

from fracpipe.study.storage.layout import Layout, case_label, folder_name

OVERVIEW = "overview"
TABLE_MARK = "% Written by fracpipe."


def diffusion_name(graph: str) -> str:
    return f"{folder_name(graph)}_diffusion"


def cohort_name(quantity: str) -> str:
    return f"{quantity}.cohort"


def case_name(graph: str, alpha: float, t: float) -> str:
    return f"{folder_name(graph)}_{case_label(alpha, t)}"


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
