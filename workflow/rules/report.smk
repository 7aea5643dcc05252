rule tables:
    """Writes summary.csv and the other tables (stages/tables.py)."""
    input:
        session.inputs("tables"),
    output:
        done=session.flag("tables"),
    log:
        layout.log("tables"),
    message:
        "Writing the tables"
    localrule: True
    run:
        session.run("tables", wildcards, output, log, threads, resources)


rule draw:
    """Writes report.html, figures/ and tables/ (report/page.py)."""
    input:
        session.inputs("report"),
    output:
        done=session.flag("report"),
    log:
        layout.log("report"),
    message:
        "Drawing the figures and writing the report"
    threads: own_threads("report")
    resources:
        mem_mb=needs("report", "mem_mb"),
        runtime=needs("report", "runtime"),
    run:
        session.run("report", wildcards, output, log, threads, resources)


rule archive:
    """Writes study.zip (archive/writing.py)."""
    input:
        session.inputs("archive"),
    output:
        done=session.flag("archive"),
    log:
        layout.log("archive"),
    message:
        "Writing {layout.archive}"
    localrule: True
    run:
        session.run("archive", wildcards, output, log, threads, resources)


# A job's outputs are deleted when it starts, and again if it fails, which a job of a killed run does late.
# So the results are the outputs of these two rules, which have no body, and so delete nothing.
rule report:
    input:
        lambda wildcards: session.results_of("report"),
    output:
        page=report(str(layout.report), category="Report"),
    message:
        "Checking {output.page}"
    localrule: True


rule result:
    """Any table or figure, or the archive, by its name."""
    input:
        writer_of_result,
    output:
        layout.root / "{result}",
    message:
        "Checking {output}"
    localrule: True
