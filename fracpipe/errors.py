"""What fracpipe raises and warns with."""

import sys
import warnings


class FracpipeError(ValueError):
    """A mistake in the input, with a message that names its cause and place. It is a `ValueError`.

    Examples
    --------
    >>> fracpipe.diffuse([[0, 1], [1, 0]], [1, 0], alpha=2, t=1)
    Traceback (most recent call last):
    fracpipe.errors.FracpipeError: alpha must be above 0 and at most 1, but it is 2
    """


class AmbiguousInputError(FracpipeError):
    """An input that can be read in several ways. The message names the options that choose between them."""


class FracpipeWarning(UserWarning):
    """A notice about how input was read, or about a result that missed its tolerance.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=fracpipe.FracpipeWarning):
    ...     fracpipe.diffuse([[0, 1], [1, 0]], [1, 0], alpha=0.5, t=1, tol=1e-30)
    Traceback (most recent call last):
    fracpipe.errors.FracpipeWarning: 1 result did not converge to the tolerance 1e-30: ...
    """


def warn(message: str) -> None:
    """Give a notice that points at the user's own line, however deep in the package it arises."""
    # NumPy wraps the methods that run under an error state of their own.
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("fracpipe", "numpy"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FracpipeWarning, stacklevel=level)
