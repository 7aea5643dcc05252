"""Running the solver for a command: progress, the report of the error bound, and the exit status."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import typer

from fracpipe.cli.messages import say, working
from fracpipe.errors import FracpipeWarning

if TYPE_CHECKING:
    from fracpipe.solver.results import Solution


@dataclass
class Work:
    show: Callable[[str], None]
    misses: set[str] = field(default_factory=set)

    def show_steps(self, steps: int, bound: float) -> None:
        self.show(f"step {steps}, error bound {bound:.1e}")

    def show_sources(self, done: int, count: int) -> None:
        self.show(f"{done:,} of {count:,} sources ({done / count:.0%})")

    def finish(self) -> None:
        """End with status 1 if a result missed its tolerance. It has been written all the same."""
        if self.misses:
            raise typer.Exit(1)


@contextmanager
def solving() -> Iterator[Work]:
    """A quantity warns only of a missed tolerance, which is how plain arrays tell of one."""
    with working("solving") as show, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FracpipeWarning)
        work = Work(show)
        yield work
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        say("notice", message)
    work.misses = {
        str(warning.message) for warning in caught if issubclass(warning.category, FracpipeWarning)
    }


def report_accuracy(solution: "Solution", backward: bool = False) -> dict[str, Any]:
    """Tell how good a solution is, and return the same for its HDF5 file."""
    import numpy as np

    kind = "estimate" if solution.estimated else "bound"
    norm = "maximum norm" if backward else "1-norm"
    verdict = "converged" if np.all(solution.converged) else "not converged"
    say(
        verdict,
        f"error {kind} {np.max(solution.error_bound):.1e} in the {norm}, after {solution.steps} steps",
    )
    return {"error_bound": solution.error_bound, "converged": solution.converged}
