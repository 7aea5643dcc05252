from functools import partial

from fracpipe.study.config.model import Download, Source
from fracpipe.study.runner.jobs import run_graph_stage
from fracpipe.study.stages.fetching import fetch

source = Source.model_validate_json(snakemake.params.source)
settings = Download(**snakemake.config["download"])
run_graph_stage(
    snakemake.params.stage, partial(fetch, source=source, mirror=snakemake.params.mirror, settings=settings)
)
