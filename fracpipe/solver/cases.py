"""From a call's parameters to its cases: one scalar function for each combination of their values."""

from collections.abc import Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fracpipe.errors import FracpipeError
from fracpipe.families.family import Family
from fracpipe.families.models import Diffusion, Power, Restart
from fracpipe.families.user import UserFunctions
from fracpipe.linalg.arrays import Array
from fracpipe.routes.interface import Task
from fracpipe.solver import arguments
from fracpipe.solver.results import Estimate

SomeFamily = TypeVar("SomeFamily", bound=Family, covariant=True)


class Cases(NamedTuple, Generic[SomeFamily]):
    """The functions, and the values of each parameter, which give a result its leading axes."""

    family: SomeFamily
    parameters: dict[str, Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return sum((values.shape for values in self.parameters.values()), ())

    def task(self, tol: float, starts: int, **options: Any) -> Task:
        """With the same tolerance for every case."""
        return Task(self.family, np.full(len(self.family), tol), starts, **options)

    def estimate(self, value: Array, standard_error: Array) -> Estimate:
        """From one number of each kind for each case."""
        return Estimate(value.reshape(self.shape)[()], standard_error.reshape(self.shape)[()])


def diffusions(alpha: ArrayLike, t: ArrayLike, beta: ArrayLike = 1) -> Cases[Diffusion]:
    parameters = {"alpha": arguments.alphas(alpha), "t": arguments.times(t)}
    # The default of `beta` is no parameter of the result, and gets no column in its table.
    if type(beta) is not int or beta != 1:
        parameters["beta"] = arguments.reals(beta, "beta")
    return Cases(Diffusion(*arguments.crossed(*parameters.values())), parameters)


def restarts(alpha: ArrayLike, rate: ArrayLike) -> Cases[Restart]:
    parameters = {"alpha": arguments.alphas(alpha), "rate": arguments.positives(rate, "rate")}
    return Cases(Restart(*arguments.crossed(*parameters.values())), parameters)


def fractional_powers(parameters: dict[str, Array]) -> Cases[Power] | None:
    """None unless there is no shift and each alpha is in (0, 1]. Other powers take more than one family."""
    alpha = parameters["alpha"]
    shift = parameters["shift"]
    if shift.ndim or shift or not all(0 < one <= 1 for one in alpha.flat):
        return None
    return Cases(Power(alpha.ravel()), parameters)


def user_functions(f: Any) -> Cases[UserFunctions]:
    if callable(f):
        return Cases(UserFunctions([f]), {})
    functions = list(f) if isinstance(f, Iterable) else []
    if not functions or not all(map(callable, functions)):
        raise FracpipeError(f"f must be a function, or a list of functions, but it is {f!r:.80}")
    return Cases(UserFunctions(functions), {"function": np.arange(len(functions))})
