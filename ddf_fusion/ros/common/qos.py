"""Quality of service, for each kind of topic."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

from ddf_fusion.errors import InputError

try:
    from rclpy.event_handler import PublisherEventCallbacks
except ImportError:  # Humble.
    from rclpy.qos_event import PublisherEventCallbacks

#: In lockstep nothing may be lost, not even to a node that discovery has yet to find.
LOCKSTEP = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: The same for a backlog, which comes in bursts.
LOCKSTEP_BURSTS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: On a radio a fresh message beats a resent one. A sensor may be best-effort or reliable.
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
#: An open team's one topic has every robot's messages, and its answers come in bursts.
TEAM = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
LOCKSTEP_TEAM = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: What we publish for others is reliable, which suits every kind of subscriber.
OUTPUT = QoSProfile(depth=50)
#: As AMCL publishes its pose: whoever subscribes later still gets the last one.
LATEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: As tf2 listens to /tf_static, whose publishers send each transform once.
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: For a publisher that is not to warn of incompatible subscribers.
NO_EVENTS = PublisherEventCallbacks(use_default_callbacks=False)

_PREFIX = "qos_overrides."
# rclpy makes this publisher before it reads any parameter.
_OUT_OF_REACH = f"{_PREFIX}/parameter_events."


class OverridableNode(Node):
    """Declares only the overrides that are given, since a node with many topics has thousands."""

    def create_publisher(self, kind: Any, topic: str, profile: Any, **options: Any) -> Any:
        make = partial(super().create_publisher, kind, topic, **options)
        return self._create_with_overrides("publisher", topic, profile, make)

    def create_subscription(
        self, kind: Any, topic: str, callback: Any, profile: Any, **options: Any
    ) -> Any:
        make = partial(super().create_subscription, kind, topic, callback, **options)
        return self._create_with_overrides("subscription", topic, profile, make)

    def qos_parameters(self) -> list[Any]:
        """Return the overrides that this node was given, for a node that takes over its topics."""
        return [p for name, p in self._parameter_overrides.items() if name.startswith(_PREFIX)]

    def unused_overrides(self) -> list[str]:
        """Return the names of the overrides that no topic has taken."""
        names = (parameter.name for parameter in self.qos_parameters())
        return [n for n in names if not (self.has_parameter(n) or n.startswith(_OUT_OF_REACH))]

    def _create_with_overrides(
        self, side: str, topic: str, profile: Any, make: Callable[..., Any]
    ) -> Any:
        stem = f"{_PREFIX}{self.resolve_topic_name(topic)}.{side}"
        given = [
            k for k in QoSPolicyKind if f"{stem}.{k.name.lower()}" in self._parameter_overrides
        ]
        if not given:
            return make(profile)
        try:  # rclpy writes the overrides into the profile, which other topics share.
            return make(copy(profile), qos_overriding_options=QoSOverridingOptions(given))
        except (ParameterException, RuntimeError, TypeError, ValueError, AssertionError) as error:
            raise InputError(f"parameter {stem}: {error}") from None
