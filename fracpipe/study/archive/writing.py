"""Writes the archive of a results folder."""

import zipfile
from pathlib import Path

from fracpipe.errors import FracpipeError
from fracpipe.output import replacing
from fracpipe.study.archive import crate
from fracpipe.study.archive.bag import BagWriter
from fracpipe.study.archive.contents import RESULTS, gather
from fracpipe.study.storage.described import DescribedFiles
from fracpipe.study.storage.fencing import check_claim
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import read_receipt


def write_archive(results: Path, output: Path) -> int:
    """Write one zip, whole or not at all, and return the number of files in its crate."""
    layout = Layout(results)
    described = DescribedFiles(layout)
    contents = gather(layout)
    files = [path for path in contents.files.values() if isinstance(path, Path)]
    stored = [
        path
        for name, path in contents.files.items()
        if name.startswith(f"{RESULTS}/") and isinstance(path, Path)
    ]
    _check_one_study(layout, described, stored)
    if output.resolve() in map(Path.resolve, files):
        raise FracpipeError(f"{output} is one of the files to archive: choose another name for the zip")
    with replacing(output) as partial, zipfile.ZipFile(partial, "w") as archive:
        bag = BagWriter(archive)
        checksums = {name: bag.add(name, content) for name, content in contents.files.items()}
        for graph in contents.inputs:
            if checksums[graph.name].sha256 != graph.sha256:
                raise FracpipeError(f"{graph.path} has changed since the study read it")
        bag.add(crate.METADATA, crate.describe(contents, checksums))
        bag.finish({"Bagging-Date": contents.finished[:10], "External-Description": contents.description})
        # A run may have begun in the meantime.
        _check_one_study(layout, described, stored)
        check_claim()
    return len(checksums) + 1


def _check_one_study(layout: Layout, described: DescribedFiles, files: list[Path]) -> None:
    foreign = list(filter(described.was_replaced, files))
    tables, report = (read_receipt(layout, stage) for stage in ("tables", "report"))
    if tables and report and report.facts.get("tables") != tables.digest():
        foreign.append(layout.report)
    if foreign:
        raise FracpipeError(
            f"{foreign[0]} is from another run than the tables, so the archive could mix two studies: "
            "run the study to its end, and then archive it"
        )
