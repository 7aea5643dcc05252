"""What happens at the start of every quantity's call."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec, TypeAlias, TypeVar

from fracpipe import solver
from fracpipe.options import options_of

if TYPE_CHECKING:
    from fracpipe.graph.graph import GraphLike
    from fracpipe.solver.prepared import PreparedGraph

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class KeepsGraph:
    """What the functions know of a `Solver`, which is defined by them."""

    _prepared: "PreparedGraph"


GraphOrSolver: TypeAlias = "GraphLike | KeepsGraph"


def prepare(graph: GraphOrSolver, laplacian: str | None, *, lasting: bool = False) -> "PreparedGraph":
    """What a `Solver` has kept, or else a new set-up for the graph."""
    if isinstance(graph, KeepsGraph):
        return graph._prepared.with_laplacian(laplacian)
    return solver.prepared.PreparedGraph(graph, laplacian, lasting=lasting)


def quantity(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Check the options that a call gives, and run it without NumPy's warnings."""
    options = options_of(function)
    defaults = function.__kwdefaults__ or {}

    @functools.wraps(function)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
        import numpy as np

        for name, value in named.items():
            is_default = name in defaults and value is defaults[name]
            if name in options and not is_default:
                named[name] = solver.arguments.option(value, name, options[name])
        # Overflow and underflow are part of the work, whatever the user has asked of NumPy.
        with np.errstate(all="ignore"):
            return function(*positional, **named)

    return checked
