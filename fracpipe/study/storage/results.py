"""A finished study, read from its results folder or its archive."""

import json
import os
from collections.abc import Hashable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph
from fracpipe.output import from_spreadsheet_safe
from fracpipe.spelling import unknown
from fracpipe.study.storage import columns, fit_store, graph_store, hdf5, run_store
from fracpipe.study.storage.access import StudyFiles
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.vectors import StoredVectors, assemble
from fracpipe.study.storage.versions import HAS_GROUP_FITS, check_format

if TYPE_CHECKING:
    from fracpipe.experiment import Reference
    from fracpipe.plots import Curve
    from fracpipe.study.storage.comparison_store import References

RUN_KEY = ["graph", "alpha", "t", "method", "desingularization"]

_NAMES = Layout(Path())


def load_results(path: str | os.PathLike[str]) -> "Results":
    """Open a finished study. Arrays are read only when they are asked for.

    Parameters
    ----------
    path : str or path
        The study's results folder, or the zip that ``fracpipe archive`` made of it.

    Returns
    -------
    Results
        The study's tables, with methods that read its arrays.

    Raises
    ------
    FracpipeError
        If the study is unfinished or damaged, or a later release wrote it in a newer format.

    Examples
    --------
    >>> results = fracpipe.load_results("results")
    >>> results.summary.groupby("method").steps_to_tolerance.min().idxmin()
    'eds-cauchy'
    """
    return Results(Path(path))


class Results:
    """A finished study: the comparison of methods, and the quantities under ``compute``.

    Parameters
    ----------
    path : path
        A results folder or an archive. `load_results` is the usual way to open one.

    Attributes
    ----------
    summary : DataFrame
        A row for each run of the comparison, with its status, steps, error and seconds.
    graphs : DataFrame
        A row for each compared graph, with the size and extreme eigenvalues of its largest strong component.
    provenance : dict
        The Python, packages and machines that made the results, and when they were finished.
    path : path
        Where the study lies.

    Examples
    --------
    >>> results = fracpipe.load_results("results")
    >>> results
    <Results: 16 runs on 2 graphs>
    >>> results.graphs[["n", "nnz", "lambda_n"]].round(6).values.tolist()
    [[12.0, 44.0, 12.0]]
    """

    def __init__(self, path: Path) -> None:
        self._files = StudyFiles(Path(path))
        self.path = self._files.path
        self.provenance: dict[str, Any] = self._read_provenance()
        self.summary = self._files.table(_NAMES.summary, columns.RUNS, columns.ADDED_TO_RUNS)
        for column in ("method", "reason"):
            self.summary[column] = self.summary[column].map(from_spreadsheet_safe)
        self.graphs = self._files.table(_NAMES.graphs, columns.GRAPHS)

    def __repr__(self) -> str:
        parts = [f"{len(self.summary)} runs on {self.summary.graph.nunique()} graphs"] * bool(
            len(self.summary)
        )
        if len(done := self.computations):
            parts.append(f"{', '.join(done.quantity.unique())} on {done.graph.nunique()} graphs")
        return f"<Results: {'; '.join(parts)}>"

    @cached_property
    def quantities(self) -> pd.DataFrame:
        """Every number from ``compute`` that is not part of a whole vector.

        Returns
        -------
        DataFrame
            The columns ``graph``, ``quantity``, ``alpha``, ``t``, ``value``, ``error`` and ``node``.
            It has no rows if the study computed no such number.

        Examples
        --------
        >>> list(fracpipe.load_results("results").quantities.columns)
        ['graph', 'quantity', 'alpha', 't', 'value', 'error', 'node']
        """
        return self._table_of_compute(_NAMES.quantities, columns.QUANTITIES, ["node"])

    @cached_property
    def computations(self) -> pd.DataFrame:
        """How each quantity under ``compute`` ended on each graph.

        Returns
        -------
        DataFrame
            For each ``graph`` and ``quantity``: the ``status`` (``converged``, ``not-converged`` or
            ``failed``) with its ``reason``, the largest ``error``, the graph's ``n`` and ``nnz``, the number
            of ``files``, and the ``notices`` from reading the graph. Empty without ``compute``.

        Examples
        --------
        >>> done = fracpipe.load_results("results").computations
        >>> done[done.status == "failed"].graph.tolist()
        []
        """
        return self._table_of_compute(_NAMES.computations, columns.COMPUTATIONS, ["reason", "notices"])

    @cached_property
    def fits(self) -> pd.DataFrame:
        """Every fit from ``compute: {fit: ...}`` and ``compute: {fit_sources: ...}``.

        Returns
        -------
        DataFrame
            The columns ``graph``, ``group`` and ``source``, those of `fit_sources`, and ``subject``. The fit
            from the study's start has an empty ``source``. A subject's other rows come with the best first.
            It has no rows if the study fitted nothing.

        Examples
        --------
        >>> list(fracpipe.load_results("results").fits.columns[:5])
        ['graph', 'group', 'source', 'alpha', 'alpha_error']
        """
        if not self._has_fits or self.provenance.get(HAS_GROUP_FITS):
            return self._table_of_compute(
                _NAMES.fits, columns.FITS_OF_A_STUDY, ["group", "source", "subject"]
            )
        types = {
            name: kind for name, kind in columns.FITS_OF_A_STUDY.items() if name not in columns.ADDED_TO_FITS
        }
        return fit_store.with_added_columns(self._table_of_compute(_NAMES.fits, types, ["group", "source"]))

    @cached_property
    def fit_groups(self) -> pd.DataFrame:
        """Each group's alpha and rate, from the fits of all its subjects together.

        Returns
        -------
        DataFrame
            The columns ``quantity`` and ``group``, and those of a `CohortFit`'s ``groups``. It has no rows if
            the study fitted nothing, or is older than release 0.4.0.

        Examples
        --------
        >>> list(fracpipe.load_results("results").fit_groups.columns[:6])
        ['quantity', 'group', 'subjects', 'alpha', 'alpha_low', 'alpha_high']
        """
        return self._table_of_compute(_NAMES.fit_groups, columns.FIT_GROUPS, ["group"])

    @cached_property
    def fit_differences(self) -> pd.DataFrame:
        """The differences in alpha, and the ratios of the rates, between the groups of `fit_groups`.

        Returns
        -------
        DataFrame
            The column ``quantity``, and those of a `CohortFit`'s ``differences``.

        Examples
        --------
        >>> list(fracpipe.load_results("results").fit_differences.columns[:4])
        ['quantity', 'group', 'reference', 'difference']
        """
        return self._table_of_compute(_NAMES.fit_differences, columns.FIT_DIFFERENCES, ["group", "reference"])

    def diffusion(
        self,
        graph: str,
        *,
        alpha: ArrayLike | None = None,
        t: ArrayLike | None = None,
        sources: Sequence[Hashable] | None = None,
    ) -> StoredVectors:
        """u(t) = exp(-t (L^T)^alpha) u0 on a whole graph, as ``compute: {diffusion: ...}`` stored it.

        Parameters
        ----------
        graph : str
            The graph's name in the study.
        alpha, t : float or array_like, optional
            Read only these of the study's values. A single number drops its axis.
        sources : sequence of labels, optional
            Read only these of the study's sources.

        Returns
        -------
        StoredVectors
            ``u``, ``error_bound`` and ``converged`` are shaped as `diffuse` returns them, or with
            ``sources`` as `kernel` does: ``u[a, k, i, j]`` is the mass at ``nodes[i]`` from ``sources[j]``,
            for ``axes["alpha"][a]`` and ``axes["t"][k]``. With ``keep``, ``u`` is a sparse array for one
            alpha and t, and for several ``u[a, k]`` is.

        Examples
        --------
        >>> import pathlib, subprocess, sys
        >>> study = "{graphs: [{name: ring, example: ring}], compare: false, compute: [diffusion]}"
        >>> _ = pathlib.Path("study.yaml").write_text(study)
        >>> _ = subprocess.run([sys.executable, "-m", "fracpipe", "run", "study.yaml", "tables"], check=True)
        >>> found = fracpipe.load_results("results").diffusion("ring", alpha=0.5, t=1)
        >>> found.u.shape, bool(found.converged)
        ((200,), True)
        """
        return self.vectors(graph, "diffusion", alpha=alpha, t=t, sources=sources)

    def vectors(
        self, graph: str, quantity: str, *, sources: Sequence[Hashable] | None = None, **chosen: Any
    ) -> StoredVectors:
        """Any quantity under ``compute`` that has an entry for each node, such as ``restart_walk``.

        Parameters
        ----------
        graph, quantity : str
            Their names in the study.
        sources : sequence of labels, optional
            As for `diffusion`.
        **chosen : float or array_like
            Read only these of the study's values of ``alpha``, ``t`` or ``rate``.

        Returns
        -------
        StoredVectors
            As from `diffusion`. ``error_bound`` is NaN for a quantity that has no bound.

        Examples
        --------
        >>> fracpipe.load_results("results").vectors("NA", "restart_walk", rate=0.2)
        Traceback (most recent call last):
        fracpipe.errors.FracpipeError: this study computed no quantity; name 'restart_walk' under compute
        """
        rows = self.computations
        if rows.empty:
            raise FracpipeError(f"this study computed no quantity; name {quantity!r} under compute")
        row = _selected(rows, graph=graph, quantity=quantity)
        if quantity in columns.FITS:
            raise FracpipeError(f"{quantity} gives no vectors; its results are in `fits`")
        if row["status"] == "failed":
            raise FracpipeError(f"{quantity} failed on {graph!r}, so it has no arrays: {row['reason']}")
        folder = _NAMES.graph(graph)
        return assemble(
            (self._files.open(folder.computed_file(quantity, share)) for share in range(row["files"])),
            graph_store.read_labels(self._files.open(folder.whole_graph)),
            {axis: values for axis, values in chosen.items() if values is not None},
            [sources] if isinstance(sources, str | int) else sources,
        )

    def run(
        self,
        graph: str,
        *,
        alpha: float,
        t: float,
        method: str,
        desingularization: str,
        iterates: bool = False,
    ) -> run_store.StoredRun:
        """The arrays of one run of the comparison.

        Parameters
        ----------
        graph : str
            The graph's name in the study.
        alpha, t : float
            One of its cases.
        method, desingularization : str
            As in `summary`.
        iterates : bool, default False
            Whether to read the kept iterates, which may be large.

        Returns
        -------
        StoredRun
            ``u`` is the last iterate. ``error``, ``seconds`` and ``mass_drift`` have an entry for every step,
            and ``poles`` one fewer. ``iterates`` has a row for each of ``steps``, or is None.
            ``parameters`` maps the run's settings to their values.

        Examples
        --------
        >>> results = fracpipe.load_results("results")
        >>> name = results.graphs.graph[0]
        >>> run = results.run(name, alpha=0.5, t=1, method="eds-cauchy", desingularization="implicit")
        >>> bool(run.error[-1] < 1e-10 < run.error[0])
        True
        """
        row = _selected(self._case(graph, alpha, t), method=method, desingularization=desingularization)
        if row["status"] == "failed":
            raise FracpipeError(f"that run failed, so it has no arrays: {row['reason']}")
        return run_store.read_run(self._files.open(row["file"]), row["group"], iterates=iterates)

    def curves(self, graph: str, *, alpha: float, t: float) -> list["Curve"]:
        """The runs of one case, as `fracpipe.plots.plot_convergence` takes them.

        Parameters
        ----------
        graph : str
            The graph's name in the study.
        alpha, t : float
            One of its cases.

        Returns
        -------
        list of fracpipe.plots.Curve
            One for each method and desingularization whose run did not fail.

        Examples
        --------
        >>> results = fracpipe.load_results("results")
        >>> curves = results.curves(results.graphs.graph[0], alpha=0.5, t=1)
        >>> sorted({curve.method for curve in curves})
        ['eds-cauchy', 'polynomial']
        """
        # Matplotlib writes a cache into the home folder, which verifying an archive must not touch.
        from fracpipe.plots import Curve

        rows = self._case(graph, alpha, t)
        curves, among = [], tuple(self.summary.method.unique())
        for name, in_file in rows[rows.status != "failed"].groupby("file", sort=False):
            with hdf5.reading(self._files.open(name)) as file:
                for row in in_file.itertuples():
                    arrays = {key: file[row.group][key][()] for key in ("error", "seconds", "mass_drift")}
                    names = {"method": row.method, "desingularization": row.desingularization}
                    curves.append(Curve(among=among, **names, **arrays))
        return curves

    def component(self, graph: str) -> Graph:
        """The largest strong component, on which the comparison ran.

        Parameters
        ----------
        graph : str
            The graph's name in the study.

        Returns
        -------
        Graph
            Its labels, as text, name the entries of the comparison's vectors.

        Examples
        --------
        >>> results = fracpipe.load_results("results")
        >>> len(results.component(results.graphs.graph[0]))
        12
        """
        self._runs_on(graph)
        return graph_store.read_graph(self._files.open(_NAMES.graph(graph).component))

    def start(self, graph: str) -> NDArray[np.float64]:
        """The start vector u0 of the comparison.

        Parameters
        ----------
        graph : str
            The graph's name in the study.

        Returns
        -------
        ndarray
            An entry for each node of the `component`.

        Examples
        --------
        >>> results = fracpipe.load_results("results")
        >>> results.start(results.graphs.graph[0]).shape
        (12,)
        """
        self._runs_on(graph)
        return self._references(graph)[0]

    def reference(self, graph: str, *, alpha: float, t: float) -> "Reference":
        """The solution against which a case's errors were measured.

        Parameters
        ----------
        graph : str
            The graph's name in the study.
        alpha, t : float
            One of its cases.

        Returns
        -------
        Reference
            The vector ``u``, its ``kind`` (``dense`` or ``eds``), and its own estimated relative ``error``.

        Examples
        --------
        >>> results = fracpipe.load_results("results")
        >>> results.reference(results.graphs.graph[0], alpha=0.5, t=1).kind
        'dense'
        """
        self._case(graph, alpha, t)
        return self._references(graph)[1][alpha, t]

    def _references(self, graph: str) -> tuple[NDArray[np.float64], "References"]:
        # This imports the solver, which would double the time that it takes to open a study.
        from fracpipe.study.storage.comparison_store import read_references

        return read_references(self._files.open(_NAMES.graph(graph).references))

    @cached_property
    def _rows_by_graph(self) -> dict[str, NDArray[np.intp]]:
        return self.summary.groupby("graph", sort=False).indices

    def _runs_on(self, graph: str) -> pd.DataFrame:
        if self.summary.empty:
            raise FracpipeError("this study has compare: false, so it compared no methods")
        if graph not in self._rows_by_graph:
            raise FracpipeError(unknown("graph", graph, list(self._rows_by_graph)))
        return self.summary.iloc[self._rows_by_graph[graph]]

    def _case(self, graph: str, alpha: float, t: float) -> pd.DataFrame:
        rows = self._runs_on(graph)
        found = rows[(rows.alpha == alpha) & (rows.t == t)]
        if found.empty:
            cases = list(dict.fromkeys(zip(rows.alpha.tolist(), rows.t.tolist(), strict=True)))
            listed = ", ".join(map(str, cases[:8])) + (", ..." if len(cases) > 8 else "")
            raise FracpipeError(f"{graph!r} has no case alpha={alpha}, t={t}; its (alpha, t) are {listed}")
        return found

    def _read_provenance(self) -> dict[str, Any]:
        place, content = self._files.place(_NAMES.provenance), self._files.read(_NAMES.provenance)
        try:
            provenance = dict(json.loads(content))
        except (ValueError, TypeError, RecursionError) as error:
            raise FracpipeError(f"{place} is damaged: {error}") from None
        check_format(provenance.get("format_version"), place)
        return provenance

    @property
    def _has_fits(self) -> bool:
        return not set(columns.FITS).isdisjoint(self.provenance.get("compute") or ())

    def _table_of_compute(self, name: Path, types: dict[str, Any], guarded: list[str]) -> pd.DataFrame:
        is_stored = self._has_fits if name in _NAMES.fit_tables else self.provenance.get("compute")
        is_too_old = (
            name in (_NAMES.fit_groups, _NAMES.fit_differences) and HAS_GROUP_FITS not in self.provenance
        )
        if is_too_old or not is_stored:
            return pd.DataFrame(columns=list(types)).astype(types)
        table = self._files.table(name, types)
        return table.assign(**{column: table[column].map(from_spreadsheet_safe) for column in guarded})


def _selected(rows: pd.DataFrame, **names: str) -> pd.Series:
    for column, name in names.items():
        if not (is_named := rows[column] == name).any():
            raise FracpipeError(unknown(column, str(name), list(rows[column].unique())))
        rows = rows[is_named]
    return rows.iloc[0]
