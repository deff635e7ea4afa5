"""Reads text in the encodings that people save it in, and writes files atomically."""

import atexit
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ddf_fusion.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Write a temporary file beside `path`, and rename it to `path` only if the block succeeds."""
    if _is_stream(path):
        with path.open("a", encoding="utf-8") as stream:
            yield stream
        return
    check_writable(path)
    target = path.resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex[:8]}.partial")
    try:
        with temporary.open("x", encoding="utf-8") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Refuse an output path before any work is done for it."""
    folder = path.resolve().parent
    if path.is_dir():
        raise InputError(f"{path}: cannot write it: it is a folder")
    if not _is_stream(path):
        if not folder.is_dir():
            raise InputError(f"{path}: cannot write it: there is no folder {folder}")
        if not os.access(folder, os.W_OK):
            raise InputError(f"{path}: cannot write it: no permission for {folder}")


def _is_stream(path: Path) -> bool:
    """Whether a path is a device, a pipe or an open descriptor, none of which can be replaced."""
    descriptor = str(path).startswith(("/dev/std", "/dev/fd/"))
    return descriptor or path.is_char_device() or path.is_fifo()


def scratch_file(name: str) -> Path:
    """Return a new path in a private folder, which goes when this process ends."""
    folder = tempfile.mkdtemp(prefix="ddf_fusion_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder) / name
