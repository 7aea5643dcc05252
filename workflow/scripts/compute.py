from fracpipe.study.config.model import Dask, Study
from fracpipe.study.runner.jobs import run_stage
from fracpipe.study.stages.computing import compute

# Workers that this job spawns import this file again.
if __name__ == "__main__":
    stage, study = snakemake.params.stage, Study.model_validate_json(snakemake.params.study)
    dask = Dask(**snakemake.config["dask"])
    memory = snakemake.resources.mem_mb * 1e6
    run_stage(
        stage, lambda: compute(study, code=stage.code, dask=dask, cores=snakemake.threads, memory=memory)
    )
