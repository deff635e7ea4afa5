"""Reconnects a process's robots to a network that appeared, or changed, after they started.

A DDS participant keeps the addresses that it was made with, and lives from the first node of a
context to the last. So a new address needs new nodes. The belief, the ledger and the recording stay
in their `RobotNode` throughout, and are never copied or handed over.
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
from ddf_fusion.ros.dds.discovery import refresh_interfaces
from ddf_fusion.ros.robot.node import RobotNode

# Seconds between two attempts, while the middleware refuses to start.
_RETRY = 0.5


class DdsReconnector:
    """Recreates the robots' nodes, or only their links if the nodes would lose their sensors."""

    def __init__(
        self, robots: Sequence[RobotNode], arguments: Sequence[str], watch: AddressWatch
    ) -> None:
        #: Further nodes to spin, which hold the robots' link topics.
        self.carriers: list[Node] = []
        self._robots = robots
        self._watch = watch
        enclave = [pair for pair in pairwise(arguments) if pair[0] in ("-e", "--enclave")]
        self._arguments = ["--ros-args", *(word for pair in enclave for word in pair)]
        self._carrying = ExitStack()

    def rejoin(self, stopped: Callable[[], bool]) -> None:
        """Start using the new addresses. No node may belong to an executor meanwhile."""
        addresses, logger = ", ".join(map(str, self._watch.unknown())), self._robots[0].get_logger()
        try:
            with self._watch.middleware_starting():
                if not refresh_interfaces():
                    logger.warning(
                        f"this middleware cannot be told of the new address {addresses}; "
                        "if neighbours stay unheard, restart the node"
                    )
                elif gone := ", ".join(self._watch.gone()):
                    self._move_links()
                    logger.warning(
                        f"this machine no longer has {gone}, so only links and diagnostics move "
                        f"to {addresses}; restart its ROS programs to move their other topics"
                    )
                else:
                    logger.info(f"rejoining the network with {addresses}")
                    self._recreate_nodes(stopped)
        except RuntimeError as error:  # The addresses stay unknown, so the next poll leads here.
            self._warn_of(error)

    def close(self) -> None:
        """Destroy the nodes in `carriers`."""
        self._carrying.close()
        self.carriers = []

    def _recreate_nodes(self, stopped: Callable[[], bool]) -> None:
        self.close()
        for recreate in [_destroy_node(robot) for robot in self._robots]:
            while not stopped():
                try:
                    recreate()
                    break
                except RuntimeError as error:
                    self._warn_of(error)
                    time.sleep(_RETRY)

    def _move_links(self) -> None:
        """Leave the robots' nodes as they are, and move their links to nodes of a new context.

        The machine's other programs go on announcing the address that has gone. A new node would
        try to reach them there, and only one that has discovered them already knows that they are
        local.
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

    def _warn_of(self, error: RuntimeError) -> None:
        self._robots[0].warn("rejoin", f"cannot rejoin the network, and will try again: {error}")


def _destroy_node(robot: RobotNode) -> Callable[[], None]:
    """Destroy a robot's rclpy node, and return a function that recreates it in the same object."""
    name, namespace, clock = robot.get_name(), robot.get_namespace(), robot.get_clock()
    parameters = [p for p in robot.get_parameters_by_prefix("").values() if p.value is not None]
    robot.destroy_node()

    def recreate() -> None:
        Node.__init__(robot, name, namespace=namespace, parameter_overrides=parameters)
        declare(robot, list(vars(robot.settings)))
        if clock.ros_time_is_active:  # It would read zero until /clock comes, which is a jump.
            robot.get_clock().set_ros_time_override(clock.now())
        robot.create_topics()

    return recreate
