"""Watches a team from outside: the centralized estimate, NEES and conservativeness."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Float64, Int64

from ddf_fusion import msg
from ddf_fusion.errors import RunFailed
from ddf_fusion.evaluation.beliefs import belief_of
from ddf_fusion.evaluation.scoring import Evaluator
from ddf_fusion.files import replacing
from ddf_fusion.fusion.types.estimates import Estimate, Track
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces import topics
from ddf_fusion.interfaces.sensors.inputs import readings_of, seconds
from ddf_fusion.recordings.estimates import estimate_line
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.recordings.prepared import load_truth
from ddf_fusion.reporting.tables import live_table, summary_tables
from ddf_fusion.reporting.terminal import LiveTable, show
from ddf_fusion.reporting.view.shapes import Shape
from ddf_fusion.reporting.view.world import WorldView
from ddf_fusion.ros.common import qos
from ddf_fusion.ros.common.base_node import BaseNode
from ddf_fusion.ros.common.conversion import estimate_message, link_format
from ddf_fusion.ros.common.markers import MarkerPublisher
from ddf_fusion.ros.team.conversion import estimate_of, tracks_of, variables_in

# Outside lockstep, an incomplete step is scored once the truth is this many steps further.
_OVERDUE = 3
_MAX_OPEN_STEPS = 100
# In lockstep, a step that takes this many seconds more than it should has stalled.
_STALL = 120.0
_SCALARS = ("nees", "min_eigenvalue")


@dataclass
class _Step:
    """The messages received so far for one step."""

    truth: Any = None
    positions: dict[str, Array] = field(default_factory=dict)
    tracks: dict[str, tuple[Track, ...]] = field(default_factory=dict)
    batches: dict[str, list[Measurement]] = field(default_factory=dict)
    estimates: dict[str, Estimate] = field(default_factory=dict)
    integrity: dict[str, Any] = field(default_factory=dict)


class MonitorNode(BaseNode):
    """Scores each step, shows a live table, and ends with a summary. No robot subscribes to it."""

    def __init__(self, arguments: Sequence[str]) -> None:
        parameters = ("steps", "speed", "log", "truth", "prepared", "out", "record", "view")
        super().__init__("monitor", parameters, arguments)
        settings, scenario = self.settings, self.scenario
        self._recording = None
        if settings.prepared:
            self._recording = load_truth(Path(settings.prepared), scenario)
        elif settings.log:
            self._recording = open_recording(
                Path(settings.log), scenario, Path(settings.truth) if settings.truth else None
            )
        self._evaluator, self._live = Evaluator(scenario), LiveTable()
        self._open: dict[int, _Step] = defaultdict(_Step)
        self._scored, self._scored_at = -1, time.monotonic()
        # The robots whose integrity to wait for. One of an earlier release publishes none.
        self._reporting = set(scenario.robots if settings.lockstep else ())

        self._subscribe(msg.Truth, topics.TRUTH, self._on_truth)
        for robot in scenario.launched:
            own = partial(topics.of_robot, robot)
            self._subscribe(msg.Measurements, own("measurements"), partial(self._on_batch, robot))
            self._subscribe(msg.Estimate, own("estimate"), partial(self._on_estimate, robot))
            on_integrity = partial(self._on_integrity, robot)
            self.create_subscription(
                DiagnosticArray, own(topics.INTEGRITY), on_integrity, self.listening
            )
            if scenario.groups:
                self._subscribe(msg.Tracks, own(topics.MEMBERS), partial(self._on_tracks, robot))
        link = link_format(scenario)
        if settings.record and scenario.open is not None:
            topic = topics.team(scenario.open.name)
            record = partial(self._record_broadcast, topic)
            self.create_subscription(msg.Broadcast, topic, record, qos.TEAM)
        for a, b in scenario.topology.links if settings.record and not scenario.open else ():
            for topic in (topics.link(a, b), topics.link(b, a)):
                self._subscribe(link.kind, topic, lambda sent: link.heading(sent).step)
        self._scalars = {
            (robot, key): self.create_publisher(Float64, topics.of_robot(robot, key), qos.OUTPUT)
            for robot in scenario.robots
            for key in _SCALARS
        }
        self._centralized = self.create_publisher(msg.Estimate, topics.CENTRALIZED, qos.OUTPUT)
        self._markers = MarkerPublisher(self)
        self._view = WorldView(scenario, self._markers.viewport)
        self._progress = self.create_publisher(Int64, topics.PROGRESS, qos.LOCKSTEP)
        if settings.lockstep:
            self.every(1.0, self._check_for_stall)
        self.start_recording()
        self._files = ExitStack()
        self._out = (
            self._files.enter_context(replacing(Path(settings.out))) if settings.out else None
        )

    def close(self) -> None:
        """Print the summary. The file of estimates is kept only if the run was completed."""
        self._live.close()
        if self.finished or not (self.settings.steps or self.settings.log):
            self._files.close()
        else:
            self._files.__exit__(RunFailed, RunFailed("stopped early"), None)
        super().close()
        if self._evaluator.latest:
            show(*summary_tables(self._evaluator.scoreboard))

    def _subscribe(self, kind: type, topic: str, store: Callable[[Any], int]) -> None:
        """`store` keeps a message and returns its step."""

        def receive(message: Any) -> None:
            try:
                step = store(message)
            except ValueError as error:
                self.warn(topic, f"{topic}: dropped a message: {error}")
                return
            self.record(topic, message, self.scenario.timeline.time(step))
            self._score_ready_steps()

        self.create_subscription(kind, topic, receive, self.listening)

    def _record_broadcast(self, topic: str, message: Any) -> None:
        self.record(topic, message, self.scenario.timeline.time(self._scored + 1))

    def _on_truth(self, truth: Any) -> int:
        if truth.variables or truth.state:
            parts = truth.variables, truth.sizes, np.array(truth.state)
            self._open[truth.step].positions = self.scenario.true_positions(*parts)
        self._open[truth.step].truth = truth
        return int(truth.step)

    def _on_batch(self, robot: str, batch: Any) -> int:
        step = self.scenario.timeline.nearest(seconds(batch.stamp))
        self._open[step].batches[robot] = list(readings_of(batch, robot))
        return step

    def _on_estimate(self, robot: str, message: Any) -> int:
        self._open[message.step].estimates[robot] = estimate_of(self.scenario, robot, message)
        return int(message.step)

    def _on_integrity(self, robot: str, message: Any) -> None:
        step = self.scenario.timeline.nearest(seconds(message.header.stamp))
        self._open[step].integrity[robot] = message
        self._reporting.add(robot)
        self._score_ready_steps()

    def _on_tracks(self, robot: str, message: Any) -> int:
        self._open[message.step].tracks[robot] = tracks_of(self.scenario, message)
        return int(message.step)

    def _score_ready_steps(self) -> None:
        with_truth = sorted(step for step, held in self._open.items() if held.truth is not None)
        for step in with_truth:
            held = self._open[step]
            running = set(self.scenario.running(step))
            is_complete = running <= held.batches.keys() & held.estimates.keys()
            is_complete &= not self.scenario.groups or running <= held.tracks.keys()
            is_complete &= self._reporting & running <= held.integrity.keys()
            if not (is_complete or step + _OVERDUE <= with_truth[-1]):
                break
            if step > self._scored:
                self._score(step, held)
            del self._open[step]
        for step in list(self._open)[:-_MAX_OPEN_STEPS]:
            del self._open[step]

    def _score(self, step: int, held: _Step) -> None:
        scenario = self.scenario
        self._scored, self._scored_at, self.finished = step, time.monotonic(), held.truth.last
        self._progress.publish(Int64(data=step))
        now = scenario.timeline.time(step)
        state = np.array(held.truth.state[: scenario.scope.size]) if held.truth.state else None
        positions = (
            held.positions if self._recording is None else self._recording.true_positions(now)
        )
        for robot in held.tracks.keys() & held.estimates.keys():
            held.estimates[robot].tracks = held.tracks[robot]
        for robot in held.integrity.keys() & held.estimates.keys():
            held.estimates[robot].unknown = variables_in("unknown", held.integrity[robot])
            held.estimates[robot].suspect = variables_in("suspect", held.integrity[robot])
        estimates = [held.estimates[robot] for robot in scenario.robots if robot in held.estimates]
        measurements = [m for robot in scenario.robots for m in held.batches.get(robot, ())]
        self._evaluator.evaluate(step, measurements, estimates, positions, state)

        if self._out is not None:
            self._out.writelines(map(estimate_line, estimates))
        for (robot, key), publisher in self._scalars.items():
            if robot in held.estimates and publisher.get_subscription_count():
                publisher.publish(Float64(data=getattr(self._evaluator.latest[robot], key)))
        if self._evaluator.centralized is not None and self._centralized.get_subscription_count():
            self._centralized.publish(estimate_message(scenario, self._evaluator.centralized))
        self._markers.offer(now, lambda: [(None, self._picture(positions, estimates))])
        if self.finished:  # The robots stay for as long as rviz does, and this node does not.
            self._markers.publish_permanently()
        self._live.update(lambda: live_table(self._evaluator, step, self.settings.steps))

    def _picture(
        self, truth: Mapping[str, Array], estimates: Sequence[Estimate]
    ) -> Iterator[Shape]:
        names = self._view.magnified
        beliefs = {e.robot: belief_of(self.scenario, e, names) for e in estimates}
        return self._view.shapes(truth, beliefs)

    def _check_for_stall(self) -> None:
        period = self.scenario.dt / self.settings.speed if self.settings.speed else 0.0
        if time.monotonic() - self._scored_at > _STALL + period:
            held = self._open[self._scored + 1]
            running = self.scenario.running(self._scored + 1)
            missing = [robot for robot in running if robot not in held.estimates]
            who = "the simulator" if held.truth is None else ", ".join(missing)
            raise RunFailed(f"step {self._scored + 1} has stalled: nothing has come from {who}")
