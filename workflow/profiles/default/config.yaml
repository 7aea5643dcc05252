# The flags that a study needs. Snakemake reads this file by itself, and `fracpipe run` passes the same.
# A rule's body only hands work to Dask. A process for each would cost seconds, and a thread costs nothing.
force-use-threads: true
# The study has a lock of its own, which clears by itself after a kill.
nolock: true
rerun-incomplete: true
keep-going: true
# The default starts an integer solver for each choice among jobs that are all alike.
scheduler: greedy
