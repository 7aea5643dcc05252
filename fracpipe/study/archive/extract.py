"""The extract of a results folder that can be published: its results, and only what they were made from."""

import csv
import io
import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import starmap
from pathlib import Path
from typing import Any

from fracpipe.errors import FracpipeError
from fracpipe.study.addresses import public
from fracpipe.study.archive.used_inputs import GRAPH_FILE, write_used_inputs
from fracpipe.study.config.loading import dump_study
from fracpipe.study.config.model import GraphEntry, Reading, Study
from fracpipe.study.report import names
from fracpipe.study.report.page import write_report
from fracpipe.study.storage import hdf5
from fracpipe.study.storage.access import inner_path
from fracpipe.study.storage.files import sha256_of, write_file
from fracpipe.study.storage.layout import GraphFolder, Layout
from fracpipe.study.storage.results import Results
from fracpipe.study.storage.versions import FORMAT_VERSION, HAS_GROUP_FITS, dependencies

EXTRACTED = "extracted"
"""The key in provenance.json that marks an extract."""

_NO_REASON = "its reason is not archived, since it may quote an input"
# On Windows a link takes a privilege.
_link: Callable[[Path, Path], Any] = shutil.copyfile if os.name == "nt" else os.symlink


def files_of_results(results: Results, study: Study) -> list[Path]:
    """The tables, arrays and figures that the study's own tables name. Whatever else lies there stays out."""
    layout = Layout(results.path)
    return [*_files_of_comparison(layout, results), *_files_of_compute(layout, study, results)]


def write_extract(results: Results, study: Study, target: Layout) -> Study:
    """Fill an empty folder, and return its study. Files that stay as they are become links."""
    layout = Layout(results.path)
    computed = set(results.computations.graph[results.computations.status != "failed"])
    components = {layout.graph(entry.name).component for entry in study.graphs if entry.name not in computed}
    for path in dict.fromkeys(files_of_results(results, study)):
        copy = target.root / path.relative_to(layout.root)
        copy.parent.mkdir(parents=True, exist_ok=True)
        if path in (layout.summary, layout.computations):
            _copy_without_quotations(path, copy)
        elif path in components:
            _copy_without_other_nodes(path, copy)
        else:
            _link(path, copy)
    extracted = write_used_inputs(results, study, target.root)
    for entry in study.graphs:
        _write_source(entry, layout.graph(entry.name), target.graph(entry.name))
    write_file(target.config, dump_study(extracted))
    write_file(target.provenance, json.dumps(_provenance(results), indent=2))
    write_report(target, is_extract=True)
    return extracted


def read_source(path: Path) -> dict[str, Any]:
    """A graph's source.json."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        source = json.loads(path.read_bytes())
        if all(isinstance(source[key], str) for key in ("kind", "source")):
            return source
    raise FracpipeError(f"{path} is damaged: run the study again, and then archive it")


def _files_of_comparison(layout: Layout, results: Results) -> Iterator[Path]:
    yield from (layout.summary, layout.graphs)
    done = results.summary[results.summary.status != "failed"]
    yield from (layout.root / inner_path(name) for name in done.file.unique())
    solved = set(done.graph)
    cases = set(zip(done.graph, done.alpha, done.t, strict=True))
    of_cases = *starmap(names.case_name, cases), *starmap(names.steps_name, cases)
    for name in (names.OVERVIEW, names.PROFILE, *map(names.diffusion_name, solved), *of_cases):
        # A large study has figures for only some of these.
        yield from filter(Path.is_file, names.figure_files(layout, name))
    for folder in map(layout.graph, solved):
        yield from (folder.component, folder.spectrum, folder.references)
        yield from filter(Path.is_file, [folder.point_source, folder.set_up, folder.default_runs])


def _files_of_compute(layout: Layout, study: Study, results: Results) -> Iterator[Path]:
    if study.compute:
        yield from (layout.quantities, layout.computations)
    if study.has_fits:
        yield from layout.fit_tables if results.provenance.get(HAS_GROUP_FITS) else [layout.fits]
    for quantity in study.compute:
        yield from filter(Path.is_file, names.figure_files(layout, names.cohort_name(quantity)))
    for row in results.computations[results.computations.status != "failed"].itertuples():
        folder = layout.graph(row.graph)
        yield from (folder.whole_graph, *(folder.computed_file(row.quantity, k) for k in range(row.files)))


def _copy_without_quotations(table: Path, copy: Path) -> None:
    """A notice or the reason of a failure may quote any cell of an input, or any path."""
    text = io.StringIO()
    # The notices of one graph may be longer than a field that Python reads by default.
    csv.field_size_limit(max(csv.field_size_limit(), table.stat().st_size))
    with table.open(encoding="utf-8", newline="") as file:
        rows = csv.DictReader(file)
        writer = csv.DictWriter(text, rows.fieldnames or [], extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for row in rows:
            reason = _NO_REASON if row["status"] == "failed" else row["reason"]
            writer.writerow(row | {"reason": reason, "notices": ""})
    write_file(copy, text.getvalue())


def _copy_without_other_nodes(component: Path, copy: Path) -> None:
    """The file also lists the nodes outside the component, which the comparison did not use."""
    with hdf5.reading(component) as old, hdf5.writing(copy) as new:
        new.attrs.update(old.attrs)
        for name in old:
            if name != "nodes_in_file":
                old.copy(name, new)


def _write_source(entry: GraphEntry, folder: GraphFolder, target: GraphFolder) -> None:
    if not folder.source.is_file():
        return
    source = read_source(folder.source)
    record = {"format_version": FORMAT_VERSION, "kind": source["kind"], "source": source["source"]}
    record["original_sha256"] = source.get("original_sha256", source.get("sha256"))
    if source["kind"] == "url":
        # Earlier releases kept an address's query.
        record["source"] = public(source["source"])
    record["credit"] = entry.credit or ""
    if (target.input / GRAPH_FILE).is_file():
        reading = entry.model_dump(include=set(Reading.model_fields), exclude_defaults=True)
        record["read_with"] = source.get("read_with", reading)
        record |= {"file": GRAPH_FILE, "sha256": sha256_of(target.input / GRAPH_FILE)}
    write_file(target.source, json.dumps(record, indent=2))


def _provenance(results: Results) -> dict[str, Any]:
    # Earlier releases listed every installed package.
    needed = dependencies()
    packages = {name: version for name, version in results.provenance["packages"].items() if name in needed}
    return results.provenance | {"packages": packages, EXTRACTED: True}
