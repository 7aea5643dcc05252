"""Names that the rules share."""

import re

from fracpipe.study.report.names import name_patterns
from fracpipe.study.runner.resources import request, useful_threads
from fracpipe.study.storage.layout import GraphFolder, folder_name

study = session.study
layout = session.layout
each = GraphFolder(layout.root, "{graph}")
positions = {folder_name(graph.name): position for position, graph in enumerate(study.graphs)}

table_files = [path.name for path in layout.table_files]
result_files = [*table_files, layout.archive.name, *name_patterns(["*"], study.compute)]


wildcard_constraints:
    graph="[^/]+",
    result="|".join(re.escape(name).replace(r"\*", "[^/]+") for name in result_files),


def last_first(wildcards):
    """A costly graph that starts late leaves cores idle, and lists tend to run from small to large."""
    return positions[wildcards.graph]


def own_threads(rule):
    """With shared workers, a job only hands tasks to them. A batch job starts a worker for each thread."""

    def count(wildcards):
        is_shared = session.workers.is_shared_by(rule)
        return 1 if is_shared else useful_threads(session.job(rule, wildcards), study)

    return count


def needs(rule, resource):
    def amount(wildcards, threads, attempt):
        return getattr(request(session.job(rule, wildcards), study, threads=threads, attempt=attempt), resource)

    return amount


def writer_of_result(wildcards):
    if wildcards.result in table_files:
        return session.results_of("tables")
    return session.results_of("archive" if wildcards.result == layout.archive.name else "report")


def shown_folders(wildcards):
    """For `snakemake --report`. Which figures and tables there are depends on how the runs have ended."""
    for folder, suffix in (layout.figures, "png"), (layout.tables, "csv"):
        if any(folder.glob(f"*.{suffix}")):
            shown = {"patterns": [f"{{name}}.{suffix}"], "labels": {"name": "{name}"}}
            yield report(str(folder), category=folder.name.title(), **shown)
