"""The ways of deploying a Snakemake workflow that a study cannot follow."""

from typing import Any

from snakemake.settings.types import DeploymentMethod

from fracpipe.errors import FracpipeError
from fracpipe.study.keys import CODE
from fracpipe.study.progress import say

_SAME_FRACPIPE = "the Snakefile and every job need the same fracpipe"


def check_deployment(workflow: Any) -> None:
    """Before the rules are read."""
    if DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method:
        raise FracpipeError(
            f"--sdm conda and --use-conda are not supported, since {_SAME_FRACPIPE}; "
            "activate an environment that has it, and run without the flag"
        )
    if workflow.storage_settings.default_storage_provider:
        raise FracpipeError(
            "--default-storage-provider is not supported, since the stages read and write the results folder "
            "directly; set `results` to a folder that all nodes share, and run without the flag"
        )
    if workflow.storage_settings.all_temp and not workflow.storage_settings.notemp:
        raise FracpipeError("--all-temp would delete the report; run without the flag")


def check_environments(workflow: Any) -> None:
    """After the rules are read, since the user may have given some of them a container or modules."""
    methods, rules = workflow.deployment_settings.deployment_method, list(workflow.rules)
    ours = [rule for rule in rules if rule.name in CODE]
    if DeploymentMethod.APPTAINER in methods and not any(rule.container_img for rule in ours):
        if not any(rule.container_img for rule in rules):
            raise FracpipeError(
                f"--sdm apptainer and --use-singularity are not supported, since {_SAME_FRACPIPE}; "
                "start the whole command in a container that has it, and run without the flag"
            )
        say("warning: --sdm apptainer: fracpipe's rules name no container, so they run on the host")
    if DeploymentMethod.ENV_MODULES in methods and not any(rule.env_modules for rule in ours):
        say("warning: --sdm env-modules: fracpipe's rules load no modules, so load them before the command")
