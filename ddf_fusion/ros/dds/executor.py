"""An executor that spends its time on topics and timers."""

import time
from collections.abc import Sequence
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription
from rclpy.timer import Timer

# Seconds between two looks at the QoS events, which only log warnings.
_EVENT_PERIOD = 1.0


class Polled(MutuallyExclusiveCallbackGroup):
    """The callback group of one subscription whose messages need not wake the node.

    They stay in the middleware's queue, and are all taken before any other callback runs. Waking
    costs more than a message does. Polling ends if the queue is ever found a quarter full.
    """

    is_active = True
    #: While this is set, its messages wake the node after all, and are still taken first.
    is_urgent = False


class LeanExecutor(SingleThreadedExecutor):
    """Keeps one wait set, and calls the callbacks of topics and timers directly.

    rclpy's executor builds a wait set for each wait and a coroutine for each callback, which costs
    more than a robot's whole step. Here it is left with the services and the QoS events. rclpy's
    experimental `EventsExecutor` is no quicker than this one, and cannot poll.

    Callbacks are plain functions, which do not destroy a topic or a timer.
    """

    def __init__(self, context: Context | None = None) -> None:
        super().__init__(context=context)
        self._sizes: tuple[int, ...] = ()
        self._wait_set: Any = None
        self._events_due = 0.0

    def spin_once(self, timeout_sec: float | None = None) -> None:
        """Wait once, and run every callback that is ready."""
        nodes, polled, awaited = self.get_nodes(), list[Subscription](), list[Subscription]()
        for subscription in (each for node in nodes for each in node.subscriptions):
            group = subscription.callback_group
            is_polled = isinstance(group, Polled) and group.is_active
            (polled if is_polled else awaited).append(subscription)
        timers = [each for node in nodes for each in node.timers]
        services = [each for node in nodes for each in node.services]
        urgent = [each for each in polled if each.callback_group.is_urgent]
        ready = self._wait(awaited + urgent, timers, services, timeout_sec).get_ready_entities
        for subscription in polled:
            if _drain(subscription) > 0.25:
                subscription.callback_group.is_active = False
        if pointers := ready("subscription"):
            for subscription in awaited:
                if subscription.handle.pointer in pointers:
                    _drain(subscription)
        if pointers := ready("timer"):
            for timer in timers:  # An earlier callback may have reset one.
                if timer.handle.pointer in pointers and timer.is_ready():
                    timer.handle.call_timer()
                    timer.callback()
        if ready("service") or time.monotonic() >= self._events_due:
            self._events_due = time.monotonic() + _EVENT_PERIOD
            super().spin_once(0.0)

    def can_execute(self, entity: Any) -> bool:
        """Whether rclpy's own loop is to handle something."""
        return not isinstance(entity, (Subscription, Timer)) and bool(super().can_execute(entity))

    def _wait(
        self,
        subscriptions: Sequence[Subscription],
        timers: Sequence[Timer],
        services: Sequence[Any],
        timeout: float | None,
    ) -> Any:
        if (sizes := (len(subscriptions), 0, len(timers), 0, len(services), 0)) != self._sizes:
            self._sizes = sizes
            self._wait_set = rclpy_implementation.WaitSet(*sizes, self.context.handle)
        wait_set = self._wait_set
        wait_set.clear_entities()
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in timers:
            wait_set.add_timer(timer.handle)
        for service in services:
            wait_set.add_service(service.handle)
        wait_set.wait(-1 if timeout is None else round(1e9 * timeout))
        return wait_set


def _drain(subscription: Subscription) -> float:
    """Pass what is queued to the callback, and return how full the queue was.

    Taking one message per wait would leave a node that has fallen behind there for good.
    """
    take, depth = subscription.handle.take_message, max(1, int(subscription.qos_profile.depth))
    for count in range(depth):
        if (taken := take(subscription.msg_type, subscription.raw)) is None:
            return count / depth
        subscription.callback(taken[0])
    return 1.0
