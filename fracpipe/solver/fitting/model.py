"""What a user says of the model and of the noise."""

from dataclasses import dataclass

NOISES = {"constant": 0, "relative": 2, "poisson": 1}
"""The variance is proportional to this power of the mean."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """An `alpha` is held. Where `growth` is None, the number of times decides."""

    alpha: float | None
    offset: bool
    growth: bool | None
    noise: str
    tol: float
