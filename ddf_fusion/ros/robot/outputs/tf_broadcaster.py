"""Publishes a robot's transforms, as tf2_ros would, with only tf2_msgs."""

from collections.abc import Iterable

from geometry_msgs.msg import TransformStamped

from ddf_fusion.errors import InputError
from ddf_fusion.interfaces.sensors.feed import TF
from ddf_fusion.ros.common import qos
from ddf_fusion.ros.common.conversion import message_type
from ddf_fusion.ros.robot.stepping.agent_node import AgentNode


class Broadcaster:
    """Sends on /tf, or in the robot's `tf_namespace`. `parameter` is the one that asked for it."""

    def __init__(self, node: AgentNode, parameter: str) -> None:
        try:
            self._kind = message_type(TF)
        except InputError as error:
            raise InputError(f"parameter {parameter}: {error}") from None
        space = node.scenario.robots[node.robot].tf_namespace or "/"
        topic = node.names.own(f"{space}tf")
        self._publisher = node.create_publisher(self._kind, topic, qos.OUTPUT)

    def send(self, transforms: Iterable[TransformStamped]) -> None:
        """Publish transforms in one message. The iterable is read only if there is a subscriber."""
        if self._publisher.get_subscription_count() and (listed := list(transforms)):
            self._publisher.publish(self._kind(transforms=listed))
