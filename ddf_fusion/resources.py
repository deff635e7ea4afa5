"""Finds the files that ship with the package."""

from functools import cache
from pathlib import Path


@cache
def share_directory() -> Path:
    """Return the folder that holds config/, launch/ and msg/: a checkout, or an installed share."""
    package = Path(__file__).absolute().parent
    for folder in (package.parent, *(above / "share" / package.name for above in package.parents)):
        if (folder / "package.xml").is_file() and (folder / "config").is_dir():
            return folder
    raise FileNotFoundError(
        f"no share/ddf_fusion folder is installed above {package}; install the package again"
    )
