"""A test's own rclpy node."""

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data

from support.waiting import wait_for


class Probe:
    def __init__(self):
        self._context = rclpy.Context()
        rclpy.init(
            args=[], context=self._context, signal_handler_options=rclpy.SignalHandlerOptions.NO
        )
        self.node = rclpy.create_node("probe", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._diagnostics = self.listen(DiagnosticArray, "/diagnostics")

    def listen(self, kind, topic, reliable=True):
        """Return a list that fills with a topic's messages."""
        heard = []
        self.node.create_subscription(
            kind, topic, heard.append, 100 if reliable else qos_profile_sensor_data
        )
        return heard

    def until(self, condition, repeating=lambda: None):
        def turn():
            repeating()
            self._executor.spin_once(0.02)

        return wait_for(condition, turn)

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def status(self, name):
        """Return the latest diagnostic status of this name, as a dict."""
        for status in (s for array in reversed(self._diagnostics) for s in array.status):
            if status.name == f"ddf_fusion: {name}":
                return {"level": status.level, "message": status.message} | {
                    pair.key: pair.value for pair in status.values
                }
        return {}

    def close(self):
        self.node.destroy_node()
        self._context.shutdown()
