"""The entry point of a node process: `python -m ddf_fusion.ros.main EXECUTABLE [ARGUMENTS]`."""

import argparse
import os
import select
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any

from ddf_fusion.errors import InputError, RunFailed
from ddf_fusion.ros.dds.addresses import AddressWatch
from ddf_fusion.ros.dds.discovery import ignored_confinement, radio_profile, reaches_other_machines
from ddf_fusion.startup import use_one_blas_thread, without_gc

# The longest that a signal waits to be noticed, in seconds.
_POLL = 0.1


def main(executable: str, arguments: Sequence[str]) -> int:
    """Run until a signal comes or a node is finished. Signals that follow the first are ignored."""
    signals: list[int] = []
    stops = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As nohup leaves it.
        stops.append(signal.SIGHUP)
    for number in stops:
        signal.signal(number, lambda caught, frame: signals.append(caught))
    use_one_blas_thread()
    try:
        _spin(executable, arguments, lambda: bool(signals))
    except (InputError, RunFailed) as error:
        _mute_dead_streams()
        print(f"error: {executable}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def _spin(executable: str, arguments: Sequence[str], signalled: Callable[[], bool]) -> None:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from ddf_fusion.ros.starting.processes import PARENT_VARIABLE

    launcher = os.environ.get(PARENT_VARIABLE)
    nodes: list[Any] = []

    def stopped() -> bool:
        return bool(
            signalled() or nodes[0].finished or (launcher and launcher != str(os.getppid()))
        )

    try:
        rclpy.init(args=[executable, *arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(str(error)) from None
    with ExitStack() as stack:
        stack.callback(rclpy.try_shutdown)
        watch, domain = AddressWatch(), rclpy.get_default_context().get_domain_id()
        with radio_profile(domain), watch.middleware_starting(), without_gc():
            for node in _nodes(executable, arguments):
                stack.callback(node.close)
                nodes.append(node)
        stack.callback(_mute_dead_streams)
        if ignored := ignored_confinement():
            nodes[0].complain(ignored)
        # In lockstep a new node would be sent the latched steps again.
        deployed = executable == "robot_node" and not nodes[0].settings.lockstep
        if not (deployed and reaches_other_machines()):
            _serve(nodes, stopped)
            return
        from ddf_fusion.ros.robot.reconnector import DdsReconnector

        reconnector = stack.enter_context(closing(DdsReconnector(nodes, arguments, watch)))
        while not stopped():
            _serve([*nodes, *reconnector.carriers], lambda: stopped() or watch.has_new_address())
            if not stopped():
                reconnector.rejoin(stopped)


def _serve(nodes: Sequence[Any], done: Callable[[], bool]) -> None:
    from ddf_fusion.ros.dds.executor import LeanExecutor

    executor = LeanExecutor()
    for node in nodes:
        executor.add_node(node)
    while not done():
        try:
            executor.spin_once(_POLL)
        except UnicodeDecodeError as error:  # rclpy raises it before any callback can.
            nodes[0].warn("not UTF-8", f"dropped a message whose text is not UTF-8: {error}")
    executor.shutdown()


def _mute_dead_streams() -> None:
    """Discard what is printed to a terminal or a pipe that has gone, so that printing succeeds."""
    streams = select.poll()
    for descriptor in (1, 2):
        streams.register(descriptor, select.POLLHUP | select.POLLERR)
    for descriptor, _ in streams.poll(0):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def _nodes(executable: str, arguments: Sequence[str]) -> Iterator[Any]:
    from rclpy.utilities import remove_ros_args

    parser = argparse.ArgumentParser(prog=executable)
    if executable == "robot_node":
        parser.add_argument("--robot", action="append", help="run this robot, in its own namespace")
    options = parser.parse_args(remove_ros_args([executable, *arguments])[1:])
    if executable == "robot_node":
        from ddf_fusion.ros.robot.node import RobotNode

        robots = options.robot or [None]
        yield from (RobotNode(robot, arguments, len(robots) == 1) for robot in robots)
    elif executable == "simulator_node":
        from ddf_fusion.ros.team.simulator_node import SimulatorNode

        yield SimulatorNode(arguments)
    else:
        from ddf_fusion.ros.team.monitor_node import MonitorNode

        yield MonitorNode(arguments)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
