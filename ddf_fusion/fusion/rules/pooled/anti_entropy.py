"""Brings neighbours' logs into agreement, by pull anti-entropy (Demers and others, 1987).

Each status has a digest of every log that the link carries. A robot that sees segments there which
it lacks asks one neighbour for them, and keeps asking until they have come. They come oldest first,
in messages of one frame each, so that a lost message costs only itself.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from heapq import merge
from operator import itemgetter

from ddf_fusion.fusion.network.link_health import SILENCE_PERIODS
from ddf_fusion.fusion.network.routing import ROUTINE, Router
from ddf_fusion.fusion.rules.pooled.batch_log import BatchLog
from ddf_fusion.fusion.rules.pooled.log import RobotLog, segment_length
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.intervals import Intervals
from ddf_fusion.fusion.types.payloads import NO_STEP
from ddf_fusion.fusion.types.replication import CHUNK_HEADER, FRAME, LinkStatus, LogChunk, LogDigest

# A robot sends each neighbour up to this many frames of backlog per second, and as many in a step.
_FRAME_RATE = 80
# It serves, and asks, at most this many neighbours at once.
_PEERS = 3
# A digest has checksums of this many complete and partial segments, and runs at each end of a set.
_SEALS, _PARTIAL, _RUNS = 2 * ROUTINE + 3, 128, 6


class AntiEntropy:
    """`carried` gives the batches of each link, by neighbour."""

    def __init__(
        self, context: RunContext, router: Router, carried: Mapping[str, Sequence[BatchLog]]
    ) -> None:
        config = self._config = context.config
        self._router, self._step = router, context.start
        self._length = segment_length(config.timeline)
        self._frames = min(
            math.ceil(_FRAME_RATE * config.send_every * config.timeline.dt), _FRAME_RATE
        )
        #: By neighbour, the logs that its link carries, by cluster and robot.
        self.logs = {
            neighbour: {(log.cluster, log.robot): log for b in batches for log in b.logs.values()}
            for neighbour, batches in carried.items()
        }
        self._batches = {
            log: b for each in carried.values() for b in each for log in b.logs.values()
        }
        self._distinct = list(dict.fromkeys(self._batches.values()))
        self._digests: dict[RobotLog, LogDigest] = {}

        # Asking. By log and neighbour, the digests that offer something which is lacking here.
        self._offers: dict[RobotLog, dict[str, LogDigest]] = {}
        self._wanted: dict[str, dict[RobotLog, Intervals]] = {}
        # By log, segment and checksum, the parts that are still to come.
        self._missing: dict[tuple[RobotLog, int, int], set[int]] = {}
        # By batch, the oldest step that it has asked for and can use, and when backlog last came.
        self._awaited: dict[BatchLog, int] = {}
        self._served: dict[BatchLog, int] = {}

        # Serving. By neighbour, what it has asked for and when, and when each segment last went.
        self._requests: dict[str, dict[RobotLog, tuple[int, Intervals]]] = defaultdict(dict)
        self._sent: dict[str, dict[tuple[RobotLog, int], int]] = defaultdict(dict)
        self._queues: dict[str, deque[LogChunk]] = defaultdict(deque)
        self._allowance: dict[str, int] = {}

    @property
    def has_requests(self) -> bool:
        """Whether any neighbour has asked for something."""
        return bool(self._requests)

    def is_waiting(self, batch: BatchLog) -> bool:
        """Whether a batch has asked for readings that its filter can use."""
        return batch in self._awaited

    def arriving_from(self, batch: BatchLog) -> float:
        """Return the oldest step for which backlog is arriving, and not worth filtering yet."""
        is_flowing = self._served.get(batch, -math.inf) >= self._step - self._router.period
        return self._awaited.get(batch, math.inf) if is_flowing else math.inf

    def begin(self, step: int) -> None:
        """Start a step."""
        self._step, self._digests = step, {}
        if step % self._config.send_every == 0:
            self._allowance = {}
        if self._missing and step % self._router.period == 0:
            self._missing = {k: parts for k, parts in self._missing.items() if k[1] >= k[0].first}

    def plan_requests(self) -> None:
        """Decide what to ask of whom. A robot's own log is best asked of that robot."""
        self._wanted, self._awaited = {}, {}
        for log, offers in tuple(self._offers.items()):
            self._batches[log].sort_in()
            for neighbour in sorted(offers, key=lambda n: (n != log.robot, n not in self._wanted)):
                status, wanted = (
                    self._router.status_of(neighbour),
                    self._lacking(log, offers[neighbour]),
                )
                if status is None or not wanted:
                    del offers[neighbour]
                elif neighbour in self._wanted or len(self._wanted) < _PEERS:
                    self._ask(neighbour, log, wanted)
                    if status.hears:
                        break
            if not offers:
                del self._offers[log]

    def digests(self, neighbour: str) -> tuple[LogDigest, ...]:
        """Return the digests for a neighbour, with what is asked of it."""
        wanted = self._wanted.get(neighbour, {})
        self._sort_in()
        return tuple(
            replace(self._digest(log), wanted=wanted[log]) if log in wanted else self._digest(log)
            for log in self.logs.get(neighbour, {}).values()
        )

    def receive_status(self, status: LinkStatus) -> None:
        """Take a neighbour's seals, offers and requests."""
        neighbour = status.sender
        self._sort_in()
        for digest in status.logs:
            log = self.logs[neighbour][digest.cluster, digest.robot]
            if log.robot != self._config.name:
                log.start = max(log.start, digest.start)
            for segment, checksum in digest.checksums.items():
                is_news = segment in digest.complete and segment not in log.complete
                if is_news and self._is_open(log, segment) and log.checksum(segment) == checksum:
                    self._seal(log, segment, neighbour)
            if self._lacking(log, digest):
                self._offers.setdefault(log, {})[neighbour] = digest
            elif log in self._offers:
                self._offers[log].pop(neighbour, None)
            if digest.wanted:
                self._requests[neighbour][log] = status.step, digest.wanted
            elif neighbour in self._requests:
                self._requests[neighbour].pop(log, None)

    def accepts(self, log: RobotLog, chunk: LogChunk) -> bool:
        """Whether a chunk is of a segment that may have news."""
        return chunk.segment not in log.complete and self._is_open(log, chunk.segment)

    def note_chunk(self, log: RobotLog, chunk: LogChunk, sender: str) -> None:
        """Note that a chunk's readings have been logged."""
        key, self._served[self._batches[log]] = (log, chunk.segment, chunk.checksum), self._step
        missing = self._missing.setdefault(key, set(range(chunk.parts)))
        missing.discard(chunk.part)
        if not missing and chunk.start != NO_STEP:
            del self._missing[key]
            self._seal(log, chunk.segment, sender)

    def backlog(self) -> Iterator[tuple[str, tuple[LogChunk, ...]]]:
        """Yield a neighbour and one frame of chunks for it, as often as this step allows."""
        for neighbour in tuple(self._requests):
            self._sort_in()
            if neighbour not in self._allowance and len(self._allowance) < _PEERS:
                self._allowance[neighbour] = self._frames
                self._requests[neighbour] = self._requests.pop(neighbour)  # It is now the last.
            segments = self._due_segments(neighbour)
            while self._allowance.get(neighbour) and (frame := self._frame(neighbour, segments)):
                self._allowance[neighbour] -= 1
                yield neighbour, frame
            if not self._requests[neighbour]:
                del self._requests[neighbour]
                self._sent.pop(neighbour, None)
                self._queues.pop(neighbour, None)

    def discard_queues(self) -> None:
        """Forget the chunks that wait to be sent. They will be asked for again."""
        self._queues.clear()

    def _sort_in(self) -> None:
        for batch in self._distinct:
            batch.sort_in()

    def _digest(self, log: RobotLog) -> LogDigest:
        if log not in self._digests:
            complete, ended = log.complete.outer_runs(_RUNS), self._ended()
            last = complete.bounds[-1] if complete else 0
            seals = complete.between(
                last - min(_SEALS * self._router.period // self._length, _PARTIAL), last
            )
            partial = sorted(segment for segment in log.partial if segment < ended)[-_PARTIAL:]
            checksums = {segment: log.checksum(segment) for segment in (*seals, *partial)}
            digest = LogDigest(log.cluster, log.robot, log.start, complete, checksums, Intervals())
            self._digests[log] = digest
        return self._digests[log]

    def _ended(self) -> int:
        """Return the first segment whose last fresh readings may still be on their way."""
        return (self._step - 2 * self._config.send_every) // self._length

    def _end_of(self, log: RobotLog) -> int:
        """Return the first segment that no neighbour can add to."""
        is_own = log.robot == self._config.name
        return min(
            log.start // self._length + 1 if is_own else self._step, self._step // self._length
        )

    def _is_open(self, log: RobotLog, segment: int) -> bool:
        return log.first <= segment < self._end_of(log)

    def _lacking(self, log: RobotLog, digest: LogDigest) -> Intervals:
        """Return the segments that the sender of a digest can add to."""
        lacking = digest.complete
        for segment, checksum in digest.checksums.items():
            if segment not in log.complete and segment not in lacking:
                is_merged = self._missing.get((log, segment, checksum)) == set()
                if not is_merged and checksum != log.checksum(segment):
                    lacking = lacking.add(segment)
        return (lacking - log.complete).between(log.first, self._end_of(log))

    def _ask(self, neighbour: str, log: RobotLog, wanted: Intervals) -> None:
        """What the filter can use comes first. The rest is only carried for other robots."""
        batch = self._batches[log]
        if usable := wanted.between(batch.refilter.floor // self._length, self._step):
            first = usable.bounds[0] * self._length
            self._awaited[batch] = min(first, self._awaited.get(batch, first))
        self._wanted.setdefault(neighbour, {})[log] = (usable or wanted).outer_runs(_RUNS)
        self._router.hurry(neighbour)

    def _seal(self, log: RobotLog, segment: int, sender: str) -> None:
        """The neighbours that do not hear the log's robot learn of the seal from here."""
        self._batches[log].seal(log.robot, segment)
        for neighbour, logs in self.logs.items():
            is_holder = neighbour not in (sender, log.robot) and (log.cluster, log.robot) in logs
            if is_holder and not self._router.has_direct(neighbour, log.robot):
                self._router.quicken(neighbour, periods=1)

    def _due_segments(self, neighbour: str) -> Iterator[tuple[RobotLog, int]]:
        """Yield what a neighbour wants, oldest first, except what was under way when it asked."""
        requests, sent, period = (
            self._requests[neighbour],
            self._sent[neighbour],
            self._config.send_every,
        )
        for log, (step, _) in tuple(requests.items()):
            if step < self._step - SILENCE_PERIODS * period:
                del requests[log]

        def due(log: RobotLog) -> Iterable[tuple[int, RobotLog]]:
            step, wanted = requests[log]
            for segment in wanted.between(log.first, self._step // self._length + 1):
                is_held = segment in log.complete or log.has_readings(segment)
                if is_held and sent.get((log, segment), -math.inf) + period < step:
                    yield segment, log

        for segment, log in merge(*map(due, requests), key=itemgetter(0)):
            sent[log, segment] = self._step
            yield log, segment

    def _frame(
        self, neighbour: str, segments: Iterator[tuple[RobotLog, int]]
    ) -> tuple[LogChunk, ...]:
        queue, frame, size = self._queues[neighbour], list[LogChunk](), 0
        while queue or (due := next(segments, None)) is not None:
            if not queue and due is not None:
                queue += due[0].chunks(due[1])
            size += CHUNK_HEADER + queue[0].readings.size
            if frame and size > FRAME:
                break
            frame.append(queue.popleft())
        return tuple(frame)
