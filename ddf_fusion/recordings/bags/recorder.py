"""Records a running node's messages, without blocking the node or stopping it on a failure."""

import os
import re
import time
from pathlib import Path
from threading import Event, Lock, Thread
from typing import Any

from ddf_fusion.interfaces.wire.cdr import serialise, type_name
from ddf_fusion.recordings.bags.container import cause_of
from ddf_fusion.recordings.bags.files import is_bag
from ddf_fusion.recordings.bags.writer import BagWriter

# Seconds between writes. A power cut may cost the last 2 s: this, and a second for the disk.
_PERIOD = 1.0
# The most bytes that may wait for the disk, and the most seconds that closing waits for it.
_BACKLOG = 32 * 2**20
_PATIENCE = 10.0
# The latest time that a bag can hold, in nanoseconds.
_MAX_TIME = 2**63 - 2


class Recorder:
    """Queues messages for a thread that writes them. No method raises.

    The bag is in `folder`, which is the wanted one unless that exists. The first failure ends
    the recording, and `problem` then describes it.
    """

    def __init__(self, wanted: Path) -> None:
        self.wanted = self.folder = wanted.absolute()
        self.problem = ""
        self._queue: list[tuple[str, str, int, memoryview]] = []
        self._queued_bytes = 0
        self._lock, self._ending = Lock(), Event()
        self._thread: Thread | None = None
        try:
            self.folder = _free_folder(self.wanted)
            writer = BagWriter(self.folder)
        except Exception as error:
            self._fail("could not start", error)
            return
        self._thread = Thread(target=self._run, args=[writer], name="recorder", daemon=True)
        self._thread.start()

    def record(self, topic: str, seconds: float, message: Any) -> None:
        """Add an rclpy message that came at this time."""
        if self._ending.is_set():
            return
        try:
            kind = type_name(message)
            nanoseconds = min(max(0, round(1e9 * seconds)), _MAX_TIME)
            entry = topic, kind, nanoseconds, serialise(message, kind)
        except Exception as error:
            self._fail("has stopped", f"cannot encode a message on {topic}: {error}")
            return
        with self._lock:
            self._queue.append(entry)
            self._queued_bytes += len(entry[-1])
        if self._queued_bytes > _BACKLOG:
            self._fail("has stopped", "the disk does not keep up")

    def close(self) -> None:
        """Write what waits, and complete the bag."""
        self._ending.set()
        if self._thread is not None:
            self._thread.join(_PATIENCE)
            if self._thread.is_alive():
                self._fail("could not be completed", "the disk does not answer")

    def _run(self, writer: BagWriter) -> None:
        last = False
        try:
            while True:
                due = time.monotonic() + _PERIOD
                with self._lock:
                    entries, self._queue, self._queued_bytes = self._queue, [], 0
                for entry in entries:
                    writer.write_encoded(*entry)
                if last:
                    writer.close()
                    return
                writer.sync()
                last = self._ending.wait(due - time.monotonic())
        except Exception as error:
            self._fail("could not be completed" if last else "has stopped", error)
            writer.abandon()

    def _fail(self, what: str, cause: Exception | str) -> None:
        self._ending.set()
        why = cause if isinstance(cause, str) else cause_of(cause)
        with self._lock:
            self.problem = self.problem or f"recording to {self.folder} {what}: {why}"


def _free_folder(wanted: Path) -> Path:
    """Return `wanted` if it is free, or else its name with a number above all that are taken.

    That lies beside an earlier bag, but inside any other folder, which may be a mounted volume
    or the only place where the robot may write.
    """
    if not os.path.lexists(wanted):
        return wanted
    inside = wanted.is_dir() and not is_bag(wanted)
    parent = wanted if inside else wanted.parent
    found = (re.fullmatch(rf"{re.escape(wanted.name)}_(\d+)", p.name) for p in parent.iterdir())
    highest = max((int(match[1]) for match in found if match), default=0 if inside else 1)
    return parent / f"{wanted.name}_{highest + 1}"
