"""The style of the report's figures: a journal's, unless the user's matplotlibrc says otherwise."""

from typing import Any

import matplotlib
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from fracpipe.plots.comparison import FULL_WIDTH, page_width
from fracpipe.study.storage.matplotlibrc import users_matplotlibrc

# The text of a two-column journal is about 7 inches wide. Publishers refuse Type 3 fonts, and ask for
# lettering of at least 7 points.
_JOURNAL: dict[str, Any] = {
    "figure.figsize": (7, 4),
    "font.size": 8,
    "pdf.fonttype": 42,
    "lines.linewidth": 1.2,
}
_FONT_WITH_ALL_SYMBOLS = "DejaVu Sans"
# Text keeps its size while a figure narrows, so the height shrinks only by this power of the width's factor.
_HEIGHT_EXPONENT = 0.7


def paper_style() -> dict[str, Any]:
    own = {}
    if path := users_matplotlibrc():
        own = dict(matplotlib.rc_params_from_file(path, use_default_template=False))
    fonts = [*own.get("font.family", ["sans-serif"]), _FONT_WITH_ALL_SYMBOLS]
    # Names are plain text, and the labels hold characters that TeX would refuse.
    return _JOURNAL | own | {"font.family": fonts, "text.usetex": False}


def is_narrow() -> bool:
    """Whether the page lacks the room for panels side by side, as one column of a journal does."""
    return page_width() < FULL_WIDTH


def at_page_width(figure: Figure) -> None:
    """One that is narrower keeps its size, and so does one with fixed margins, which follow the font."""
    if not figure.get_layout_engine():
        return
    width, height = figure.get_size_inches()
    factor = min(matplotlib.rcParams["figure.figsize"][0] / width, 1)
    figure.set_size_inches(factor * width, factor**_HEIGHT_EXPONENT * height)
    for dots in figure.findobj(PathCollection):
        dots.set_sizes(dots.get_sizes() * factor**2)
