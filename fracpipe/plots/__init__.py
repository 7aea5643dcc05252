"""Figures from arrays. Each `plot_` function draws on the given axes, or on new ones, and returns them."""

from fracpipe.plots.cohorts import plot_cohort
from fracpipe.plots.comparison import convergence_figure
from fracpipe.plots.convergence import Curve, plot_convergence, plot_mass_drift
from fracpipe.plots.decay import plot_distance_from_limit, plot_return_probability
from fracpipe.plots.fits import plot_fit
from fracpipe.plots.maps import plot_on_graph, plot_panels
from fracpipe.plots.overview import diffusion_figure
from fracpipe.plots.positions import node_positions
from fracpipe.plots.profiles import plot_mass_by_distance, plot_mass_by_rank
from fracpipe.plots.scales import plot_entropy, plot_specific_heat

__all__ = [
    "Curve",
    "convergence_figure",
    "diffusion_figure",
    "node_positions",
    "plot_cohort",
    "plot_convergence",
    "plot_distance_from_limit",
    "plot_entropy",
    "plot_fit",
    "plot_mass_by_distance",
    "plot_mass_by_rank",
    "plot_mass_drift",
    "plot_on_graph",
    "plot_panels",
    "plot_return_probability",
    "plot_specific_heat",
]
