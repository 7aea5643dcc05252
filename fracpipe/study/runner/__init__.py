"""What the Snakefile calls: the plan of a command, its lock, its jobs and its end."""
