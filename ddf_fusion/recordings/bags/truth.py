"""True tracks from a bag: those that variables name by `truth`, and a simulator's."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ddf_fusion.fusion.validation.arrays import MAX_VALUE
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors.geometry import PoseReading
from ddf_fusion.interfaces.sensors.inputs import seconds
from ddf_fusion.interfaces.tf.tree import NoTransform, TfTree, nanoseconds, strip_slash
from ddf_fusion.interfaces.topics import of_robot
from ddf_fusion.recordings.bags.container import absolute_topic
from ddf_fusion.recordings.bags.reader import Topic, closest_topics
from ddf_fusion.recordings.recording import NO_ROTATION, TrueTrack
from ddf_fusion.scenario.format.truth import TRUTH_TYPES
from ddf_fusion.scenario.scenario import Scenario

# The stamp of a pose that /tf_static gives.
_ALWAYS = -1


class _Sample(NamedTuple):
    """A true pose. Its stamp is in nanoseconds."""

    stamp: int
    frame: str
    position: Array
    orientation: Array | None


class NamedTruth:
    """Collects the truth that variables name. `trees` has each robot's view of tf."""

    def __init__(
        self, scenario: Scenario, present: Sequence[Topic], trees: Mapping[str, TfTree]
    ) -> None:
        self._scenario, self._present, self._trees = scenario, present, trees
        self._topics = {n: self._resolve(n, s.topic) for n, s in scenario.truth.items() if s.topic}
        usable = {topic.name for topic in present if topic.type in TRUTH_TYPES}
        #: The topics whose messages `take` needs.
        self.topics = usable.intersection(self._topics.values())
        self._samples: dict[str, list[_Sample]] = defaultdict(list)
        self._bodies: dict[str, set[str]] = defaultdict(set)

    def take(self, topic: str, message: Any, arrival: float) -> None:
        """Keep a message's pose. If its stamp is zero, `arrival` is used instead."""
        field = next(name for name in ("pose", "point", "transform") if hasattr(message, name))
        pose = PoseReading.of(getattr(message, field))
        stamp = nanoseconds(message.header.stamp) or round(arrival * 1e9)
        frame = strip_slash(message.header.frame_id)
        self._samples[topic].append(_Sample(stamp, frame, pose.position, pose.orientation))
        self._bodies[topic].add(strip_slash(getattr(message, "child_frame_id", "")))

    def tracks(self) -> tuple[dict[str, TrueTrack], list[str]]:
        """Return each variable's track in the common frame, and warnings."""
        tracks, warnings, common = {}, [], strip_slash(self._scenario.frame)
        for name, source in self._scenario.truth.items():
            tree, notes = self._trees[self._robot_of(name)], list[str]()
            try:
                if source.topic:
                    samples = self._on_topic(self._topics[name])
                else:
                    samples = list(_on_tf(tree, source.frame, common))
                size = len(self._scenario.variables[name].motion.position)
                tracks[name] = _track(samples, tree, common, size, notes)
            except LookupError as reason:
                notes.append(f"is not scored against, because {reason}")
            warnings += [f"{source}, the truth of {name!r}, {note}" for note in notes]
        return tracks, warnings

    def _robot_of(self, name: str) -> str:
        """Return the robot whose pose a variable is, or else the first that holds it."""
        scenario = self._scenario
        owners = (robot for robot in scenario.robots if name in scenario.poses_of(robot))
        return [*owners, *scenario.topology.holders[name], *scenario.robots][0]

    def _resolve(self, name: str, topic: str) -> str:
        """A relative name lies in the robot's namespace if the bag has it there."""
        own = of_robot(self._robot_of(name), topic)
        return own if any(each.name == own for each in self._present) else absolute_topic(topic)

    def _on_topic(self, topic: str) -> list[_Sample]:
        kinds = [each.type for each in self._present if each.name == topic]
        if not kinds:
            closest = closest_topics(topic, TRUTH_TYPES, self._present)
            raise LookupError(f"the bag lacks it; its closest topics are: {closest}")
        if topic not in self.topics:
            names = ", ".join(kind.rpartition("/")[2] for kind in TRUTH_TYPES)
            raise LookupError(
                f"it holds {kinds[0]}; name a topic of {names}, or a tf frame as {{frame: NAME}}"
            )
        if len(bodies := self._bodies[topic] - {""}) > 1:
            raise LookupError(f"it mixes the poses of {', '.join(sorted(bodies)[:3])}")
        return self._samples[topic]


def simulated_tracks(truths: Sequence[Any], scenario: Scenario) -> dict[str, TrueTrack]:
    """Return the tracks in messages of ddf_fusion/Truth."""
    times, positions = defaultdict(list), defaultdict(list)
    placed = scenario.targets | scenario.poses
    for truth in truths:
        with suppress(ValueError):
            true = scenario.true_positions(truth.variables, truth.sizes.tolist(), truth.state)
            for name in (n for n in true if n in placed or n not in scenario.variables):
                times[name].append(seconds(truth.header.stamp))
                positions[name].append(true[name])
    return {name: TrueTrack(positions[name], times[name]) for name in times}


def _on_tf(tree: TfTree, frame: str, common: str) -> Iterator[_Sample]:
    """Yield a frame's pose each time that it is published. `_track` converts it."""
    if frame not in tree:
        raise LookupError("tf has no such frame")
    for stamp in tree.stamps(frame, common) or tree.stamps(common, frame) or [_ALWAYS]:
        with suppress(NoTransform):
            parent = frame if tree.connects(common, frame, stamp) else tree.root(frame, stamp)
            pose = tree.lookup(parent, frame, stamp)
            yield _Sample(stamp, parent, pose.origin, Rotation.from_matrix(pose.rotation).as_quat())


def _track(
    samples: Sequence[_Sample], tree: TfTree, common: str, size: int, notes: list[str]
) -> TrueTrack:
    """Return the samples in the common frame, and add to `notes` what was assumed or left out."""
    kept, failures, unconnected = [], [], set()
    for sample in samples:
        try:
            _check(sample)
            if tree.connects(common, sample.frame, sample.stamp):
                sample = _in_frame(sample, common, tree)
            elif sample.frame not in ("", common):
                unconnected.add(sample.frame)
            kept.append(sample)
        except (NoTransform, ValueError) as reason:
            failures.append(f"at {sample.stamp / 1e9:.3f}, {reason}")
    if not kept:
        raise LookupError("; ".join(["it has no usable pose", *failures[:1]]))
    if failures:
        notes.append(f"has {len(failures)} poses that are left out; {failures[0]}")
    if unconnected:
        notes.append(
            f"is in the frame {min(unconnected)[:80]!r}, which tf does not connect to the "
            f"scenario's frame {common!r}, so the scores hold only if the two coincide; if they "
            "do, set the scenario's 'frame' to that name"
        )
    times = [sample.stamp / 1e9 for sample in kept if sample.stamp != _ALWAYS]
    return TrueTrack([s.position[:size] for s in kept], times, [_orientation(s) for s in kept])


def _check(sample: _Sample) -> None:
    if not (np.abs(sample.position) < MAX_VALUE).all():
        raise ValueError("the position is not finite")
    if sample.orientation is not None and not (sample.position.any() or sample.orientation.any()):
        raise ValueError("the pose is all zeros, as when motion capture has lost its markers")


def _in_frame(sample: _Sample, frame: str, tree: TfTree) -> _Sample:
    if sample.frame == frame:
        return sample
    transform = tree.lookup(frame, sample.frame, sample.stamp)
    rotation = Rotation.from_matrix(transform.rotation) * Rotation.from_quat(_orientation(sample))
    return _Sample(sample.stamp, frame, transform.apply(sample.position), rotation.as_quat())


def _orientation(sample: _Sample) -> Array:
    """A position is scored by itself, so a missing or broken orientation does no harm."""
    given = NO_ROTATION if sample.orientation is None else sample.orientation
    length = math.hypot(*given)
    return given / length if 1e-6 < length < 1e6 else NO_ROTATION
