"""Writes the archive of a results folder."""

import tempfile
import warnings
import zipfile
from importlib.metadata import version
from pathlib import Path

from fracpipe.errors import FracpipeError, FracpipeWarning
from fracpipe.output import replacing
from fracpipe.study.archive import crate
from fracpipe.study.archive.bag import BagWriter
from fracpipe.study.archive.contents import Contents, gather, input_files
from fracpipe.study.archive.extract import files_of_results, read_source, write_extract
from fracpipe.study.config.loading import load_study
from fracpipe.study.config.model import Study
from fracpipe.study.config.plan import stages_of
from fracpipe.study.storage.described import DescribedFiles
from fracpipe.study.storage.fencing import check_claim
from fracpipe.study.storage.layout import Layout, copy_name
from fracpipe.study.storage.receipts import damaged_file, read_receipt
from fracpipe.study.storage.results import Results


def write_archive(folder: Path, output: Path, *, force: bool = False) -> Contents:
    """Write one zip, whole or not at all. Only with `force` does it replace one."""
    if folder.is_file():
        raise FracpipeError(f"{folder} is a file: give the study's results folder")
    layout = Layout(folder.absolute())
    described = DescribedFiles(layout)
    results = Results(folder)
    _check_output(output, layout, force=force)
    study = load_study(layout.config)
    _note_other_release(results.provenance["packages"].get("fracpipe"))
    stored = [layout.config, layout.provenance, layout.report, *files_of_results(results, study)]
    if lost := [path for path in stored if not path.is_file()]:
        raise FracpipeError(f"{lost[0]} is missing: run the study again, and then archive it")
    _note_changed_files(layout, study)
    inputs = input_files(layout)
    _check_one_study(layout, described, stored + inputs)
    with tempfile.TemporaryDirectory(prefix="fracpipe-") as temporary:
        extract = Layout(Path(temporary))
        contents = gather(extract, write_extract(results, study, extract))
        with replacing(output, originals=inputs) as partial:
            _write_zip(contents, partial)
            # A run may have begun in the meantime, or a file have been put in the zip's place.
            _check_one_study(layout, described, stored + inputs)
            _check_output(output, layout, force=force)
            check_claim()
    return contents


def _write_zip(contents: Contents, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        bag = BagWriter(archive)
        checksums = {name: bag.add(name, content) for name, content in contents.files.items()}
        bag.add(crate.METADATA, crate.describe(contents, checksums))
        bag.finish({"Bagging-Date": contents.finished[:10], "External-Description": contents.description})


def _check_output(output: Path, layout: Layout, *, force: bool) -> None:
    if not output.is_file():
        return
    name = copy_name(output.resolve().name)
    if Path(name).suffix.lower() != ".zip":
        raise FracpipeError(f"{output} exists and is no .zip, so it is never replaced: choose another name")
    # The results do not record where an input lay, but its copy bears its name.
    origins = [read_source(path)["source"] for path in layout.root.glob("graphs/*/source.json")]
    stacks = [origin.partition(", matrix ")[0] for origin in origins]
    if {name, copy_name(output.name)} & {*stacks, *(path.name for path in input_files(layout))}:
        raise FracpipeError(f"{output} has the name of an input of the study: choose another name")
    if not force:
        raise FracpipeError(f"{output} exists: choose another name, or replace it with --force")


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


def _note_changed_files(layout: Layout, study: Study) -> None:
    """The bag's new checksums would vouch for a damaged file."""
    tables = read_receipt(layout, "tables")
    for folder, stage in stages_of(study, layout):
        receipt, path = read_receipt(folder, stage), folder.receipt(stage)
        # The tables of a release without keys do not say which files they describe.
        if receipt and receipt.key and tables and not tables.key:
            raise FracpipeError(
                f"{path} is from a later run than the tables: run the study to its end, and then archive it"
            )
        if changed := receipt and damaged_file(folder, receipt):
            message = f"{changed} is not as the study wrote it; run the study again to mend it"
            warnings.warn(message, FracpipeWarning, stacklevel=2)
        elif receipt is None and path.parent.is_dir():
            message = f"the last run left no {path}, so that stage's files are unchecked; run the study again"
            warnings.warn(message, FracpipeWarning, stacklevel=2)


def _note_other_release(used: str | None) -> None:
    if used != version("fracpipe"):
        message = f"fracpipe {used} made these results, but the workflow archived is {version('fracpipe')}'s"
        warnings.warn(message, FracpipeWarning, stacklevel=2)
