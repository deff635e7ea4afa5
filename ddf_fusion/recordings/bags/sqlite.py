"""The .db3 files of rosbag2, also those that a killed recorder leaves.

`rosbags` overlooks the write-ahead log, which holds the newest messages or even all of them, and
refuses a file that is cut short. So SQLite is asked directly.
"""

import os
import shutil
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ddf_fusion.recordings.bags.container import Channel, RawMessage, absolute_topic

SQLITE_MAGIC = b"SQLite format 3\0"


class Database:
    """One .db3 file. It is never modified: if it needs recovery, SQLite works on a copy."""

    def __init__(self, file: Path, stack: ExitStack) -> None:
        with file.open("rb") as stream:
            header = stream.read(32)
        page = int.from_bytes(header[16:18], "big")
        page, size = 2**16 if page <= 1 else page, file.stat().st_size
        logs = [end for end in ("-wal", "-journal") if _has_content(Path(f"{file}{end}"))]
        self._cut = not logs and size < page * int.from_bytes(header[28:32], "big")
        address = f"{file.absolute().as_uri()}?immutable=1"
        if logs or self._cut:
            copy = Path(stack.enter_context(TemporaryDirectory()), "copy.db3")
            for end in ("", *logs):
                shutil.copyfile(f"{file}{end}", f"{copy}{end}")
            os.truncate(copy, size - size % page)  # SQLite would fill half a page with zeros.
            address = copy.as_uri()
        self._database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
        self._database.execute("PRAGMA writable_schema = ON")  # This admits a short file.

        definitions = {}
        with suppress(sqlite3.DatabaseError):  # Bags from before Iron have none.
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(self._database.execute(query))
        query = "SELECT id, name, type, serialization_format FROM topics"
        self._by_id = {
            key: Channel(absolute_topic(topic), kind, encoding, definitions.get(kind, ""))
            for key, topic, kind, encoding in self._database.execute(query)
        }
        self.channels = self._by_id.values()

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield messages by receive time, or as written if part of the index may be cut off."""
        keys = ", ".join(f"{key:d}" for key, c in self._by_id.items() if c.topic in topics)
        for key, nanoseconds, data in self._database.execute(
            f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({keys}) "
            f"ORDER BY {'id' if self._cut else 'timestamp, id'}"
        ):
            yield self._by_id[key], int(nanoseconds), data
        if self._cut:
            raise EOFError

    def as_written(self) -> Iterator[tuple[str, int]]:
        """Yield every message's topic and receive time, in the order of writing."""
        query = "SELECT topic_id, timestamp FROM messages ORDER BY id"
        for key, nanoseconds in self._database.execute(query):
            yield self._by_id[key].topic, int(nanoseconds)


def _has_content(file: Path) -> bool:
    return file.is_file() and file.stat().st_size > 0
