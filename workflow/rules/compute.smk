rule compute:
    """Computes the quantities on all graphs, into computed/ (stages/computing.py)."""
    input:
        session.inputs("compute"),
    output:
        done=session.flag("compute") if study.compute else [],
    log:
        layout.log("compute"),
    message:
        "Computing on each whole graph"
    threads: own_threads("compute")
    resources:
        mem_mb=needs("compute", "mem_mb"),
        runtime=needs("compute", "runtime"),
    run:
        session.run("compute", wildcards, output, log, threads, resources)


if study.dask.is_remote:

    # The work is done elsewhere, so a batch job would only wait.
    localrules:
        compute,
