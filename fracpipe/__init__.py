"""Fractional diffusion on graphs: u(t) = exp(-t (L^T)^alpha) u0."""

from importlib import import_module
from typing import TYPE_CHECKING

from fracpipe.errors import FracpipeError, FracpipeWarning

__all__ = [
    "Estimate",
    "Fit",
    "FracpipeError",
    "FracpipeWarning",
    "Graph",
    "Results",
    "Solution",
    "Solver",
    "Spectrum",
    "apply",
    "diffuse",
    "distance_from_limit",
    "entropy",
    "evolve",
    "example_graph",
    "fit",
    "fit_sources",
    "fractional_graph",
    "iterates",
    "jump_probabilities",
    "kernel",
    "load_results",
    "mean_return_probability",
    "mixing_time",
    "operator",
    "pagerank",
    "passage_times",
    "power",
    "read_graph",
    "restart_walk",
    "return_probability",
    "specific_heat",
    "spectrum",
]
__version__: str

if TYPE_CHECKING:
    from fracpipe import plots as plots
    from fracpipe.experiment import iterates, spectrum
    from fracpipe.graph.examples import example_graph
    from fracpipe.graph.graph import Graph
    from fracpipe.readers.reading import read_graph
    from fracpipe.solver.functions.curves import (
        distance_from_limit,
        entropy,
        mean_return_probability,
        mixing_time,
        return_probability,
        specific_heat,
    )
    from fracpipe.solver.functions.fitting import fit, fit_sources
    from fracpipe.solver.functions.models import evolve, operator
    from fracpipe.solver.functions.vectors import (
        apply,
        diffuse,
        jump_probabilities,
        kernel,
        power,
        restart_walk,
    )
    from fracpipe.solver.functions.walks import fractional_graph, pagerank, passage_times
    from fracpipe.solver.results import Estimate, Fit, Solution, Spectrum
    from fracpipe.solver.solver import Solver
    from fracpipe.study.storage.results import Results, load_results
else:
    # Loaded on first use, so that `fracpipe --help` does not wait for SciPy. A type checker must not see
    # `__getattr__`, or it would accept any name.
    _HOMES = {
        "experiment": "iterates spectrum",
        "graph.examples": "example_graph",
        "graph.graph": "Graph",
        "readers.reading": "read_graph",
        "solver.results": "Estimate Fit Solution Spectrum",
        "solver.solver": "Solver",
        "study.storage.results": "Results load_results",
    }

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name == "plots":
            return import_module(f"{__name__}.plots")
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = next((home for home, names in _HOMES.items() if name in names.split()), "solver.functions")
        globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
