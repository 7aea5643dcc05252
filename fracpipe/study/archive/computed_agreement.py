"""Whether a rerun of `compute` agrees with an archive: within the errors that the two themselves state."""

import json
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fracpipe.study.archive.fit_agreement import fit_differences
from fracpipe.study.storage import computed_store
from fracpipe.study.storage.columns import FITS
from fracpipe.study.storage.computed_store import Arrays, ComputedFile
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.results import Results
from fracpipe.study.storage.vectors import sparse_columns

ERRORS_ALLOWED = 3
RELATIVE_WITHOUT_BOUND = 1e-6
_ROUNDING = 1e-14
_KEY = ["graph", "quantity", "alpha", "t", "node"]


def computed_differences(archived: Results, repeated: Results) -> Iterator[str]:
    """At most one line for each graph and quantity. Both sides are results folders."""
    again = {(row.graph, row.quantity): row for row in repeated.computations.itertuples()}
    in_table = _table_differences(archived, repeated)
    for old in archived.computations[archived.computations.status != "failed"].itertuples():
        new = again.get((old.graph, old.quantity))
        if new is None or new.status == "failed":
            cause = f"the rerun gave no result: {new.reason if new else 'it is not in config.yaml'}"
        elif (old.n, old.nnz, old.files) != (new.n, new.nnz, new.files):
            cause = (
                f"n, nnz and files were {old.n}, {old.nnz}, {old.files}, not {new.n}, {new.nnz}, {new.files}"
            )
        elif old.quantity in FITS:
            cause = next(fit_differences(archived, repeated, old.graph, old.quantity), "")
        else:
            in_files = _file_differences(archived, repeated, old.graph, old.quantity, old.files)
            cause = in_table.get((old.graph, old.quantity)) or next(in_files, "")
        if cause:
            yield f"differs: {old.graph}, {old.quantity}: {cause}"


def _table_differences(archived: Results, repeated: Results) -> dict[tuple[str, str], str]:
    both = archived.quantities.merge(repeated.quantities, how="outer", on=_KEY, suffixes=("", "_now"))
    apart = _numbers_apart(*(both[name].to_numpy() for name in ("value", "value_now", "error", "error_now")))
    return {
        (
            row.graph,
            row.quantity,
        ): f"at alpha {row.alpha:g}, t {row.t:g} it was {row.value}, not {row.value_now}"
        for row in both[apart].itertuples()
    }


def _file_differences(
    archived: Results, repeated: Results, graph: str, quantity: str, files: int
) -> Iterator[str]:
    for share in range(files):
        before, now = (
            Layout(side.path).graph(graph).computed_file(quantity, share) for side in (archived, repeated)
        )
        with computed_store.reading(before) as old, computed_store.reading(now) as new:
            if _outline(old) != _outline(new):
                yield f"{before.name} holds other cases, starts or datasets"
                return
            backward = json.loads(new.file.attrs["arguments"]).get("backward")
            for case in np.ndindex(*map(len, new.grid.values())):
                if _case_apart(old.read(*case), new.read(*case), norm=np.inf if backward else 1):
                    place = ", ".join(f"{a} {new.grid[a][k]:g}" for a, k in zip(new.grid, case, strict=True))
                    yield f"{before.name} is beyond its error from the rerun{place and ' at '}{place}"


def _outline(file: ComputedFile) -> object:
    return file.grid, file.sources(), {name: dataset.shape for name, dataset in file.file.items()}


def _case_apart(old: Arrays, new: Arrays, *, norm: float) -> bool:
    if "value" in new:
        return bool(_numbers_apart(old["value"], new["value"], old["error"], new["error"]).any())
    if np.isnan(new["error_bound"]).any():
        return not np.allclose(old["u"], new["u"], rtol=RELATIVE_WITHOUT_BOUND, atol=_ROUNDING)
    gap = (
        _gap_of_kept(old, new, norm) if "rows" in new else np.linalg.norm(old["u"] - new["u"], norm, axis=-1)
    )
    allowed = old["error_bound"] + new["error_bound"] + _ROUNDING * np.linalg.norm(new["u"], norm, axis=-1)
    return not np.all(gap <= allowed)


def _gap_of_kept(old: Arrays, new: Arrays, norm: float) -> NDArray[np.float64]:
    """Rounding decides which of two equal entries is kept, so only what is above the cut counts by node."""
    cut = np.maximum(old["u"].min(axis=-1), new["u"].min(axis=-1))[:, None]
    n = int(max(old["rows"].max(), new["rows"].max())) + 1
    before, now = (
        sparse_columns(np.maximum(side["u"] - cut, 0), abs(side["rows"]), n) for side in (old, new)
    )
    by_node = abs(before - now).sum(axis=0) if norm == 1 else abs(before - now).max(axis=0).toarray().ravel()
    return np.maximum(by_node, np.linalg.norm(np.sort(old["u"]) - np.sort(new["u"]), norm, axis=-1))


def _numbers_apart(
    old: np.ndarray, new: np.ndarray, old_error: np.ndarray, new_error: np.ndarray
) -> np.ndarray:
    errors = np.nan_to_num(old_error) + np.nan_to_num(new_error)
    return ~np.isclose(old, new, rtol=RELATIVE_WITHOUT_BOUND, atol=ERRORS_ALLOWED * errors + _ROUNDING)
