"""MCAP files, also those that a killed recorder leaves: with no index, and cut anywhere.

`rosbags` needs the end of the file, and the `mcap` library needs whole chunks, of which a small
bag has just one. So the few records that matter are read here; see https://mcap.dev/spec.
"""

import struct
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from io import SEEK_END, BytesIO
from pathlib import Path
from typing import Any, BinaryIO

from ddf_fusion.recordings.bags.compression import decompress
from ddf_fusion.recordings.bags.container import (
    NOTHING_READABLE,
    Channel,
    Container,
    IndexedFile,
    IndexEntry,
    RawMessage,
    absolute_topic,
)

MCAP_MAGIC = b"\x89MCAP0\r\n"
_HEADER, _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = range(1, 7)
_RECORD = struct.Struct("<BQ")  # Opcode and length.
_MESSAGE_HEAD = struct.Struct("<HIQQ")  # Channel, sequence number, receive and publish times.
_CHUNK_HEAD = struct.Struct("<QQQI")  # First and last times, unpacked size and checksum.


def open_mcap(file: Path, stack: ExitStack) -> Container:
    """Open a file by its index if that is intact, which avoids reading other topics."""
    from rosbags.rosbag2.storage_mcap import McapReader

    with suppress(Exception):  # The scan then finds out what is wrong.
        reader = McapReader(file)
        reader.open()
        stack.callback(reader.close)
        if reader.connections and reader.chunks and all(c.channel_count for c in reader.chunks):
            return IndexedFile(reader, _index)
    return _ScannedFile(file)


def _index(reader: Any) -> Iterator[IndexEntry]:
    with reader.path.open("rb") as stream:
        for chunk in reader.chunks:
            for key, start in chunk.message_index_offsets.items():
                stream.seek(start + _RECORD.size + 2)
                for nanoseconds, offset in struct.iter_unpack(
                    "<QQ", stream.read(_number(stream, 4))
                ):
                    yield chunk.chunk_start_offset, offset, key, nanoseconds


class _ScannedFile:
    """Reads a file from its start, in the order in which it was written."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._by_id: dict[int, Channel] = {}
        self.channels = self._by_id.values()
        try:
            list(self.messages(()))
        except Exception:
            if not self.channels:
                raise ValueError(NOTHING_READABLE) from None

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        schemas = {0: ("", "")}
        for opcode, body in self._records():
            record = BytesIO(body)
            if opcode == _SCHEMA:
                key = _number(record, 2)
                name, _, definition = (_text(record) for _ in range(3))
                schemas[key] = name, definition
            elif opcode == _CHANNEL:
                key, (name, definition) = _number(record, 2), schemas[_number(record, 2)]
                topic, encoding = absolute_topic(_text(record)), _text(record)
                kind = name.replace("/", "/msg/") if name.count("/") == 1 else name
                self._by_id[key] = Channel(topic, kind, encoding, definition)
            elif opcode == _MESSAGE:
                key, _, nanoseconds, _ = _MESSAGE_HEAD.unpack_from(body)
                if self._by_id[key].topic in topics:
                    yield self._by_id[key], nanoseconds, body[_MESSAGE_HEAD.size :]

    def as_written(self) -> Iterator[tuple[str, int]]:
        stored = self.messages({channel.topic for channel in self.channels})
        return ((channel.topic, nanoseconds) for channel, nanoseconds, _ in stored)

    def _records(self) -> Iterator[tuple[int, bytes]]:
        """Yield each whole record up to the footer, with a chunk's records in its place."""
        with self._file.open("rb") as stream:
            end = _end_of_data(stream)
            stream.seek(len(MCAP_MAGIC))
            for opcode, body, whole in _split(stream, end):
                if opcode == _CHUNK:
                    data = _chunk_data(body, whole)
                    for inner, content, intact in _split(BytesIO(data), len(data)):
                        if intact:
                            yield inner, content
                        elif whole:
                            raise ValueError("a chunk is corrupt")
                elif opcode == _FOOTER:
                    return
                elif whole:
                    yield opcode, body
        raise EOFError


def _end_of_data(stream: BinaryIO) -> int:
    """Return the file's length without trailing zeros, which a power cut may have left."""
    end = stream.seek(0, SEEK_END)
    while end:
        start = stream.seek(max(0, end - 2**16))
        if data := stream.read(end - start).rstrip(b"\0"):
            return start + len(data)
        end = start
    return 0


def _split(stream: BinaryIO, end: int) -> Iterator[tuple[int, bytes, bool]]:
    """Yield each record's opcode, as much as there is of its body, and whether that is all."""
    while stream.tell() + _RECORD.size <= end:
        opcode, length = _RECORD.unpack(stream.read(_RECORD.size))
        if opcode < _HEADER:
            raise ValueError("a record is corrupt")
        body = stream.read(min(length, end - stream.tell()))
        yield opcode, body, len(body) == length


def _chunk_data(body: bytes, whole: bool) -> bytes:
    record = BytesIO(body)
    _, _, size, checksum = _CHUNK_HEAD.unpack(record.read(_CHUNK_HEAD.size))
    compression = _text(record)
    data = record.read(min(_number(record, 8), len(body)))
    if compression:
        data = b"".join(decompress(BytesIO(data), compression))
    if whole and (len(data) != size or checksum not in (0, zlib.crc32(data))):
        raise ValueError("a chunk is corrupt")
    return data


def _number(record: BinaryIO, size: int) -> int:
    return int.from_bytes(record.read(size), "little")


def _text(record: BinaryIO) -> str:
    return record.read(_number(record, 4)).decode(errors="replace")
