"""Whether a rerun's fits agree with an archive's."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fracpipe.study.storage import fit_store
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.results import Results
from fracpipe.study.storage.versions import HAS_GROUP_FITS

# Along a flat valley, rounding decides where a descent ends. So the residual is compared closely, alpha
# against its own error, and the other parameters only where there is no caveat.
_RELATIVE_IN_RESIDUAL, _FRACTION_OF_ERROR, _RELATIVE_IN_OTHERS = 1e-3, 0.1, 0.01
_OF_THE_SCALE = 1e-6  # An exact fit leaves only the solves' error, which is relative to the scale.
_IN_PROBABILITIES = 0.005  # and in a group's alpha, which has their range


def fit_differences(archived: Results, repeated: Results, graph: str, quantity: str) -> Iterator[str]:
    """In fits.csv, in the graph's own file, and for the first graph in the tables of groups."""
    new = _rows(repeated.fits, graph, quantity)
    path = Layout(archived.path).graph(graph).computed_file(quantity, 0)
    in_table = _rows(archived.fits, graph, quantity)
    # Earlier releases had other rules for the errors and the caveats.
    is_recent = HAS_GROUP_FITS in archived.provenance
    in_file = _rows(fit_store.read_fits(path, graph), graph, quantity)
    for place, old in (("fits.csv", in_table), (path.name, in_file)):
        if sorted(old.index) != sorted(new.index):
            yield f"{place} holds other subjects or sources"
            return
        old = old.loc[new.index]
        for column, apart in _apart(old, new, is_recent).items():
            for subject, source in new.index[apart][:1]:
                origin = f" of {subject}" * (subject != graph) + (source and f" from {source}")
                values = f"{old[column][subject, source]}, not {new[column][subject, source]}"
                yield f"in {place} the {column}{origin} was {values}"
    if is_recent and graph == _of(repeated.fits, quantity).graph.iloc[0]:
        yield from _group_differences(archived.fit_groups, repeated.fit_groups, quantity, "fit_groups.csv")
        yield from _group_differences(
            archived.fit_differences, repeated.fit_differences, quantity, "fit_differences.csv"
        )


def _of(fits: pd.DataFrame, quantity: str) -> pd.DataFrame:
    return fits[(fits.source == "") == (quantity == "fit")]


def _rows(fits: pd.DataFrame, graph: str, quantity: str) -> pd.DataFrame:
    return _of(fits[fits.graph == graph], quantity).set_index(["subject", "source"])


def _apart(old: pd.DataFrame, new: pd.DataFrame, is_recent: bool) -> dict[str, np.ndarray]:
    def beyond(column: str, relative: float, absolute: pd.Series | float) -> np.ndarray:
        absolute = np.minimum(absolute, np.finfo(float).max)
        return ~np.isclose(old[column], new[column], rtol=relative, atol=absolute, equal_nan=True)

    told = (new.caveat == "").to_numpy()
    size = new.scale.groupby(level="subject").transform("first")
    least = {"rate": 0, "scale": 0, "offset": _OF_THE_SCALE * size, "growth": _OF_THE_SCALE}
    if is_recent:
        least |= {"alpha_error": _OF_THE_SCALE, "p_ordinary": _IN_PROBABILITIES}
    apart = {
        "residual": beyond("residual", _RELATIVE_IN_RESIDUAL, _OF_THE_SCALE * size),
        "alpha": beyond("alpha", _OF_THE_SCALE, _FRACTION_OF_ERROR * new.alpha_error),
        **{column: told & beyond(column, _RELATIVE_IN_OTHERS, floor) for column, floor in least.items()},
    }
    if "group" in old:
        apart["group"] = (old.group != new.group).to_numpy()
    if is_recent:
        # Of the fit that is reported. Among hundreds of poor ones, one may lie at a test's threshold.
        is_best = ~new.index.get_level_values("subject").duplicated()
        apart["caveat"] = (old.caveat != new.caveat).to_numpy() & is_best
    return apart


def _group_differences(old: pd.DataFrame, new: pd.DataFrame, quantity: str, place: str) -> Iterator[str]:
    old, new = (table[table.quantity == quantity] for table in (old, new))
    if (
        old.select_dtypes(exclude=float).to_numpy().tolist()
        != new.select_dtypes(exclude=float).to_numpy().tolist()
    ):
        yield f"{place} holds other groups"
        return
    for column in new.select_dtypes(float):
        absolute = 0 if "rate" in column else _IN_PROBABILITIES
        apart = ~np.isclose(old[column], new[column], rtol=_RELATIVE_IN_OTHERS, atol=absolute, equal_nan=True)
        for row in np.flatnonzero(apart)[:1]:
            values = f"{old[column].iloc[row]}, not {new[column].iloc[row]}"
            yield f"in {place} the {column} of {new.group.iloc[row]} was {values}"
