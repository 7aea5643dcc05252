import json
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from fracpipe import FracpipeError
from fracpipe.study.archive.verifying import verify_archive


def edit_config(unpacked, change):
    path = unpacked / "data/results/config.yaml"
    settings = yaml.safe_load(path.read_bytes())
    change(settings)
    path.write_text(yaml.safe_dump(settings))


def test_a_fresh_archive_is_verified(archive, command):
    done = command("verify", archive)
    assert (done.returncode, done.stderr) == (0, "")
    assert "is verified" in done.stdout


def test_changed_missing_and_extra_files_are_all_named_at_once(unpacked, repack, command):
    (unpacked / "data/results/summary.csv").write_text("edited")
    (unpacked / "data/results/report.html").unlink()
    (unpacked / "data/more.txt").write_text("more")
    (unpacked / "beside.txt").write_text("more")
    done = command("verify", repack())
    assert done.returncode == 1
    assert sorted(done.stdout.splitlines()[:-1]) == [
        "changed: data/results/summary.csv",
        "extra: beside.txt",
        "extra: data/more.txt",
        "missing: data/results/report.html",
    ]


@pytest.mark.parametrize(
    "name", ["bagit.txt", "bag-info.txt", "manifest-sha256.txt", "tagmanifest-sha256.txt"]
)
def test_the_bags_own_files_are_checked_too(unpacked, repack, name):
    (unpacked / name).write_text("Edited: yes\n")
    assert verify_archive(repack()).problems != []
    (unpacked / name).unlink()
    assert verify_archive(repack()).problems == [f"missing: {name}"]


def test_a_flipped_bit_is_traced_to_its_file(archive, tmp_path):
    name = "data/results/graphs/ring/spectrum.h5"
    with zipfile.ZipFile(archive) as file:
        offset = file.getinfo(name).header_offset
    content = bytearray(archive.read_bytes())
    content[offset + 1000] ^= 1
    (tmp_path / "flipped.zip").write_bytes(content)
    assert verify_archive(tmp_path / "flipped.zip").problems == [f"changed: {name}"]


@given(distance=st.integers(1, 6000), byte=st.integers(0, 255))
def test_damage_to_the_zips_directory_gives_a_verdict_or_a_plain_refusal(archive, tmp_path, distance, byte):
    content = bytearray(archive.read_bytes())
    content[-distance] = byte
    (tmp_path / "damaged.zip").write_bytes(content)
    try:
        problems = verify_archive(tmp_path / "damaged.zip").problems
    except FracpipeError as error:
        assert "damaged.zip" in str(error)
    else:
        assert all(problem.startswith(("changed: ", "missing: ", "extra: ")) for problem in problems)


def test_a_member_named_outside_the_folder_is_extra_and_is_not_written(archive, tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    names = ["../../outside.txt", str(tmp_path / "scratch/absolute.txt")]
    with zipfile.ZipFile(shutil.copy(archive, tmp_path), "a") as file:
        for name in names:
            file.writestr(name, "text")
    assert verify_archive(tmp_path / archive.name).problems == [f"extra: {name}" for name in names]
    assert list((tmp_path / "scratch").iterdir()) == []


def test_a_valid_bag_whose_crate_does_not_match_is_not_verified(unpacked, repack):
    (unpacked / "data/results/report.html").unlink()
    assert verify_archive(repack(reseal=True)).problems == [
        "missing: data/results/report.html (the crate lists it)"
    ]
    (unpacked / "data/ro-crate-metadata.json").write_text("{}")
    assert verify_archive(repack(reseal=True)).problems[0].startswith("invalid: data/ro-crate-metadata.json")


def test_a_download_that_was_cut_short_is_bad_input(archive, tmp_path, command):
    (tmp_path / "cut.zip").write_bytes(archive.read_bytes()[:50_000])
    done = command("verify", tmp_path / "cut.zip")
    assert done.returncode == 2
    assert "cut short" in done.stderr


def test_an_archive_of_a_newer_format_is_refused(unpacked, repack):
    (unpacked / "data/results/provenance.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(FracpipeError, match=r"edited\.zip has format version 99.*upgrade"):
        verify_archive(repack(reseal=True))


def test_verifying_imports_no_solver_and_archiving_no_plots(repack):
    program = (
        "import pathlib, sys; from fracpipe.study.archive.verifying import verify_archive; "
        "assert not verify_archive(pathlib.Path(sys.argv[1])).problems; "
        "assert 'fracpipe.routes' not in sys.modules; "
        "import fracpipe.study.archive.writing; assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, repack(reseal=True)], check=True)


def test_a_rerun_agrees_ignores_the_archives_code_and_leaves_nothing(unpacked, repack, command, tmp_path):
    home, scratch, here = folders = [tmp_path / name for name in ("home", "scratch", "here")]
    for folder in folders:
        folder.mkdir()
    for path in [unpacked / "data/Snakefile", *unpacked.glob("data/workflow/**/*.smk")]:
        path.write_text("raise SystemExit('code from the archive ran')")
    edit_config(unpacked, lambda settings: settings.update(results=str(here), dask={"cluster": "slurm"}))
    places = {"HOME": str(home), "TMPDIR": str(scratch)}
    done = command("verify", repack(reseal=True), "--rerun", cwd=here, env=os.environ | places)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "runs repeated: 8;" in done.stdout
    assert [path for folder in folders for path in folder.iterdir()] == []


def test_a_rerun_finds_numbers_that_the_archived_settings_do_not_give(unpacked, repack):
    edit_config(unpacked, lambda settings: settings["graphs"][1].update(start={"random": 1}))
    problems = verify_archive(repack(reseal=True), rerun_cores=2).problems
    assert sum("the solutions are" in problem for problem in problems) == 4
    assert all(problem.startswith("differs: ring, alpha 0.5, t 1, ") for problem in problems)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"path": "../../../edited.zip"}, "leads out"),
        ({"path": None, "suitesparse": "A/b"}, "downloads nothing"),
    ],
)
def test_a_rerun_reads_graphs_from_the_archive_alone(unpacked, repack, tmp_path, source, cause):
    def change(settings):
        settings["graphs"][0].update(source)
        settings["mirror"] = str(tmp_path)

    edit_config(unpacked, change)
    with pytest.raises(FracpipeError, match=cause):
        verify_archive(repack(reseal=True), rerun_cores=1)
