"""The options of the quantities: arguments that are one plain value, and so can be typed as text too.

A function takes one by its annotation, as in `damping: Damping = 0.85`. Its check in Python, its flag on the
command line and its key in a study all follow from that.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Option:
    """What may be typed for an option, and what it means.

    `kind` is bool, int, float or str. A number has limits, and a name may have `choices`. With `many`, a call
    in Python may pass an array of numbers.
    """

    kind: type
    meaning: str
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    choices: tuple[str, ...] = ()
    many: bool = False

    def allows(self, number: Any) -> Any:
        """Whether a number is within the limits, or which entries of an array are."""
        allowed = abs(number) < float("inf")
        if self.above is not None:
            allowed &= number > self.above
        if self.at_least is not None:
            allowed &= number >= self.at_least
        if self.below is not None:
            allowed &= number < self.below
        if self.at_most is not None:
            allowed &= number <= self.at_most
        return allowed

    @property
    def limits(self) -> str:
        """In words, such as "above 0 and at most 1"."""
        limits = {
            "above": self.above,
            "at least": self.at_least,
            "below": self.below,
            "at most": self.at_most,
        }
        return " and ".join(f"{words} {limit:g}" for words, limit in limits.items() if limit is not None)

    @property
    def description(self) -> str:
        """For the help of a command, and the manual of a study."""
        if self.choices:
            return f"{self.meaning} One of {', '.join(self.choices)}."
        return f"{self.meaning} {self.limits.capitalize()}." if self.limits else self.meaning


def options_of(function: Callable[..., Any]) -> dict[str, Option]:
    """The options in a function's signature, by name."""
    return {
        name: note
        for name, parameter in inspect.signature(function).parameters.items()
        for note in get_args(parameter.annotation)
        if isinstance(note, Option)
    }


LaplacianKind = Literal["combinatorial", "random-walk", "symmetric"]
LAPLACIANS = get_args(LaplacianKind)
DEFAULT_LAPLACIAN: LaplacianKind = "combinatorial"

# These are the options that several quantities share. Any other stands beside its function.
LAPLACIAN = Option(str, "The kind of Laplacian, by default D - A.", choices=LAPLACIANS)
Laplacian = Annotated[LaplacianKind | None, LAPLACIAN]
Backward = Annotated[
    bool, Option(bool, "Take L in place of L^T, as for consensus. Errors are then in the maximum norm.")
]
Beta = Annotated[
    "ArrayLike", Option(float, "The order of the time derivative.", above=0, at_most=1, many=True)
]
Tolerance = Annotated[float, Option(float, "The 1-norm error allowed, relative to the start's.", above=0)]
RelativeTolerance = Annotated[float, Option(float, "The relative error allowed.", above=0)]
