"""Flags of Snakemake's that a study cannot follow, or that must not hide a failure."""

from types import SimpleNamespace

import pytest
from snakemake.settings.types import DeploymentSettings, StorageSettings

from fracpipe import FracpipeError
from fracpipe.study.launch import workflow_root
from fracpipe.study.runner.deployment import check_deployment
from tests.study.harness import run, snakemake, write_study


def test_a_failed_graph_gives_the_status_1_whatever_the_users_hooks(tmp_path):
    write_study(tmp_path, graphs=[{"name": "a", "path": "a.csv", "sha256": 64 * "0"}])
    hooks = "".join(f"{hook}:\n    print({hook!r})\n" for hook in ("onstart", "onsuccess", "onerror"))
    (tmp_path / "Snakefile").write_text(f"include: {str(workflow_root() / 'workflow/Snakefile')!r}\n{hooks}")
    for flags, called in (["--no-hooks"], []), ([], ["onstart", "onsuccess"]):
        done = snakemake(tmp_path, "fetch_all", "--configfile", "study.yaml", "--force-use-threads", *flags)
        assert (done.returncode, done.stdout.split()) == (1, called) and "a failed" in done.stderr


def test_containers_are_refused_before_any_work(tmp_path):
    assert "start the whole command in a container" in run(
        write_study(tmp_path), "--sdm", "apptainer", status=2
    )
    assert not (tmp_path / "results").exists()


def test_a_storage_provider_is_refused():
    """Snakemake itself refuses the flag unless a storage plugin is installed, and we depend on none."""
    storage = StorageSettings(default_storage_provider="fs", default_storage_prefix="elsewhere")
    with pytest.raises(FracpipeError, match="--default-storage-provider is not supported"):
        check_deployment(SimpleNamespace(deployment_settings=DeploymentSettings(), storage_settings=storage))


def test_no_file_of_the_working_folder_is_taken_for_a_module(tmp_path):
    for module in ("random", "json", "numpy", "snakemake"):
        (tmp_path / f"{module}.py").write_text("open('imported', 'w')")
    write_study(tmp_path, graphs=[{"name": "ring", "example": "ring"}], compare=False, compute=["limit"])
    assert "notice" not in run(tmp_path) and not (tmp_path / "imported").exists()


def test_flags_that_have_no_effect_get_a_warning(tmp_path):
    printed = run(write_study(tmp_path), "fetch_all", "--all-temp", "--sdm", "env-modules")
    assert "--all-temp is ignored" in printed and "load no modules" in printed
