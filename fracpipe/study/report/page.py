"""Writes report.html from a results folder."""

import base64
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from fracpipe.experiment import STALLED_STEPS, confirming_steps
from fracpipe.krylov.poles import POLE_RULES
from fracpipe.output import printable
from fracpipe.plots.palette import method_style
from fracpipe.study.config.cohort import cohort_notices
from fracpipe.study.config.loading import load_study
from fracpipe.study.config.methods import variants_of
from fracpipe.study.config.model import Study
from fracpipe.study.report import comparison, tables
from fracpipe.study.report.cohort import cohort_section
from fracpipe.study.report.figures import (
    ConvergenceFigure,
    DiffusionFigure,
    Mapper,
    OverviewFigure,
    ProfileFigure,
    StepsFigure,
)
from fracpipe.study.report.names import figure_files
from fracpipe.study.report.selection import MOST_CASES_ALL_DRAWN, chosen_figures, eds_rates
from fracpipe.study.storage.comparison_store import read_point_source
from fracpipe.study.storage.files import write_file
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import Receipt, read_receipt, stamp
from fracpipe.study.storage.results import Results

# Beyond these a browser slows down. summary.csv always has every row.
_MOST_CASES_LISTED = 2000
_MOST_FAILURES_LISTED = 200
_MOST_METHODS_IN_A_TABLE = 11  # at 1,280 pixels
_OF_A_SOURCE = ("kind", "source", "credit")


def write_report(layout: Layout, *, mapper: Mapper = map, is_extract: bool = False) -> Receipt:
    """Bring the figures up to date, and write the page that holds them and the comparisons.

    The extract for an archive keeps the figures that it has, and gives no notices about the inputs.
    """
    results = Results(layout.root)
    study = load_study(layout.config)
    pictures = list(chosen_figures(layout, study, results))
    cohort = cohort_section(study, results)
    variants = variants_of(study.own_methods)
    rivals = tuple(name for name, variant in variants.items() if variant.method.run)
    plain = [StepsFigure(picture) for picture in pictures if isinstance(picture, ConvergenceFigure)]
    overviews = [OverviewFigure(), ProfileFigure(rivals)] * study.compare + plain + cohort["figures"]
    if is_extract:
        figures = (picture.name for picture in [*overviews, *pictures])
        undrawn = {
            name: "the results lack it" for name in figures if not figure_files(layout, name)[0].exists()
        }
        cohort["notices"] = []
    else:
        # Matplotlib takes half a second to import, and writes a cache into the home folder.
        from fracpipe.study.report.drawing import update_figures

        undrawn = update_figures(layout, [*overviews, *pictures], mapper=mapper)
        notices = cohort_notices(study, results.path, list(results.fits.subject))
        cohort["notices"] = list(dict.fromkeys(notices))
    sources = _sources(layout, study)
    page = _templates(layout, study).get_template("report.html.jinja")
    text = page.render(
        study=study,
        provenance=results.provenance,
        graphs=_records(results.graphs),
        rates=eds_rates(results.graphs),
        sources=sources,
        variants=variants,
        rivals=rivals,
        point_source=lambda graph: read_point_source(layout.graph(graph).point_source).source,
        sections=_sections(study, results.summary, pictures),
        overview=OverviewFigure(),
        # Results from before release 0.4.0 have no profile, and their archive does not miss it.
        profile=None if is_extract and ProfileFigure.name in undrawn else ProfileFigure(rivals),
        cohort=cohort,
        undrawn=undrawn,
        confirming_steps=confirming_steps,
        stalled_steps=STALLED_STEPS,
        most_drawn=MOST_CASES_ALL_DRAWN,
        **_comparisons(results.summary, rivals, study.tolerance),
    )
    origins = pd.DataFrame(
        [{"graph": name, **{key: one[key] for key in _OF_A_SOURCE}} for name, one in sources.items()]
    )
    shown = {
        "sources": tables.Table(origins),
        **dict(tables.of_cohort(results, cohort) if study.compute else ()),
    }
    if study.compare:
        shown |= tables.of_comparison(results, rivals, study.tolerance)
    written = tables.write_tables(layout, shown)
    write_file(layout.report, printable(text))
    drawn = [path for picture in [*overviews, *pictures] for path in figure_files(layout, picture.name)]
    return Receipt(
        stamp(layout, [layout.report, *written, *filter(Path.is_file, drawn)]),
        {"tables": (read_receipt(layout, "tables") or Receipt()).digest()},
    )


def _comparisons(summary: pd.DataFrame, rivals: Sequence[str], tolerance: float) -> dict[str, Any]:
    best = comparison.best_runs(summary, rivals)
    standings = comparison.method_standings(best)
    cases: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in _records(best):
        cases.setdefault((row["graph"], row["alpha"], row["t"]), {})[row["method"]] = row
    failures = comparison.failures(summary)
    return {
        "runs": len(summary),
        "statuses": summary.status.value_counts().to_dict(),
        "tie": {"share": comparison.TIE_SHARE, "seconds": comparison.TIE_SECONDS},
        "has_spreads": summary.seconds_spread.notna().any(),
        "has_set_up": summary.setup_seconds.notna().any(),
        "solvers": comparison.solvers(summary),
        "method_groups": _in_groups(standings.method.tolist()),
        "case_count": len(cases),
        "cases": list(cases.items())[:_MOST_CASES_LISTED],
        "methods": _records(standings),
        "leaders": {column: comparison.leaders(standings, column) for column in ("fewest", "fastest")},
        "most_wins": standings[["fewest", "fastest"]].max().to_dict(),
        "desingularizations": _records(comparison.desingularization_standings(summary, rivals)),
        "references": _records(comparison.reference_quality(summary, tolerance)),
        "failures": _records(failures.head(_MOST_FAILURES_LISTED)),
        "more_failures": int(failures.runs[_MOST_FAILURES_LISTED:].sum()),
    }


def _in_groups(methods: list[str]) -> list[list[str]]:
    """Of about equal size, each for a table that fits the page."""
    tables = math.ceil(len(methods) / _MOST_METHODS_IN_A_TABLE)
    return [methods[k * len(methods) // tables : (k + 1) * len(methods) // tables] for k in range(tables)]


def _sections(
    study: Study, summary: pd.DataFrame, pictures: Sequence[ConvergenceFigure | DiffusionFigure]
) -> list[dict[str, Any]]:
    """For each graph that is drawn: its diffusion, and each drawn case with its runs."""
    rows_of = summary.groupby(comparison.CASE, sort=False).indices
    entries = {entry.name: entry for entry in study.graphs}
    sections: dict[str, dict[str, Any]] = {}
    for picture in pictures:
        start = study.start_of(entries[picture.graph])
        section = sections.setdefault(picture.graph, {"graph": picture.graph, "start": start, "cases": []})
        if isinstance(picture, DiffusionFigure):
            section["diffusion"] = picture
        else:
            runs = summary.iloc[rows_of[picture.graph, picture.alpha, picture.t]]
            section["cases"].append((picture, _records(runs)))
    return list(sections.values())


def _sources(layout: Layout, study: Study) -> dict[str, dict[str, Any]]:
    return {
        entry.name: json.loads(path.read_bytes()) | {"credit": entry.credit or ""}
        for entry in study.graphs
        if (path := layout.graph(entry.name).source).is_file()
    }


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows with None for what is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _templates(layout: Layout, study: Study) -> jinja2.Environment:
    def embedded(name: str) -> str:
        return (
            "data:image/png;base64," + base64.b64encode(figure_files(layout, name)[0].read_bytes()).decode()
        )

    methods = study.method_names
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=lambda value, spec="g": "–" if value is None else format(value, spec),
        color=lambda method: method_style(method, methods)["color"],
        duration=_duration,
        embedded=embedded,
        rule_summary=_rule_summary,
    )
    return environment


def _duration(seconds: float | None) -> str:
    """To two digits, since a timing is good to no more."""
    if seconds is None:
        return "–"
    rounded = float(f"{seconds:.2g}")
    return f"{1000 * rounded:g} ms" if rounded < 1 else f"{rounded:,g} s"


def _rule_summary(method: str) -> str:
    """The first paragraph of a pole rule's docstring, for a method that the templates do not describe."""
    described = method in POLE_RULES and POLE_RULES[method].__doc__
    return (described or "").partition("\n\n")[0]
