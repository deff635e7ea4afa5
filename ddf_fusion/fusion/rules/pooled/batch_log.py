"""Joins the robots' logs of one batch to the filter that reads them.

A robot seals only the segments after its own start, so it never disowns what it measured before a
restart.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from ddf_fusion.fusion.network.routing import Router
from ddf_fusion.fusion.rules.pooled.log import RobotLog, segment_length
from ddf_fusion.fusion.rules.pooled.refiltering import Refilter
from ddf_fusion.fusion.rules.pooled.replica_step import ReplicaStep
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.payloads import NO_STEP
from ddf_fusion.fusion.types.readings import AnyReading
from ddf_fusion.graph.linalg import Array


class BatchLog:
    """Says whose data the filter has, and has it `refilter` when that changes.

    Readings of the last `recent` steps may still be on their way as fresh ones.
    """

    def __init__(
        self,
        logs: Mapping[str, RobotLog],
        refilter: Refilter[ReplicaStep],
        context: RunContext,
        router: Router,
        recent: int,
    ) -> None:
        self.logs, self.refilter = logs, refilter
        self._context, self._router, self._recent = context, router, recent
        self._length = segment_length(context.config.timeline)
        self._step = context.start
        self._own = logs.get(context.config.name)
        if self._own is not None:
            self._own.start = context.start
        # An earlier run of this robot may have measured up to its start, so that is never sealed.
        self._unsealed = context.start // self._length + 1
        # The robots and segments with sightings that were skipped while that robot was absent.
        self._skipped: set[tuple[str, int]] = set()
        # By robot, the oldest step of which the live filter lacks readings that are in the log.
        self._unfiltered: dict[str, int] = {}
        self._unsorted: list[tuple[int, dict[object, AnyReading]]] = []

    @property
    def memory(self) -> int:
        """The bytes that the logs and the snapshots take."""
        return sum(log.memory for log in self.logs.values()) + self.refilter.memory

    @property
    def oldest(self) -> int:
        """The oldest step that it holds anything of."""
        segments = (log.oldest for log in self.logs.values() if log.oldest is not None)
        return min([self.refilter.floor, *(segment * self._length for segment in segments)])

    def advance(self, step: int) -> None:
        """Begin a step, after the live filter has."""
        self._step = step
        self.refilter.note_step()
        # The mean of odometry may be stamped up to two steps before its samples' lag begins.
        if (
            self._own is not None
            and (final := (step - self._context.lag - 2) // self._length) > self._unsealed
        ):
            for segment in range(max(self._unsealed, self._own.first), final):
                self._own.seal(segment)
            self._unsealed = final
        if step % self._length == 0 or self.refilter.is_pending:
            self.compact()

    def compact(self) -> None:
        """Pack the readings that are no longer in use."""
        self.sort_in()
        for log in self.logs.values():
            log.compact(self._step - self._recent)

    def add_recent(self, step: int, readings: dict[object, AnyReading]) -> None:
        """Log readings that the live filter has found to be new. They are sorted in when needed."""
        self._unsorted.append((step, readings))

    def add_old(self, step: int, readings: Sequence[AnyReading]) -> dict[object, AnyReading]:
        """Log one robot's readings of an older step, and return the new ones by identity."""
        self.sort_in()
        return self.logs[readings[0].source.key.robot].add(step, readings)

    def sort_in(self) -> None:
        """Bring the robots' logs up to date."""
        unsorted, self._unsorted = self._unsorted, []
        by_robot: dict[str, list[tuple[int, AnyReading]]] = defaultdict(list)
        for step, readings in unsorted:
            for reading in readings.values():
                by_robot[reading.source.key.robot].append((step, reading))
        for robot, stamped in by_robot.items():
            self.logs[robot].extend(stamped)

    def note_change(
        self, step: int, changed: int, readings: dict[object, AnyReading], is_live: bool
    ) -> None:
        """Note that readings of a step change the steps from `changed` on."""
        if not is_live and step >= self.refilter.floor:
            for robot in {reading.source.key.robot for reading in readings.values()}:
                self._note_unfiltered(robot, step)
        if is_live or changed >= self.refilter.floor or step >= self.refilter.floor:
            self.refilter.note_change(changed, is_live)

    def seal(self, robot: str, segment: int) -> None:
        """Note that a segment is complete, so that its robot was not absent."""
        self.logs[robot].seal(segment)
        self._use_skipped(robot, segment)

    def readings_at(self, step: int) -> dict[object, AnyReading]:
        """Return every robot's readings of a step, by identity."""
        self.sort_in()
        return {k: r for log in self.logs.values() for k, r in log.readings_at(step).items()}

    def is_absent(self, robot: str, step: int) -> bool:
        """Whether a teammate's readings of a step are out of reach, as opposed to never made.

        For a live filter that is about to be replaced, every teammate is absent.
        """
        if robot == self._context.config.name and step >= self._context.first:
            return False
        if self.refilter.is_pending and not self.refilter.is_running:
            return True
        log, segment = self.logs[robot], step // self._length
        is_logged = step < self._step - self._recent and log.has_readings(segment)
        return not (segment in log.complete or is_logged or self._router.is_in_contact(robot, step))

    def note_skipped(self, robot: str, step: int) -> None:
        """Note that a step has skipped sightings of an absent robot."""
        self._skipped.add((robot, step // self._length))

    def first_missing(self, robot: str) -> float:
        """Return the oldest step from which the estimate lacks a robot's past, and may get it."""
        log, floor = self.logs[robot], self.refilter.floor
        if not self.refilter.is_pending:
            self._unfiltered.clear()
        missing = self._unfiltered.get(robot, math.inf)
        if (reached := self.refilter.next_step) is not None:
            missing = max(missing, reached)
        returned = self._router.contacts[robot].since
        if log.start == NO_STEP or returned < floor:
            return missing
        first, last = max(floor, log.start), int(returned)
        gaps = log.complete.complement(-(-first // self._length), last // self._length)
        empty = (segment * self._length for segment in gaps if not log.has_readings(segment))
        return min(missing, next(empty, math.inf))

    def drop_before(self, step: int) -> None:
        """Forget what is older than a step, as far as the live filter allows."""
        segment = min(step, self.refilter.drop_before(step)) // self._length
        for log in self.logs.values():
            log.drop_before(segment)
        self._skipped = {each for each in self._skipped if each[1] >= segment}

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to the readings and the snapshots."""
        self.sort_in()
        self.refilter.map_vectors(change)
        for log in self.logs.values():
            log.map_vectors(change)

    def _note_unfiltered(self, robot: str, step: int) -> None:
        if not self.refilter.is_pending:
            self._unfiltered.clear()
        self._unfiltered[robot] = min(step, self._unfiltered.get(robot, step))
        self.refilter.note_change(step, is_live=False)
        self._use_skipped(robot, step // self._length)

    def _use_skipped(self, robot: str, segment: int) -> None:
        if (robot, segment) in self._skipped:
            self._skipped.remove((robot, segment))
            if (segment + 1) * self._length > self.refilter.floor:
                self.refilter.note_change(segment * self._length, is_live=False)
