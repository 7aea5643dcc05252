"""One call, one answer: each function makes a `Solver` for the graph and asks it once."""

from fracpipe.solver.functions import curves, fitting, models, vectors, walks  # noqa: F401
