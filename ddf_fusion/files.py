"""Reads text in the encodings that people save it in, and writes files atomically."""

import atexit
import codecs
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ddf_fusion.errors import InputError

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def read_text(path: Path, megabytes: int) -> str:
    """Read UTF-8, UTF-16 or UTF-32 with any line ends. Other bytes become U+FFFD."""
    limit = megabytes * 2**20
    try:
        with path.open("rb") as file:
            raw = b"" if (large := path.stat().st_size > limit) else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if large or len(raw) > limit:
        raise InputError(f"{path}: it is larger than the limit of {megabytes} MB")
    text = raw.decode(_encoding(raw), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: it is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _BOMS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"
