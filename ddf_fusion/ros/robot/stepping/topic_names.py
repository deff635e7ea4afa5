"""Where a robot's topics lie, once its node has been given a namespace."""

from collections import defaultdict

from rclpy.node import Node

from ddf_fusion.interfaces import topics


class TopicNames:
    """A node's namespace replaces /ROBOT, for all topics but the team's links.

    Links keep their names, since a robot does not know its neighbours' namespaces. So does all that
    goes into a bag, which therefore replays with the scenario alone. With `is_fixed`, as when our
    other nodes use those names, no topic is renamed.
    """

    def __init__(self, node: Node, robot: str, is_fixed: bool) -> None:
        self._node, self._robot, self._is_fixed = node, robot, is_fixed
        self._plain: dict[str, dict[str, None]] = defaultdict(dict)

    def own(self, topic: str) -> str:
        """Return the full name, before remapping, of one of this robot's topics or services."""
        return self.resolve(self._robot, topic)

    def resolve(self, robot: str, topic: str) -> str:
        """Return the full name, before remapping, of a topic as a scenario gives it for a robot."""
        name = plain = topics.of_robot(robot, topic)
        if robot == self._robot and not self._is_fixed:
            node = self._node
            expanded = str(node.resolve_topic_name(topic, only_expand=True))
            if node.get_namespace() == "/":  # Here ROS reads a rule for `odom` as one for /odom.
                name = plain if node.resolve_topic_name(topic) == expanded else expanded
            elif node.get_namespace() != f"/{topics.token(robot)}":
                name = expanded
        self._plain[name][plain] = None
        return name

    def in_bag(self, name: str) -> list[str]:
        """Return the names under which replay looks for a topic that `resolve` gave."""
        return list(self._plain.get(name) or [name])
