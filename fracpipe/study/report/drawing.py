"""Brings figures/ up to date: draws in parallel what has changed, and removes what no longer belongs."""

import io
import json
import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from fracpipe.study.failures import reason_for
from fracpipe.study.keys import figure_key
from fracpipe.study.report import cohort_figure, comparison_figures, fit_figure
from fracpipe.study.report.figures import (
    CohortFigure,
    ConvergenceFigure,
    DiffusionFigure,
    FitFigure,
    Mapper,
    OverviewFigure,
    ProfileFigure,
    ReportFigure,
    StepsFigure,
)
from fracpipe.study.report.names import figure_files
from fracpipe.study.report.paper import at_page_width, paper_style
from fracpipe.study.storage.described import DescribedFiles
from fracpipe.study.storage.files import remove_file, write_file
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import metadata
from fracpipe.study.storage.results import Results

_DRAW: dict[type, Callable[[Any, Results], Figure]] = {
    OverviewFigure: comparison_figures.draw_overview,
    ProfileFigure: comparison_figures.draw_profile,
    ConvergenceFigure: comparison_figures.draw_convergence,
    StepsFigure: comparison_figures.draw_steps,
    DiffusionFigure: comparison_figures.draw_diffusion,
    CohortFigure: cohort_figure.draw_quantity,
    FitFigure: fit_figure.draw_fits,
}
_PNG_DPI = 170
# Only the nodes of maps are pixels in a PDF.
_PDF_DPI = 300


def update_figures(layout: Layout, pictures: Sequence[ReportFigure], *, mapper: Mapper) -> dict[str, str]:
    """Returns, by name, why each figure that is still missing could not be drawn."""
    before, files = _drawn_before(layout), DescribedFiles(layout)
    wanted = {picture.name: _key(picture, layout, files) for picture in pictures}
    kept = {
        name: key
        for name, key in wanted.items()
        if before.get(name) == key and all(path.is_file() for path in figure_files(layout, name))
    }
    for name in before.keys() - kept.keys():
        for path in figure_files(layout, name):
            remove_file(path)
    # Claiming the names first lets a later run tidy up after this one, should it be killed.
    write_file(_record(layout), json.dumps(dict.fromkeys(wanted, "") | kept))
    # The slow ones go first, so that the processes finish together.
    stale = sorted(
        (p for p in pictures if p.name not in kept), key=lambda p: not isinstance(p, DiffusionFigure)
    )
    outcomes = zip(stale, mapper(partial(_draw, Layout(layout.root.absolute())), stale), strict=True)
    failures = {picture.name: reason for picture, reason in outcomes if reason}
    write_file(_record(layout), json.dumps(wanted | dict.fromkeys(failures, "")))
    return failures


def _record(layout: Layout) -> Path:
    return layout.figures / ".drawn.json"


def _drawn_before(layout: Layout) -> dict[str, str]:
    try:
        return dict(json.loads(_record(layout).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _key(picture: ReportFigure, layout: Layout, files: DescribedFiles) -> str:
    content = [files.checksum(path) for path in picture.inputs(layout) if path.exists()]
    return figure_key(picture, content, paper_style())


@lru_cache(maxsize=1)
def _results(root: Path, _version: str) -> Results:
    """A process reads the tables once for all the figures that it draws from them."""
    return Results(root)


def _draw(layout: Layout, picture: ReportFigure) -> str | None:
    """Write one figure, or say why it cannot be drawn: the rest of the report is still worth having."""
    try:
        contents = _render(
            picture, _results(layout.root, metadata(layout.provenance) + metadata(layout.summary))
        )
    except Exception as error:
        return reason_for(error, layout.root)
    for path, content in zip(figure_files(layout, picture.name), contents, strict=True):
        write_file(path, content)
    return None


def _render(picture: ReportFigure, results: Results) -> tuple[bytes, bytes]:
    png, pdf = io.BytesIO(), io.BytesIO()
    with threadpool_limits(1), style.context(["default", paper_style()]), warnings.catch_warnings():
        # The page gives each name in full, in the browser's fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = _DRAW[type(picture)](picture, results)
        at_page_width(figure)
        figure.savefig(png, format="png", dpi=_PNG_DPI, metadata={"Software": None})
        figure.set_layout_engine("none")
        figure.savefig(pdf, format="pdf", dpi=_PDF_DPI, metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()
