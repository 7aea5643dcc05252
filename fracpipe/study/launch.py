"""Where the installed workflow is, and the study folder that `fracpipe init` makes for it."""

import platform
import shutil
from pathlib import Path

from fracpipe.errors import FracpipeError
from fracpipe.study.environment import environment_file

DEFAULT_PROFILE = Path("profiles/default/config.yaml")

_PACKAGE = Path(__file__).parents[1]
_CONFIG = Path("config/config.yaml")
_SNAKEFILE = '''\
"""A fracpipe study. Describe it in config/config.yaml, then run `fracpipe run` or `snakemake --cores N`."""

from fracpipe.study.launch import workflow_root


include: workflow_root() / "workflow" / "Snakefile"


rule study:
    input:
        rules.all.input,
    message:
        "The report is {rules.report.output.page}"
    localrule: True
    default_target: True
'''


def refuse_windows() -> None:
    """A study needs bash, signals and private files as POSIX has them."""
    if platform.system() == "Windows":
        raise FracpipeError(
            "a study cannot run on Windows itself; install fracpipe in WSL (`wsl --install`), and run it "
            "there. The library and the other commands need no WSL"
        )


def workflow_root() -> Path:
    """The folder with Snakefile, workflow/ and config/: inside an installed package, or its checkout."""
    bundled = _PACKAGE / "bundled"
    return bundled if bundled.is_dir() else _PACKAGE.parent


def workflow_files() -> dict[str, Path]:
    """The workflow's files, by their paths in the checkout."""
    root = workflow_root()
    files = (path for path in sorted(root.glob("workflow/**/*")) if "__pycache__" not in path.parts)
    return {
        path.relative_to(root).as_posix(): path for path in [root / "Snakefile", *files] if path.is_file()
    }


def default_config() -> Path:
    """The working folder's study, or else the one that comes with fracpipe."""
    return _CONFIG if _CONFIG.is_file() else workflow_root() / _CONFIG


def create_study_folder(folder: Path) -> None:
    root = workflow_root()
    sources = [
        path for part in ("config", "workflow/profiles") for path in sorted(root.glob(f"{part}/**/*.*"))
    ]
    # Installing compiles the rivals' files too.
    sources = [path for path in sources if "__pycache__" not in path.parts]
    copies = {folder / source.relative_to(root): source for source in sources}
    # Snakemake takes this profile without a flag only from beside the Snakefile.
    copies[folder / DEFAULT_PROFILE] = copies.pop(folder / "workflow" / DEFAULT_PROFILE)
    for target in (folder / "Snakefile", *copies):
        if target.exists():
            raise FracpipeError(f"{target} exists already, and is left as it is; choose another folder")
    for target, source in copies.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
    (folder / "Snakefile").write_text(_SNAKEFILE, encoding="utf-8")
    # A folder that has one already is someone's project, with an environment of its own.
    if not (environment := folder / "environment.yml").exists():
        environment.write_text(environment_file(root), encoding="utf-8")
