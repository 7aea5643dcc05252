rule fetch:
    input:
        earlier_receipts("fetch"),
    output:
        receipt=each.receipt("fetch"),
    params:
        source=settings(Source),
        mirror=mirror,
        stage=job_stage("fetch"),
    log:
        each.log("fetch"),
    benchmark:
        each.benchmark("fetch")
    message:
        "Fetching {wildcards.graph}"
    priority: last_first
    # Compute nodes often have no network.
    localrule: True
    conda:
        ENVIRONMENT
    script:
        "../scripts/fetch.py"


rule fetch_all:
    input:
        fetch_receipts(),
    localrule: True
