"""The columns of a study's tables in their order, with the types that pandas reads them as."""

from typing import Any

_COUNT = "Int64"

RUNS: dict[str, Any] = {
    "graph": str,
    "alpha": float,
    "t": float,
    "method": str,
    "desingularization": str,
    "status": str,
    "steps_to_tolerance": _COUNT,
    "final_error": float,
    "seconds": float,
    "file": str,
    "group": str,
    "steps": _COUNT,
    "mass_drift": float,
    "reference_kind": str,
    "reference_error": float,
    "reason": str,
    "solver": str,
    "setup_seconds": float,
    "seconds_spread": float,
}
ADDED_TO_RUNS = ("solver", "setup_seconds", "seconds_spread")
"""Results from before release 0.4.0 lack these columns."""
GRAPHS: dict[str, Any] = {
    "graph": str,
    "n": int,
    "nnz": int,
    "nnz_asymmetric": int,
    "lambda_2": float,
    "lambda_n": float,
    "directed": bool,
    "nodes_in_file": int,
}
COMPUTATIONS: dict[str, Any] = {
    "graph": str,
    "quantity": str,
    "status": str,
    "error": float,
    "n": _COUNT,
    "nnz": _COUNT,
    "files": _COUNT,
    "reason": str,
    "notices": str,
}
QUANTITIES: dict[str, Any] = {
    "graph": str,
    "quantity": str,
    "alpha": float,
    "t": float,
    "value": float,
    "error": float,
    "node": str,
}
FITS = ("fit", "fit_sources")
"""The quantities whose results are the rows of fits.csv."""
FIT: dict[str, Any] = {
    **dict.fromkeys(["alpha", "alpha_error", "rate", "scale", "offset", "growth", "residual"], float),
    "caveat": str,
    "p_ordinary": float,
    "subject": str,
}
ADDED_TO_FITS = ("p_ordinary", "subject")
FITS_OF_A_STUDY: dict[str, Any] = {"graph": str, "group": str, "source": str, **FIT}
FIT_GROUPS: dict[str, Any] = {
    "quantity": str,
    "group": str,
    "subjects": int,
    **dict.fromkeys(["alpha", "alpha_low", "alpha_high", "alpha_spread", "p_ordinary"], float),
    **dict.fromkeys(["rate", "rate_low", "rate_high"], float),
}
FIT_DIFFERENCES: dict[str, Any] = {
    "quantity": str,
    "group": str,
    "reference": str,
    **dict.fromkeys(["difference", "difference_low", "difference_high", "p_equal"], float),
    **dict.fromkeys(["rate_ratio", "rate_ratio_low", "rate_ratio_high"], float),
}
