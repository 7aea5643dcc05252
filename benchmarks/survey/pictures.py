"""Each plot up to its PNG, against plain Matplotlib with as many panels."""

import io
from functools import cache

import networkx as nx
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.sparse.csgraph import shortest_path

import fracpipe
from benchmarks.survey.inputs import ALPHAS, TIMES
from benchmarks.survey.row import Row
from fracpipe import plots

_FLOOR = 1e-10
_SOME_TIMES = slice(None, None, 5)
_STEPS = np.arange(1, 101)
_DECAYS = np.exp(-np.outer(ALPHAS, TIMES**0.5))
_CURVES = [
    plots.Curve(
        method=method,
        desingularization=treatment,
        error=rate**_STEPS,
        seconds=1e-3 * _STEPS,
        mass_drift=1e-16 * _STEPS,
    )
    for method, rate in (("polynomial", 0.9), ("si-time", 0.8), ("eds-cauchy", 0.7))
    for treatment in ("none", "implicit")
]


def _axes(rows=1, columns=1):
    return Figure(layout="constrained").subplots(rows, columns)


def _save(drawn):
    """`drawn` is a figure, or axes of one."""
    np.ravel(drawn)[0].figure.savefig(io.BytesIO(), format="png")


def _lines(series, panels=1):
    axes = np.ravel(_axes(panels))
    for ax in axes:
        for number, values in enumerate(series):
            ax.semilogy(values, label=str(number))
        ax.legend(loc="upper right")
    return axes


def _maps(g, vectors):
    axes = np.ravel(_axes(len(vectors) // 4 or 1, min(len(vectors), 4)))
    for ax, u in zip(axes, vectors, strict=True):
        dots = ax.scatter(*g.graph.coordinates.T, c=u.clip(_FLOOR), s=4, norm=LogNorm(_FLOOR, 1))
    ax.figure.colorbar(dots, ax=axes)
    return axes


def _panels(g):
    return _maps(g, g.u[:, _SOME_TIMES].reshape(-1, g.n))


def _by_distance(g):
    hops = shortest_path(g.a, unweighted=True, indices=g.source).astype(int)
    return _lines([np.bincount(hops, u) for u in g.u[:, 5]])


@cache
def _fitted(g):
    return fracpipe.fit(g.a, g.u0, g.observed)


@cache
def _cohort(g):
    return fracpipe.fit_cohort(g.a, g.u0, g.scans)


def _error_bars(g):
    ax = _axes()
    fits = _cohort(g).fits
    ax.errorbar(range(len(fits)), fits.alpha, 2 * fits.alpha_error, fmt="o")
    return ax


def _plot(name, own, peer, kinds=("roads",), **where):
    return Row(f"plots.{name}", lambda g: _save(own(g)), lambda g: _save(peer(g)), kinds, **where)


def _over_time(name):
    draw = getattr(plots, name)
    return _plot(name, lambda g: draw(_DECAYS, alpha=ALPHAS, t=TIMES, ax=_axes()), lambda g: _lines(_DECAYS))


def _errors(panels=1):
    return lambda g: _lines([curve.error for curve in _CURVES], panels)


def _cases(g):
    return {"u": g.u[:, _SOME_TIMES], "alpha": ALPHAS, "t": TIMES[_SOME_TIMES], "floor": _FLOOR}


def _plot_fit(g):
    scan, data = _axes(1, 2)
    return plots.plot_fit(_fitted(g), ax=scan, data_ax=data)


def _scan_and_data(g):
    scan, data = _axes(1, 2)
    scan.figure.colorbar(scan.contourf(_DECAYS))
    data.loglog(g.observed, _fitted(g).fitted, ".")
    return scan


ROWS = [
    Row(
        "plots.node_positions",
        lambda g: plots.node_positions(fracpipe.Graph(g.a)),
        lambda g: nx.spring_layout(nx.from_scipy_sparse_array(g.a), seed=0),
        kinds=("roads", "hubs"),
        nodes=140,
        needs=100,
    ),
    _plot(
        "plot_on_graph",
        lambda g: plots.plot_on_graph(g.graph, g.u[0, 5], floor=_FLOOR, ax=_axes()),
        lambda g: _maps(g, [g.u[0, 5]]),
    ),
    _plot("plot_panels", lambda g: plots.plot_panels(g.graph, **_cases(g), axes=_axes(2, 4)), _panels),
    _plot("diffusion_figure", lambda g: plots.diffusion_figure(g.graph, u0=g.u0, **_cases(g)), _panels),
    _plot(
        "plot_mass_by_distance",
        lambda g: plots.plot_mass_by_distance(g.graph, g.u[:, 5], alpha=ALPHAS, source=g.source, ax=_axes()),
        _by_distance,
        kinds=("roads", "hubs"),
    ),
    _plot(
        "plot_mass_by_rank",
        lambda g: plots.plot_mass_by_rank(g.u[:, 5], alpha=ALPHAS, ax=_axes()),
        lambda g: _lines(-np.sort(-g.u[:, 5])),
    ),
    *map(
        _over_time,
        ["plot_return_probability", "plot_distance_from_limit", "plot_entropy", "plot_specific_heat"],
    ),
    _plot("plot_convergence", lambda g: plots.plot_convergence(_CURVES, ax=_axes()), _errors()),
    _plot("plot_mass_drift", lambda g: plots.plot_mass_drift(_CURVES, ax=_axes()), _errors()),
    _plot("convergence_figure", lambda g: plots.convergence_figure(_CURVES), _errors(3)),
    _plot("plot_cohort", lambda g: plots.plot_cohort(_cohort(g), ax=_axes()), _error_bars, nodes=100),
    _plot("plot_fit", _plot_fit, _scan_and_data, nodes=500),
]
