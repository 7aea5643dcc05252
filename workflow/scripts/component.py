from functools import partial

from fracpipe.study.config.model import Reading
from fracpipe.study.runner.jobs import run_graph_stage
from fracpipe.study.stages.preparing import find_component

run_graph_stage(
    snakemake.params.stage,
    partial(find_component, reading=Reading.model_validate_json(snakemake.params.reading)),
)
