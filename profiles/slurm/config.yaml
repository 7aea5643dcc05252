# `make generated` copies this from workflow/profiles/, for ./Snakefile and snakedeploy.
# Each rule as a Slurm job: snakemake --profile profiles/slurm
executor: slurm
jobs: 100
# Each retry asks for twice the memory and time.
retries: 2
keep-going: true
rerun-incomplete: true
latency-wait: 60
default-resources:
  mem_mb: 4000
  runtime: 30
  # slurm_partition: short
  # slurm_account: my-project
# On a cluster with no accounting database:
# slurm-status-command: squeue
