"""Files that a launcher hands to the processes that it starts."""

import atexit
import shutil
import tempfile
from pathlib import Path


def scratch_file(name: str) -> Path:
    """Return a new path in a private folder, which goes when this process ends."""
    folder = tempfile.mkdtemp(prefix="ddf_fusion_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder) / name
