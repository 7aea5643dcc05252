rule component:
    """Takes the part of a graph on which the methods are compared (stages/preparing.py)."""
    input:
        session.inputs("component"),
    output:
        done=each.flag("component", "{key}"),
    log:
        each.log("component-{key}"),
    message:
        "Finding the largest strong component of {wildcards.graph}"
    priority: last_first
    resources:
        mem_mb=needs("component", "mem_mb"),
        runtime=needs("component", "runtime"),
    run:
        session.run("component", wildcards, output, log, threads, resources)


rule spectrum:
    """Finds what all runs on a graph share (stages/spectrum.py)."""
    input:
        session.inputs("spectrum"),
    output:
        done=each.flag("spectrum", "{key}"),
    log:
        each.log("spectrum-{key}"),
    message:
        "Finding the null vector and extreme eigenvalues of {wildcards.graph}"
    priority: last_first
    resources:
        mem_mb=needs("spectrum", "mem_mb"),
        runtime=needs("spectrum", "runtime"),
    run:
        session.run("spectrum", wildcards, output, log, threads, resources)


rule solve:
    """Runs every method on every case of a graph, into iterates/ (stages/solving.py)."""
    input:
        session.inputs("solve"),
    output:
        done=each.flag("solve", "{key}"),
    log:
        each.log("solve-{key}"),
    message:
        "Solving on {wildcards.graph}"
    priority: last_first
    threads: own_threads("solve")
    resources:
        mem_mb=needs("solve", "mem_mb"),
        runtime=needs("solve", "runtime"),
    run:
        session.run("solve", wildcards, output, log, threads, resources)


if study.dask.is_remote:

    # The work is done elsewhere, so a batch job would only wait.
    localrules:
        solve,
