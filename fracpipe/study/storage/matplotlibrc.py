"""The user's settings for Matplotlib, on which the report's figures depend."""

from pathlib import Path


def users_matplotlibrc() -> str | None:
    """Wherever Matplotlib finds it: in the working folder, through MATPLOTLIBRC, or in its own settings."""
    import matplotlib

    path = matplotlib.matplotlib_fname()
    return None if Path(path).parent == Path(matplotlib.get_data_path()) else path
