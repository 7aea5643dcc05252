from fracpipe.study.archive.writing import write_archive
from fracpipe.study.runner.jobs import run_stage
from fracpipe.study.storage.receipts import Receipt, stamp

stage = snakemake.params.stage
layout = stage.folder


def archive() -> Receipt:
    write_archive(layout.root, layout.archive, force=True)
    return Receipt(stamp(layout, [layout.archive]))


run_stage(stage, archive)
