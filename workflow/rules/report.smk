rule report:
    input:
        earlier_receipts("report"),
    output:
        page=layout.report,
        # Snakemake would empty a directory() first, but figures whose numbers have not changed are kept.
        overview=[layout.figures / "overview.png"] * study.compare,
        receipt=layout.receipt("report"),
    params:
        stage=job_stage("report"),
    log:
        layout.logs / "report.log",
    benchmark:
        layout.logs / "report.tsv"
    message:
        "Drawing the figures and writing the report"
    threads: 4
    resources:
        mem_mb=drawing_needs("mem_mb"),
        runtime=drawing_needs("runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/report.py"
