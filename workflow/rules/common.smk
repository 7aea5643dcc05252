"""Names that the rules share. What a rule's result depends on is in fracpipe/study/runner/stage_keys.py."""

from fracpipe.study.config.model import Reading, Source
from fracpipe.study.storage.layout import GraphFolder, folder_name
from fracpipe.study.config.plan import RunPlan, is_fetched_alone
from fracpipe.study.runner.resources import compute_request, request

ENVIRONMENT = "../../environment.yml"

study, layout = session.study, session.layout
graphs = {folder_name(graph.name): graph for graph in study.graphs}
positions = {name: position for position, name in enumerate(graphs)}
each = GraphFolder(layout.root, "{graph}")


wildcard_constraints:
    graph="[^/]+",


def fetch_receipts():
    return [layout.graph(graph.name).receipt("fetch") for graph in study.graphs if is_fetched_alone(study, graph)]


def job_stage(name):
    return lambda wildcards: session.stages[name, wildcards.get("graph")]


def earlier_receipts(name):
    return lambda wildcards: session.planner.inputs(job_stage(name)(wildcards))


def study_settings(wildcards):
    """In plain text, Snakemake would take the braces of a name or a credit for wildcards."""
    return study.model_dump_json(exclude={"dask", "download", "mirror"})


def settings(section):
    """The part of a graph's entry that one stage reads."""
    return lambda wildcards: graphs[wildcards.graph].model_dump_json(include=set(section.model_fields))


def plan(wildcards):
    return RunPlan.of(study, graphs[wildcards.graph])


def last_first(wildcards):
    """A costly graph that starts late leaves cores idle, and lists tend to run from small to large."""
    return positions[wildcards.graph]


def mirror(wildcards):
    return study.mirror if graphs[wildcards.graph].suitesparse else None


def compute_needs(resource):
    def amount(wildcards, threads, attempt):
        return getattr(compute_request(study, layout, threads=threads, attempt=attempt), resource)

    return amount


def needs(stage, resource):
    def amount(wildcards, attempt):
        folder = GraphFolder(layout.root, wildcards.graph)
        return getattr(request(stage, folder, plan(wildcards), attempt=attempt), resource)

    return amount


def solve_threads(wildcards):
    """With shared workers, the job only hands tasks to them."""
    return 1 if session.shares_workers else needs("solve", "threads")(wildcards, attempt=1)


def drawing_needs(resource):
    """Each process may be drawing the largest graph, which costs no more than its spectrum."""

    def amount(wildcards, threads, attempt):
        requests = (
            request("spectrum", layout.graph(graph.name), RunPlan.of(study, graph), attempt=attempt)
            for graph in (study.graphs if study.compare else study.graphs[:1])
        )
        return threads * max(getattr(found, resource) for found in requests)

    return amount
