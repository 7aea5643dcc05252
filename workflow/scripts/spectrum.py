from fracpipe.study.runner.jobs import run_graph_stage
from fracpipe.study.stages.spectrum import find_spectrum

run_graph_stage(snakemake.params.stage, find_spectrum)
