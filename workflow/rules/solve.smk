rule solve:
    input:
        earlier_receipts("solve"),
    output:
        receipt=each.receipt("solve"),
        table=each.table,
    params:
        plan=lambda wildcards: plan(wildcards).model_dump_json(),
        stage=job_stage("solve"),
    log:
        each.log("solve"),
    benchmark:
        each.benchmark("solve")
    message:
        "Solving on {wildcards.graph}"
    priority: last_first
    threads: solve_threads
    resources:
        mem_mb=needs("solve", "mem_mb"),
        runtime=needs("solve", "runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/solve.py"


if study.dask.is_remote:

    # The work is done elsewhere, so a batch job would only wait.
    localrules:
        solve,


rule tables:
    input:
        earlier_receipts("tables"),
    output:
        [layout.quantities, layout.computations] if study.compute else [],
        [layout.fits] if study.has_fits else [],
        summary=layout.summary,
        graphs=layout.graphs,
        config=layout.config,
        provenance=layout.provenance,
        receipt=layout.receipt("tables"),
    params:
        study=study_settings,
        stage=job_stage("tables"),
    log:
        layout.logs / "tables.log",
    message:
        "Writing the tables"
    localrule: True
    conda:
        ENVIRONMENT
    script:
        "../scripts/tables.py"
