"""Puts a process's robots on a network that came, or changed, after they had started.

A DDS participant keeps the addresses that it was made with, and lives from the first node of a
context to the last. So a new address takes new nodes. The belief, the ledger and the recording
stay in their `RobotNode` throughout, and are never copied or handed over.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import pairwise

from rclpy.context import Context
from rclpy.node import Node

from ddf_fusion.ros.common.parameters import declare
from ddf_fusion.ros.common.qos import OverridableNode
from ddf_fusion.ros.dds.addresses import AddressWatch
from ddf_fusion.ros.dds.fast_dds import forget_the_network
from ddf_fusion.ros.robot.node import RobotNode

# Seconds between two attempts, while the middleware refuses to start.
_RETRY = 0.5


class DdsReconnector:
    """Renews the robots' nodes, or where that would cost them their sensors, only their links."""

    def __init__(
        self, robots: Sequence[RobotNode], arguments: Sequence[str], watch: AddressWatch
    ) -> None:
        #: Further nodes to spin, which carry the robots' links.
        self.carriers: list[Node] = []
        self._robots = robots
        self._watch = watch
        enclave = [pair for pair in pairwise(arguments) if pair[0] in ("-e", "--enclave")]
        self._arguments = ["--ros-args", *(word for pair in enclave for word in pair)]
        self._carrying = ExitStack()

    def rejoin(self, stopped: Callable[[], bool]) -> None:
        """Take up the new addresses. No node may belong to an executor meanwhile."""
        news, logger = ", ".join(map(str, self._watch.unknown())), self._robots[0].get_logger()
        try:
            with self._watch.middleware_starting():
                if not forget_the_network():
                    logger.warning(
                        f"this middleware cannot be told of the new address {news}; "
                        "if neighbours stay unheard, restart the node"
                    )
                elif gone := ", ".join(self._watch.gone()):
                    self._carry_links()
                    logger.warning(
                        f"this machine no longer has {gone}, so only links and diagnostics move "
                        f"to {news}; restart its ROS programs to move their other topics"
                    )
                else:
                    logger.info(f"rejoining the network with {news}")
                    self._renew(stopped)
        except RuntimeError as error:  # The addresses stay unknown, so the next look leads here.
            self._complain(error)

    def close(self) -> None:
        """End the carriers."""
        self._carrying.close()
        self.carriers = []

    def _renew(self, stopped: Callable[[], bool]) -> None:
        self.close()
        for come_back in [_leave(robot) for robot in self._robots]:
            while not stopped():
                try:
                    come_back()
                    break
                except RuntimeError as error:
                    self._complain(error)
                    time.sleep(_RETRY)

    def _carry_links(self) -> None:
        """Leave the robots' nodes as they are, and give their links to nodes of a new context.

        The machine's other programs go on announcing the address that has gone. A new node would
        call them there, and only one that has met them already knows that they are local.
        """
        with ExitStack() as stack:
            context, carriers = Context(), []
            context.init(self._arguments, initialize_logging=False)
            stack.callback(context.try_shutdown)
            for robot in self._robots:
                carrier = OverridableNode(
                    f"{robot.get_name()}_links",
                    namespace=robot.get_namespace(),
                    context=context,
                    parameter_overrides=robot.qos_parameters(),
                    enable_rosout=False,
                    start_parameter_services=False,
                )
                stack.callback(carrier.destroy_node)
                carriers.append(carrier)
            self.close()
            self.carriers, self._carrying = carriers, stack.pop_all()
        for robot, carrier in zip(self._robots, carriers, strict=True):
            robot.connect(carrier)

    def _complain(self, error: RuntimeError) -> None:
        self._robots[0].warn("rejoin", f"cannot rejoin the network, and will try again: {error}")


def _leave(robot: RobotNode) -> Callable[[], None]:
    """Destroy a robot's rclpy node, and return what makes it again in the same object."""
    name, namespace, clock = robot.get_name(), robot.get_namespace(), robot.get_clock()
    parameters = [p for p in robot.get_parameters_by_prefix("").values() if p.value is not None]
    robot.destroy_node()

    def come_back() -> None:
        Node.__init__(robot, name, namespace=namespace, parameter_overrides=parameters)
        declare(robot, list(vars(robot.settings)))
        if clock.ros_time_is_active:  # It would read zero until /clock comes, which is a jump.
            robot.get_clock().set_ros_time_override(clock.now())
        robot.join()

    return come_back
