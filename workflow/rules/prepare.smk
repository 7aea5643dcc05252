rule component:
    input:
        earlier_receipts("component"),
    output:
        receipt=each.receipt("component"),
    params:
        reading=settings(Reading),
        stage=job_stage("component"),
    log:
        each.log("component"),
    benchmark:
        each.benchmark("component")
    message:
        "Finding the largest strong component of {wildcards.graph}"
    priority: last_first
    resources:
        mem_mb=needs("component", "mem_mb"),
        runtime=needs("component", "runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/component.py"


rule spectrum:
    input:
        earlier_receipts("spectrum"),
    output:
        receipt=each.receipt("spectrum"),
    params:
        stage=job_stage("spectrum"),
    log:
        each.log("spectrum"),
    benchmark:
        each.benchmark("spectrum")
    message:
        "Finding the null vector and extreme eigenvalues of {wildcards.graph}"
    priority: last_first
    resources:
        mem_mb=needs("spectrum", "mem_mb"),
        runtime=needs("spectrum", "runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/spectrum.py"
