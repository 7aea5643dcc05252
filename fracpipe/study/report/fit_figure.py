"""Draws each subject's fitted alpha with its error, by group."""

from matplotlib.figure import Figure

from fracpipe.plots.cohorts import draw_cohort
from fracpipe.plots.palette import group_colors
from fracpipe.study.report.figures import FitFigure
from fracpipe.study.storage.results import Results


def draw_fits(picture: FitFigure, _results: Results) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    ax = figure.subplots()
    draw_cohort(ax, picture.fits, picture.groups, group_colors(picture.order))
    if picture.quantity != "fit":
        ax.set_ylabel(f"{ax.get_ylabel()}, from the best source")
    return figure
