from fracpipe.study.config.model import Study
from fracpipe.study.runner.jobs import run_stage
from fracpipe.study.stages.tables import sum_up

run_stage(snakemake.params.stage, lambda: sum_up(Study.model_validate_json(snakemake.params.study)))
