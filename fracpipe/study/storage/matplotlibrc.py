"""The user's settings for Matplotlib, on which the report's figures depend."""

import os
from pathlib import Path


def users_matplotlibrc() -> str | None:
    """Wherever Matplotlib finds it: in the working folder, through MATPLOTLIBRC, or in its own settings."""
    settings = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    folders = Path(), settings / "matplotlib", Path.home() / ".matplotlib"
    is_redirected = "MATPLOTLIBRC" in os.environ or "MPLCONFIGDIR" in os.environ
    # Most users have none, and the import would be a sixth of a run with nothing to do.
    if not (is_redirected or any(os.access(folder / "matplotlibrc", os.R_OK) for folder in folders)):
        return None
    import matplotlib

    path = matplotlib.matplotlib_fname()
    return None if Path(path).parent == Path(matplotlib.get_data_path()) else path
