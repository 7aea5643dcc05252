"""The versions of stored formats and of installed packages."""

import platform
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, distribution
from numbers import Integral
from typing import Any

from packaging.requirements import Requirement

from fracpipe.errors import FracpipeError

FORMAT_VERSION = 1
HAS_GROUP_FITS = "group_fits"
"""The key that provenance.json has since 0.4.0, which changed the defaults of fits and cohorts."""


def check_format(found: object, place: str) -> None:
    if not isinstance(found, Integral):
        raise FracpipeError(f"{place} was not written by fracpipe: it has no format_version")
    if int(found) > FORMAT_VERSION:
        raise FracpipeError(
            f"{place} has format version {found}, newer than the version {FORMAT_VERSION} "
            "that this release reads; upgrade fracpipe"
        )


def dependencies() -> dict[str, str]:
    """The versions of fracpipe and of all that it depends on. What else is installed is the user's affair."""
    versions: dict[str, str] = {}
    seen = set()
    pending = [("fracpipe", "parquet")]
    while pending:
        name, extra = pending.pop()
        if (name, extra) in seen:
            continue
        seen.add((name, extra))
        with suppress(PackageNotFoundError):
            metadata = distribution(name).metadata
            versions[metadata["Name"]] = metadata["Version"]
            # Most lines belong to extras that nobody asked for, and parsing them all takes long.
            lines = (
                line for line in metadata.get_all("Requires-Dist", []) if extra or "extra ==" not in line
            )
            for needed in map(Requirement, lines):
                if not needed.marker or needed.marker.evaluate({"extra": extra}):
                    pending += [(needed.name, wanted) for wanted in needed.extras or [""]]
    return dict(sorted(versions.items()))


def provenance() -> dict[str, Any]:
    """The software that is running."""
    return {
        "format_version": FORMAT_VERSION,
        HAS_GROUP_FITS: True,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "packages": dependencies(),
    }
