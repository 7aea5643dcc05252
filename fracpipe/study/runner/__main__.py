"""Snakemake's command as `fracpipe run` starts it, which a signal ends plainly outside the rules too."""

from fracpipe.study.runner.signals import interruptions, stoppable

if __name__ == "__main__":
    with stoppable(ends_process=True), interruptions(allowed=True):
        from snakemake.cli import main

        main()
