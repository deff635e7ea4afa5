"""Writes files that are never left half done."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ddf_fusion.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Write beside `path`, and put the result in its place only if the block ends well."""
    if _is_stream(path):
        with path.open("a", encoding="utf-8") as stream:
            yield stream
        return
    check_writable(path)
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex[:8]}.partial")
    try:
        with draft.open("x", encoding="utf-8") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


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
