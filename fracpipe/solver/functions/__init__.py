"""One call, one answer: each function makes a `Solver` for the graph and asks it once."""

from typing import Any

from fracpipe.solver.functions import curves, fitting, models, vectors, walks


def __getattr__(name: str) -> Any:
    """A function by its name, so that the package's `__init__.py` is the only list of them."""
    for module in (curves, fitting, models, vectors, walks):
        if name in vars(module):
            return vars(module)[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
