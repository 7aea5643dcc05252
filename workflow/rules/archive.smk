rule archive:
    input:
        earlier_receipts("archive"),
    output:
        zip=layout.archive,
        receipt=layout.receipt("archive"),
    params:
        stage=job_stage("archive"),
    log:
        layout.logs / "archive.log",
    message:
        "Writing {output.zip}"
    localrule: True
    conda:
        ENVIRONMENT
    script:
        "../scripts/archive.py"
