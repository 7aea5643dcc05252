rule fetch:
    """Copies or downloads a graph's file (stages/fetching.py). Compute nodes often have no network."""
    input:
        session.inputs("fetch"),
    output:
        done=each.flag("fetch", "{key}"),
    log:
        each.log("fetch-{key}"),
    message:
        "Fetching {wildcards.graph}"
    priority: last_first
    localrule: True
    run:
        session.run("fetch", wildcards, output, log, threads, resources)


rule fetch_all:
    input:
        lambda wildcards: session.results_of("fetch"),
    localrule: True


rule read:
    """Reads all files before any numerics start, and stops at open questions (stages/reading.py)."""
    input:
        session.inputs("read"),
    output:
        done=session.flag("read"),
    log:
        layout.log("read"),
    message:
        "Reading the graphs"
    threads: own_threads("read")
    resources:
        mem_mb=needs("read", "mem_mb"),
        runtime=needs("read", "runtime"),
    run:
        session.run("read", wildcards, output, log, threads, resources)


if study.dask.is_remote:

    # The work is done elsewhere, so a batch job would only wait.
    localrules:
        read,
