"""Flags of Snakemake's that a study cannot follow, or that must not hide a failure."""

import subprocess
import sys
from types import SimpleNamespace

import pytest
from snakemake.settings.types import DeploymentSettings, StorageSettings

from fracpipe import FracpipeError
from fracpipe.study.launch import workflow_root
from fracpipe.study.runner.deployment import check_deployment
from tests.study.harness import run, write_study


def test_a_failed_graph_gives_the_status_1_without_the_users_hooks(tmp_path):
    write_study(tmp_path, graphs=[{"name": "a", "path": "a.csv", "sha256": 64 * "0"}])
    hooks = "".join(f"{hook}:\n    print({hook!r})\n" for hook in ("onstart", "onsuccess", "onerror"))
    (tmp_path / "Snakefile").write_text(f"include: {str(workflow_root() / 'workflow/Snakefile')!r}\n{hooks}")
    command = [sys.executable, "-m", "snakemake", "fetch_all", "--cores", "1", "--configfile", "study.yaml"]
    for flags, called in (["--no-hooks"], []), ([], ["onstart", "onerror"]):
        done = subprocess.run([*command, *flags], cwd=tmp_path, capture_output=True, text=True, timeout=200)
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


def test_flags_that_have_no_effect_get_a_warning(tmp_path):
    printed = run(write_study(tmp_path), "fetch_all", "--all-temp", "--sdm", "env-modules")
    assert "--all-temp is ignored" in printed and "load no modules" in printed
