"""Why a method has stopped."""

from enum import Enum


class Stop(Enum):
    """The value explains a miss to the user. Code compares the members, and never these words."""

    CONVERGED = "it met the tolerance"
    BUDGET = "the other methods would have taken too long"
    INEXACT_SOLVES = "iteration is not accurate enough, and the graph is too large to factor"
    ROUNDING = "rounding errors are larger than that"
    STALLED = "the error stopped falling"
    VANISHED = "the solution has all but vanished, and the tolerance is relative to it"
    TOO_FAINT = "values grow from below the rounding of others in their species"
    STEP_LIMIT = "the limit of {steps} steps was reached"
    ILL_CONDITIONED = "the eigenvectors are too ill conditioned, or too many for the memory"


# After these a run can go on. None means that it has spent what it was allowed for now.
PAUSES = (None, Stop.BUDGET, Stop.INEXACT_SOLVES)
