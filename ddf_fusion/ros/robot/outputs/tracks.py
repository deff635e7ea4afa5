"""Publishes a robot's tracks of groups, also as vision_msgs where that is installed."""

from contextlib import suppress
from typing import Any

import numpy as np

from ddf_fusion import msg
from ddf_fusion.errors import InputError
from ddf_fusion.fusion.types.estimates import Estimate, Track
from ddf_fusion.interfaces import topics
from ddf_fusion.ros.common import conversion, poses, qos
from ddf_fusion.ros.common.conversion import message_type
from ddf_fusion.ros.robot.stepping.agent_node import AgentNode
from ddf_fusion.scenario.format.wiring import DETECTIONS


class TrackOutputs:
    """Each message is built only if it has a subscriber."""

    def __init__(self, node: AgentNode) -> None:
        self._node = node
        self._tracks = node.create_publisher(
            msg.Tracks, node.names.own(topics.MEMBERS), node.sending
        )
        self._objects = None
        with suppress(InputError):  # vision_msgs is optional.
            name = node.names.own(f"{topics.MEMBERS}/objects")
            self._objects = node.create_publisher(message_type(DETECTIONS), name, qos.OUTPUT)

    def publish(self, estimate: Estimate) -> None:
        """Publish one step. In lockstep the tracks are latched for the monitor."""
        node, tracks = self._node, estimate.tracks or ()
        header = conversion.header(node.scenario, estimate.time)
        if node.settings.lockstep or node.recorder or self._tracks.get_subscription_count():
            listed = list(map(_track, tracks))
            message = msg.Tracks(
                header=header, step=estimate.step, robot=estimate.robot, tracks=listed
            )
            self._tracks.publish(message)
            node.record(topics.of_robot(node.robot, topics.MEMBERS), message)
        if self._objects is not None and self._objects.get_subscription_count():
            found = [self._detection(header, track) for track in tracks]
            self._objects.publish(self._objects.msg_type(header=header, detections=found))

    def _detection(self, header: Any, track: Track) -> Any:
        """Its class is the group, and its score the existence. Nothing is known of its size."""
        motion = self._node.scenario.groups[track.group].motion
        result = message_type("vision_msgs/msg/ObjectHypothesisWithPose")()
        result.hypothesis.class_id, result.hypothesis.score = track.group, track.existence
        result.pose = poses.pose_with_covariance(motion, track.mean, track.covariance)
        kind = message_type("vision_msgs/msg/Detection3D")
        detection = kind(header=header, id=track.id, results=[result])
        detection.bbox.center = result.pose.pose
        return detection


def _track(track: Track) -> Any:
    return msg.Track(
        group=track.group,
        id=track.id,
        existence=track.existence,
        mean=track.mean.tolist(),
        covariance=np.ravel(track.covariance).tolist(),
    )
