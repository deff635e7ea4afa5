"""Converts all of one robot's standard topics into measurements, live or from a bag."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.types.ledger import sensor_label
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.sources import OdometrySource, Source, TeammateSource
from ddf_fusion.interfaces import topics
from ddf_fusion.interfaces.sensors import ranges_and_fixes
from ddf_fusion.interfaces.sensors.converter import Context, Converter
from ddf_fusion.interfaces.sensors.fields import ShortArray, WrongField
from ddf_fusion.interfaces.sensors.inputs import (
    frame_of,
    is_unstamped,
    no_stamp_notice,
    seconds,
    stamp_of,
)
from ddf_fusion.interfaces.sensors.odometry_poses import OdometrySample
from ddf_fusion.interfaces.sensors.teammates import SourceOf, TeammateReader
from ddf_fusion.interfaces.sensors.velocities import Gyro
from ddf_fusion.interfaces.tf.frames import Frames, TransformUnavailable
from ddf_fusion.interfaces.tf.tree import TfTree, nanoseconds, strip_slash
from ddf_fusion.scenario.format.wiring import BODY_FRAME, FIX, GYRO
from ddf_fusion.scenario.scenario import Scenario, Sensor

TF = "tf2_msgs/msg/TFMessage"
#: The types of a tf topic in a bag, which may be one of ROS 1.
TF_TYPES = (TF, "tf/msg/tfMessage")
_TRANSFORM = "TransformStamped"
# The most messages that wait for a transform.
_MAX_WAITING = 200
#: The cause of a rejection for a field that the message's type does not have.
WRONG_FIELD = "fields"


class Input(NamedTuple):
    """A topic, its full type, and one of the sources that read it."""

    topic: str
    type: str
    converter: Converter

    @property
    def is_odometry(self) -> bool:
        """Whether it drives a pose."""
        return isinstance(self.converter.source, OdometrySource)


class TransformTopic(NamedTuple):
    """Whether a topic's transforms are static, and whether it is the robot's own or the team's."""

    is_static: bool
    is_own: bool


class _Waiting(NamedTuple):
    """A message that waits for a transform. `stamp` is `time` in nanoseconds, as tf needs it."""

    input: Input
    message: Any
    stamp: int
    time: float
    until: float


class SensorFeed:
    """Transforms each message into its sensor's frame, and passes the measurement to `give`.

        feed.take_transforms(topic, message)  # For each of `transform_topics`.
        feed.take(topic, message, arrival)    # For each of `subscriptions`.
        feed.retry(now)

    A message whose transform has yet to come waits, without holding up any other, until the time
    `until` that it was given. What cannot be used goes to `report`, and odometry also to `follow`.
    In an open team, `source_of` says which teammates the robot knows at present.
    """

    def __init__(
        self,
        scenario: Scenario,
        robot: str,
        give: Callable[[Measurement], None],
        report: Callable[[RejectedInput], None],
        frames: Frames | None = None,
        resolve: Callable[[str, str], str] = topics.of_robot,
        needs_tf: bool = False,
        follow: Callable[[OdometrySample], None] | None = None,
        source_of: SourceOf = lambda sensor, teammate: None,
    ) -> None:
        self._give, self._report, self._follow = give, report, follow
        self._frames = frames or Frames(robot, TfTree())
        sensors = scenario.robots[robot].sensors.values()
        driving = {source.key.sensor for source in scenario.odometry_of(robot)}
        bodies = [s.wiring.frame for n, s in scenario.robots[robot].sensors.items() if n in driving]
        poses = scenario.poses_of(robot)
        datum = scenario.document.get("datum", {})
        tags = {name: tag["position"] for name, tag in scenario.document.get("tags", {}).items()}
        context = Context(self._frames, datum, report, [*bodies, BODY_FRAME][0], poses, tags)
        self.inputs: list[Input] = []
        #: By frame, the sources whose target is published as that frame.
        self.tags: dict[str, list[Input]] = {}
        # By the source of each sensor of any teammate, its reader.
        self._readers: dict[Source, TeammateReader] = {}
        aliases = scenario.open.profile(robot).aliases(robot) if scenario.open else frozenset()
        self._make_reader = partial(TeammateReader, source_of=source_of, own=aliases)
        for sensor in sensors:
            self._add_inputs(sensor, context, partial(resolve, robot))
        if any(each.type == FIX and not each.converter.wiring.fields for each in self.inputs):
            ranges_and_fixes.geodesy()  # Report a missing library now, not at the first fix.
        self._by_topic: dict[str, list[Input]] = {}
        for each in self.inputs:
            self._by_topic.setdefault(each.topic, []).append(each)
        space = scenario.robots[robot].tf_namespace
        self.transform_topics: dict[str, TransformTopic] = {}
        if self.inputs or self.tags or needs_tf:
            for name, is_static in (("tf", False), ("tf_static", True)):
                self.transform_topics[f"/{name}"] = TransformTopic(is_static, is_own=False)
                own = resolve(robot, f"{space}{name}")
                self.transform_topics[own] = TransformTopic(is_static, is_own=True)
        self._own_frames: set[str] = set()
        self._waiting: deque[_Waiting] = deque()

    @property
    def subscriptions(self) -> list[tuple[str, str]]:
        """Each topic of the `inputs` with its type, once however many sources read it."""
        return list(dict.fromkeys((each.topic, each.type) for each in self.inputs))

    @property
    def odometry_topics(self) -> set[str]:
        """The topics of odometry and gyros, which publish many times in a step."""
        return {each.topic for each in self.inputs if each.is_odometry}

    @property
    def is_waiting(self) -> bool:
        """Whether any message waits for a transform."""
        return bool(self._waiting)

    def take(self, topic: str, message: Any, arrival: float, until: float = 0.0) -> None:
        """Convert a sensor's message. `arrival` stands in for a stamp that is zero or absent."""
        for given in self._by_topic.get(topic, ()):
            for each in self._by_teammate(given, message, arrival):
                self._accept(each, message, arrival, until)

    def take_transforms(self, topic: str, message: Any) -> list[Any]:
        """Store a TFMessage. Return its transforms that are tag detections, for `take_tag`.

        Robots that each have their own tf topic use the same frame names, so a frame on the
        robot's own topic overrides the same frame on `/tf`.
        """
        (is_static, is_own), tags = self.transform_topics[topic], []
        for stamped in message.transforms:
            child = strip_slash(stamped.child_frame_id)
            if is_own or child not in self._own_frames:
                try:
                    self._frames.tree.add(stamped, is_static)
                except ValueError as error:
                    time = seconds(stamped.header.stamp)
                    self._report(RejectedInput(topic, "transform", time, str(error)))
                    continue
                if is_own:
                    self._own_frames.add(child)
                if not is_static and self._inputs_of(child):
                    tags.append(stamped)
        return tags

    def take_tag(self, stamped: Any, arrival: float, until: float = 0.0) -> None:
        """Convert a tag detection: a transform whose child frame is a target."""
        for each in self._inputs_of(strip_slash(stamped.child_frame_id)):
            self._accept(each, stamped, arrival, until)

    def retry(self, now: float) -> None:
        """Try the waiting messages again, and reject those whose deadline has passed."""
        waiting, self._waiting = self._waiting, deque()
        for entry in waiting:
            self._convert(entry, may_wait=now < entry.until)

    def _add_inputs(self, sensor: Sensor, context: Context, full: Callable[[str], str]) -> None:
        """Add a sensor's topics and tags. `full` resolves a topic's name."""
        wiring = sensor.wiring
        for target, source in (*sensor.sources.items(), *sensor.detectors.items()):
            converter = Converter(source, wiring, context, Gyro() if wiring.gyro else None)
            if isinstance(source, TeammateSource) and not source.teammate:
                self._readers[source] = self._make_reader(converter)
            if wiring.message is not None and target in wiring.topics:
                self.inputs.append(Input(full(wiring.topics[target]), wiring.message, converter))
            if wiring.gyro is not None:
                self.inputs.append(Input(full(wiring.gyro), GYRO, converter))
            if frame := wiring.target_frames.get(target):
                tag = Input(f"the tf frame {frame}", _TRANSFORM, converter)
                self.tags.setdefault(frame, []).append(tag)

    def _by_teammate(self, given: Input, message: Any, time: float) -> list[Input]:
        """Return an input, or if it is of any teammate, one for each that a message has."""
        if not self._readers or (reader := self._readers.get(given.converter.source)) is None:
            return [given]
        try:
            return [given._replace(converter=each) for each in reader.in_message(message)]
        except (WrongField, ShortArray) as reason:
            cause = WRONG_FIELD if isinstance(reason, WrongField) else "size"
            label = sensor_label(*given.converter.source.sensor)
            self._report(RejectedInput(label, cause, time, f"{given.topic}: {reason}"))
            return []

    def _inputs_of(self, frame: str) -> list[Input]:
        """Return the inputs whose target is published as a frame."""
        found = (reader.in_frame(frame) for reader in self._readers.values())
        teammates = [Input(f"the tf frame {frame}", _TRANSFORM, each) for each in found if each]
        return [*self.tags.get(frame, ()), *teammates]

    def _accept(self, each: Input, message: Any, arrival: float, until: float) -> None:
        if (given := stamp_of(message)) is None or is_unstamped(seconds(given), arrival):
            stamp, time = round(arrival * 1e9), arrival
        else:
            stamp, time = nanoseconds(given), seconds(given)
        self._frames.tree.follow_clock(round(arrival * 1e9))
        may_wait = bool(until) and self._frames.absence is None
        entry = _Waiting(each, message, stamp, time, until)
        self._convert(entry, may_wait and len(self._waiting) < _MAX_WAITING)

    def _convert(self, entry: _Waiting, may_wait: bool) -> None:
        (topic, kind, converter), message, stamp, time, _ = entry
        label = sensor_label(*converter.source.sensor)
        try:
            measurement = converter.measurement(kind, message, stamp, time)
        except TransformUnavailable as reason:
            if may_wait:
                self._waiting.append(entry)
            else:
                self._report(RejectedInput(label, "frame", time, f"{topic} has {reason}"))
        except ranges_and_fixes.NoReturn as reason:
            self._report(RejectedInput(label, "no_return", time, f"{topic}: {reason}"))
        except WrongField as reason:
            self._report(RejectedInput(label, WRONG_FIELD, time, f"{topic} ({kind}): {reason}"))
        except ShortArray as reason:
            self._report(RejectedInput(label, "size", time, f"{topic}: {reason}"))
        except RejectedInput as rejection:
            self._report(rejection)
        else:
            if measurement is not None:
                if (given := stamp_of(message)) is not None and time != seconds(given):
                    self._report(no_stamp_notice(measurement))
                self._give(measurement)
                if self._follow is not None and entry.input.is_odometry:
                    frame = strip_slash(frame_of(message))
                    details = partial(converter.details, message, stamp)
                    self._follow(OdometrySample(measurement, stamp, frame, details))
