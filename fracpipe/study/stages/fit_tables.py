"""The tables of a study's fits: each subject's, each group's, and the differences between groups."""

import numpy as np
import pandas as pd

from fracpipe.output import printable, spreadsheet_safe
from fracpipe.solver.fitting.groups import EVERYONE, compare_groups
from fracpipe.study.config.cohort import shares_a_graph, subject_table
from fracpipe.study.config.model import Study
from fracpipe.study.config.plan import TableRow
from fracpipe.study.progress import say
from fracpipe.study.storage import columns, fit_store
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import facts_of

FIT_HEADERS = (columns.FITS_OF_A_STUDY, columns.FIT_GROUPS, columns.FIT_DIFFERENCES)


def fit_tables(study: Study, layout: Layout) -> list[list[TableRow]]:
    """The rows under each of the `FIT_HEADERS`. `study` is the one that reads from the results folder."""
    paths = {
        (row["graph"], row["quantity"]): layout.graph(row["graph"]).computed_file(row["quantity"], 0)
        for row in facts_of(layout, "compute")["rows"]
        if row["quantity"] in columns.FITS and row["status"] != "failed"
    }
    if not paths:
        return [[] for _ in FIT_HEADERS]
    fits = pd.concat(
        fit_store.read_fits(path, graph).assign(quantity=name) for (graph, name), path in paths.items()
    )
    groups = _groups(study, layout, list(fits.subject.unique()))
    fits["group"] = [groups.get(subject, "") for subject in fits.subject]
    estimates, differences = [], []
    for quantity, own in fits.groupby("quantity", sort=False):
        best = own.drop_duplicates("subject")
        evidence = [fit_store.read_evidence(paths[graph, str(quantity)]) for graph in best.graph.unique()]
        order = list(filter(None, dict.fromkeys(groups.values())))
        if not study.subjects:
            best, order = best.assign(group=EVERYONE), [EVERYONE]
        by_group, between = compare_groups(best, np.concatenate(evidence), order)
        estimates += _rows(by_group.reset_index().assign(quantity=quantity))
        differences += _rows(between.assign(quantity=quantity))
    return [_rows(fits.drop(columns="quantity")), estimates, differences]


def _groups(study: Study, layout: Layout, subjects: list[str]) -> dict[str, str]:
    """The subjects of a shared graph were not known when the study began, so they are checked here."""
    table = subject_table(study, layout.root, subjects)
    if table and shares_a_graph(study):
        table.check(for_fits=True)
        for notice in table.notices("fit"):
            say(f"notice: {printable(notice)}")
    return table.groups() if table else {}


def _rows(table: pd.DataFrame) -> list[TableRow]:
    """Users' text is guarded, and a missing number is an empty cell."""
    guarded = [name for name in ("group", "reference", "source", "subject") if name in table]
    table = table.assign(**{name: table[name].map(spreadsheet_safe) for name in guarded})
    return table.astype(object).where(table.notna(), None).to_dict("records")
