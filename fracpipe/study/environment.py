"""The conda environment file of a study folder."""

import json
import sys
from importlib.metadata import distribution
from pathlib import Path

import yaml

_HEADER = """\
# conda env create --file environment.yml
# The last line says where this fracpipe came from. On a machine that cannot reach that, change it to
# a clone, a git URL or a wheel.
"""


def environment_file(root: Path) -> str:
    """`root` is the folder of the workflow that is in use."""
    python = "python={}.{}".format(*sys.version_info)
    # On an older system, the latest release of a dependency may come only as source.
    packages = [python, "pip", {"pip": ["--prefer-binary", _requirement(root)]}]
    environment = {"name": "fracpipe", "channels": ["conda-forge", "nodefaults"], "dependencies": packages}
    return _HEADER + yaml.safe_dump(environment, sort_keys=False, width=sys.maxsize)


def _requirement(root: Path) -> str:
    """By its origin, which installers record (PEP 610). In an index, the bare name may be someone else's."""
    if (root / "pyproject.toml").is_file():
        return f"fracpipe @ {root.resolve().as_uri()}"
    installed = distribution("fracpipe")
    if not (record := installed.read_text("direct_url.json")):
        return f"./fracpipe-{installed.version}.tar.gz  # Its origin is unknown, so put the sdist here."
    origin = json.loads(record)
    url = origin["url"]
    if repository := origin.get("vcs_info"):
        url = f"{repository['vcs']}+{url}@{repository['commit_id']}"
    if folder := origin.get("subdirectory"):
        url += f"#subdirectory={folder}"
    return f"fracpipe @ {url}"
