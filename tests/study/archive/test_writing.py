import hashlib
import shutil
import sys
import zipfile
from importlib.metadata import version
from pathlib import Path

import bagit
import pytest
from rocrate.rocrate import ROCrate

import fracpipe
from fracpipe import FracpipeError, FracpipeWarning
from fracpipe.study.archive.writing import write_archive


@pytest.fixture
def copy(results, tmp_path):
    return shutil.copytree(results, tmp_path / "elsewhere", copy_function=shutil.copyfile)


def test_the_bagit_library_finds_the_bag_valid(unpacked):
    assert bagit.Bag(str(unpacked)).validate()


def test_the_rocrate_library_finds_a_run_of_the_workflow_on_the_graphs(unpacked):
    crate = ROCrate(unpacked / "data")
    (run,) = crate.get_by_type("CreateAction")
    assert run["instrument"] is crate.mainEntity
    assert crate.mainEntity["programmingLanguage"]["name"] == "Snakemake"
    assert "Workflow Run Crate" in [profile["name"] for profile in crate.root_dataset["conformsTo"]]
    used = sorted(file["name"] for file in run["object"])
    assert used == ["config.yaml", "graph.npz", "graph.npz", "start.csv"]
    (roads,) = (file for file in run["object"] if "50% roads.csv" in file.get("description", ""))
    assert roads["creditText"] == "Drawn for this test"
    assert roads["sha256"] == hashlib.sha256(roads.source.read_bytes()).hexdigest()
    assert {"summary.csv", "report.html", "overview.pdf"} <= {file["name"] for file in run["result"]}
    assert run["actionStatus"].endswith("FailedActionStatus")


def test_the_archive_pins_the_versions_that_ran(unpacked):
    assert f"scipy=={version('scipy')}" in (unpacked / "data/requirements.txt").read_text().splitlines()


def test_the_archive_holds_no_path_of_this_machine(archive, results):
    places = [results.parents[1], Path(fracpipe.__file__).parents[1], Path(sys.prefix, "lib")]
    with zipfile.ZipFile(archive) as file:
        leaks = [name for name in file.namelist() for place in places if bytes(place) in file.read(name)]
    assert leaks == []


def test_a_comparison_publishes_no_node_outside_its_component(archive):
    with zipfile.ZipFile(archive) as file:
        assert [name for name in file.namelist() if b"outsider" in file.read(name)] == []


def test_a_later_copy_of_the_results_with_stray_files_gives_the_same_bytes(archive, copy, command):
    (copy / "figures/.drawn.json").unlink()
    (copy / "notes.txt").write_text("private")
    (copy / "figures/mine.png").write_text("private")
    shutil.copytree(copy / "iterates/ring", copy / "iterates/dropped")
    done = command("archive", copy.name, "-o", "again.zip", cwd=copy.parent)
    assert done.returncode == 0, done.stderr
    assert (copy.parent / "again.zip").read_bytes() == archive.read_bytes()


def test_a_missing_result_is_named_and_the_old_archive_is_kept(copy, archive):
    (copy / "iterates/ring/alpha0.5_t1_eds-cauchy.h5").unlink()
    with pytest.raises(FracpipeError, match=r"alpha0.5_t1_eds-cauchy\.h5 is missing"):
        write_archive(copy, copy / "study.zip", force=True)
    assert (copy / "study.zip").read_bytes() == archive.read_bytes()


def test_a_graph_that_was_damaged_after_the_run_is_refused_and_leaves_no_zip(copy, tmp_path):
    (copy / "graphs/ring/component.h5").write_text("another graph")
    with pytest.warns(FracpipeWarning), pytest.raises(FracpipeError, match=r"component\.h5 is damaged"):
        write_archive(copy, tmp_path / "study.zip")
    assert list(tmp_path.iterdir()) == [copy]


def test_a_result_that_changed_after_the_run_is_pointed_out(copy, tmp_path):
    (copy / "iterates/ring/alpha0.5_t1_eds-cauchy.h5").write_text("damaged")
    with pytest.warns(FracpipeWarning, match=r"eds-cauchy\.h5 is not as the study wrote it"):
        write_archive(copy, tmp_path / "study.zip")


def test_a_stage_that_a_killed_run_left_unfinished_is_pointed_out(copy, tmp_path):
    (copy / ".receipts/ring/spectrum.json").unlink()
    with pytest.warns(FracpipeWarning, match=r"left no .*spectrum\.json"):
        write_archive(copy, tmp_path / "study.zip")


@pytest.mark.parametrize("name", ["summary.csv", "roads.csv", "roads.zip", "link.zip"])
def test_not_even_force_replaces_a_result_or_an_input(copy, name):
    for path in (copy / "roads.csv", copy / "roads.zip", copy / "graphs/broken/input/roads.zip"):
        path.write_text("mine")
    (copy / "link.zip").symlink_to("roads.csv")
    before = (copy / name).read_bytes()
    with pytest.raises(FracpipeError, match=r"choose another name$"):
        write_archive(copy, copy / name, force=True)
    assert (copy / name).read_bytes() == before


def test_only_force_replaces_a_zip(copy, archive, command):
    (copy / "study.zip").write_text("earlier")
    done = command("archive", ".", cwd=copy)
    assert (done.returncode, (copy / "study.zip").read_text()) == (2, "earlier")
    assert "--force" in done.stderr
    assert command("archive", ".", "--force", cwd=copy).returncode == 0
    assert (copy / "study.zip").read_bytes() == archive.read_bytes()


def test_a_folder_without_a_study_is_bad_input(command, tmp_path):
    done = command("archive", tmp_path, "-o", tmp_path / "study.zip")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "does not hold a finished study" in done.stderr
