from fracpipe.study.report.page import write_report
from fracpipe.study.runner.jobs import run_stage

# Outside Linux, the processes that draw import this file again.
if __name__ == "__main__":
    stage = snakemake.params.stage
    run_stage(stage, lambda: write_report(stage.folder, processes=snakemake.threads))
