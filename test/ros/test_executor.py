"""The executor that runs every node, over real DDS."""

import pytest
import rclpy
from rclpy.duration import Duration
from std_msgs.msg import Int64
from std_srvs.srv import Trigger

from ddf_fusion.ros.dds.executor import LeanExecutor, Polled
from support.waiting import wait_for


@pytest.fixture
def node(probe):
    node = rclpy.create_node("lean", context=probe.node.context)
    yield node
    node.destroy_node()


def executor_of(node):
    executor = LeanExecutor(context=node.context)
    executor.add_node(node)
    return executor


def deliver(node, topic, numbers):
    """Return once the messages are in the subscriber's queue."""
    publisher = node.create_publisher(Int64, topic, 100)
    wait_for(publisher.get_subscription_count)
    for number in numbers:
        publisher.publish(Int64(data=number))
    assert publisher.wait_for_all_acked(Duration(seconds=60))


def test_all_queued_input_comes_before_a_timer_and_polled_input_first(node):
    calls, group = [], Polled()
    node.create_subscription(Int64, "news", lambda m: calls.append(m.data), 100)
    node.create_subscription(
        Int64, "wheels", lambda m: calls.append(m.data), 100, callback_group=group
    )
    timer = node.create_timer(0.001, lambda: calls.append("step"))
    deliver(node, "news", [6, 7, 8])
    deliver(node, "wheels", [1, 2, 3, 4, 5])
    wait_for(timer.is_ready)
    executor_of(node).spin_once(60)
    assert calls == [1, 2, 3, 4, 5, 6, 7, 8, "step"]
    assert group.is_active


@pytest.mark.parametrize(("depth", "count"), [(100, 30), (1, 1)])
def test_a_topic_that_could_overflow_its_queue_wakes_the_node_from_then_on(node, depth, count):
    heard, group, executor = [], Polled(), executor_of(node)
    node.create_subscription(Int64, "wheels", heard.append, depth, callback_group=group)
    deliver(node, "wheels", range(count))
    executor.spin_once(0)
    assert len(heard) == count
    assert not group.is_active
    deliver(node, "wheels", [99])
    executor.spin_once(60)
    assert heard[-1].data == 99


def test_a_polled_topic_wakes_the_node_only_while_it_is_urgent(node):
    heard, group, executor = [], Polled(), executor_of(node)
    node.create_subscription(Int64, "wheels", heard.append, 100, callback_group=group)
    fired = []
    timer = node.create_timer(0.2, lambda: fired.append(len(heard)))
    deliver(node, "wheels", [1])
    executor.spin_once(60)
    assert fired == [1]
    timer.timer_period_ns, group.is_urgent = 30 * 10**9, True
    timer.reset()
    deliver(node, "wheels", [2])
    executor.spin_once(60)
    assert (len(heard), fired) == (2, [1])


def test_a_service_is_answered(node):
    node.create_service(Trigger, "reset", lambda _, __: Trigger.Response(success=True))
    client, executor = node.create_client(Trigger, "reset"), executor_of(node)
    wait_for(client.service_is_ready)
    answer = client.call_async(Trigger.Request())
    wait_for(lambda: executor.spin_once(0.05) or answer.done())
    assert answer.result().success
