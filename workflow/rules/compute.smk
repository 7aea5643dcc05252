rule compute:
    input:
        earlier_receipts("compute"),
    output:
        receipt=layout.receipt("compute"),
    params:
        study=study_settings,
        stage=job_stage("compute"),
    log:
        layout.logs / "compute.log",
    benchmark:
        layout.logs / "compute.tsv"
    message:
        "Computing on each whole graph"
    threads: lambda wildcards: 1 if session.shares_workers else 8
    resources:
        mem_mb=compute_needs("mem_mb"),
        runtime=compute_needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/compute.py"


if study.dask.is_remote:

    localrules:
        compute,
