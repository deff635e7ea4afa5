"""Writes a rosbag2 folder with one MCAP file, which can be read up to its last `sync`."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from ddf_fusion.errors import InputError
from ddf_fusion.interfaces.wire.cdr import serialise, type_name, type_store


def check_new_bag(folder: Path) -> None:
    """Refuse to record over anything."""
    if os.path.lexists(folder):
        raise InputError(
            f"{folder}: it exists already, and a bag is never written over; name a new folder"
        )


class BagWriter:
    """Writes messages to a new bag. Any call may wait for the disk, or raise `OSError`."""

    def __init__(self, folder: Path) -> None:
        self._types = type_store()
        from rosbags.rosbag2 import StoragePlugin, Writer

        check_new_bag(folder)
        self._new_folders = [f for f in (folder, *folder.parents) if not f.exists()]
        self._writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        self._writer.open()
        # `rosbags` has no call that flushes, so `sync` works on its MCAP writer.
        self._storage = self._writer.storage
        self._identity = self._storage.path.stat()
        self._connections: dict[tuple[str, str], Any] = {}
        self._unsynced = True

    def write(self, topic: str, nanoseconds: int, message: Any) -> None:
        """Add one rclpy message.

        rclpy's own serialiser pads a message that has an empty array with stray bytes, which
        some bag readers refuse, so it is not used.
        """
        kind = type_name(message)
        self.write_encoded(topic, kind, nanoseconds, serialise(message, kind))

    def write_encoded(self, topic: str, kind: str, nanoseconds: int, data: memoryview) -> None:
        """Add one message of the type `kind`, in CDR."""
        if (topic, kind) not in self._connections:
            connection = self._writer.add_connection(
                topic, kind, typestore=self._types, offered_qos_profiles=_offered_qos(topic)
            )
            self._connections[topic, kind] = connection
        self._writer.write(self._connections[topic, kind], nanoseconds, data)
        self._unsynced = True

    def sync(self) -> None:
        """Flush everything written so far to the disk, so that it survives a power cut."""
        path, file = self._storage.path, self._storage.bio
        # Writing to a file that has been removed goes on without an error.
        if not (path.exists() and os.path.samestat(path.stat(), self._identity)):
            raise OSError("its file has been removed or moved")
        if not self._unsynced:
            return
        if self._storage.chunk.bio.tell():
            self._storage.close_chunk()
        file.flush()
        os.fsync(file.fileno())
        if self._new_folders:
            _fsync_paths(*self._new_folders, self._new_folders[-1].parent)
        self._new_folders, self._unsynced = [], False

    def close(self) -> None:
        """Write the index and the metadata."""
        self.sync()
        self._writer.close()
        _fsync_paths(self._storage.path, self._writer.metapath, self._writer.path)

    def abandon(self) -> None:
        """Close the file after a failure. What reached the disk stays readable."""
        with suppress(OSError):
            self._storage.bio.close()


def _offered_qos(topic: str) -> list[Any]:
    """`ros2 bag play` publishes with a topic's recorded QoS, or as volatile if it has none.

    tf2 subscribes to static transforms as transient local, which a volatile publisher cannot serve.
    """
    from rosbags import interfaces as qos

    if not topic.endswith("/tf_static"):
        return []
    unlimited = qos.QosTime(0, 0)
    latched = qos.Qos(
        history=qos.QosHistory.KEEP_LAST,
        depth=100,
        reliability=qos.QosReliability.RELIABLE,
        durability=qos.QosDurability.TRANSIENT_LOCAL,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=qos.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )
    return [latched]


def _fsync_paths(*paths: Path) -> None:
    for path in paths:
        with suppress(OSError):  # Some file systems cannot do this for a folder.
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
