"""One call, one answer: each function makes a `Solver` for the graph and asks it once."""

from fracpipe.solver.functions.curves import (
    distance_from_limit,
    entropy,
    mean_return_probability,
    mixing_time,
    return_probability,
    specific_heat,
)
from fracpipe.solver.functions.fitting import fit
from fracpipe.solver.functions.models import evolve, operator
from fracpipe.solver.functions.vectors import apply, diffuse, jump_probabilities, kernel, power, restart_walk
from fracpipe.solver.functions.walks import fractional_graph, passage_times

__all__ = [
    "apply",
    "diffuse",
    "distance_from_limit",
    "entropy",
    "evolve",
    "fit",
    "fractional_graph",
    "jump_probabilities",
    "kernel",
    "mean_return_probability",
    "mixing_time",
    "operator",
    "passage_times",
    "power",
    "restart_walk",
    "return_probability",
    "specific_heat",
]
