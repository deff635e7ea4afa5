"""Decompresses as much as possible of data that may be truncated."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def zstd() -> Any:
    """Return the zstd module, which comes with `rosbags` where Python lacks it."""
    if sys.version_info >= (3, 14):
        from compression import zstd as module
    else:
        from backports import zstd as module
    return module


def decompress(source: BinaryIO, compression: str) -> Iterator[bytes]:
    """Yield decompressed blocks until the data ends, even if truncated. Corrupt data raises."""
    import lz4.frame

    openers = {"zstd": zstd().open, "lz4": lz4.frame.open}
    if compression not in openers:
        raise ValueError(f"the compression {compression[:20]!r} is unknown")
    with openers[compression](source, "rb") as stream, suppress(EOFError):
        while piece := stream.read1(2**16):
            yield piece
