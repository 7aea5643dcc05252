from fracpipe.study.config.model import Dask
from fracpipe.study.config.plan import RunPlan
from fracpipe.study.runner.jobs import run_graph_stage
from fracpipe.study.stages.solving import fail_all, solve

# Workers that this job spawns import this file again.
if __name__ == "__main__":
    plan = RunPlan.model_validate_json(snakemake.params.plan)
    dask = Dask(**snakemake.config["dask"])
    memory = snakemake.resources.mem_mb * 1e6
    run_graph_stage(
        snakemake.params.stage,
        lambda folder: solve(
            folder, plan, code=snakemake.params.stage.code, dask=dask, cores=snakemake.threads, memory=memory
        ),
        on_failure=lambda folder, reason: fail_all(folder, plan, reason),
    )
