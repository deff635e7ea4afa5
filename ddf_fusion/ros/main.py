"""The life of a node process: `python -m ddf_fusion.ros.main EXECUTABLE [ARGUMENTS]`."""

import argparse
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from ddf_fusion.errors import InputError, RunFailed
from ddf_fusion.ros.robot.discovery import use_radio_profile
from ddf_fusion.threads import use_one_blas_thread

# The longest that a signal waits to be noticed, in seconds.
_POLL = 0.1


def main(executable: str, arguments: Sequence[str]) -> int:
    """Run until a signal comes or a node is finished. Signals that follow the first are ignored."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda caught, frame: signals.append(caught))
    use_one_blas_thread()
    use_radio_profile()
    try:
        _spin(executable, arguments, lambda: bool(signals))
    except (InputError, RunFailed) as error:
        print(f"error: {executable}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def _spin(executable: str, arguments: Sequence[str], signalled: Callable[[], bool]) -> None:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from ddf_fusion.ros.robot.executor import LeanExecutor
    from ddf_fusion.ros.starting.processes import PARENT_VARIABLE

    launcher = os.environ.get(PARENT_VARIABLE)
    try:
        rclpy.init(args=[executable, *arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(str(error)) from None
    with ExitStack() as stack:
        stack.callback(rclpy.try_shutdown)
        executor, nodes = LeanExecutor(), []
        for node in _nodes(executable, arguments):
            stack.callback(node.close)
            executor.add_node(node)
            nodes.append(node)
        while not (
            signalled() or nodes[0].finished or (launcher and launcher != str(os.getppid()))
        ):
            try:
                executor.spin_once(_POLL)
            except UnicodeDecodeError as error:  # rclpy raises it before any callback can.
                nodes[0].warn("not UTF-8", f"dropped a message whose text is not UTF-8: {error}")


def _nodes(executable: str, arguments: Sequence[str]) -> Iterator[Any]:
    from rclpy.utilities import remove_ros_args

    parser = argparse.ArgumentParser(prog=executable)
    if executable == "robot_node":
        parser.add_argument("--robot", action="append", help="run this robot, in its own namespace")
    options = parser.parse_args(remove_ros_args([executable, *arguments])[1:])
    if executable == "robot_node":
        from ddf_fusion.ros.robot.node import RobotNode

        yield from (RobotNode(robot, arguments) for robot in options.robot or [None])
    elif executable == "simulator_node":
        from ddf_fusion.ros.team.simulator_node import SimulatorNode

        yield SimulatorNode(arguments)
    else:
        from ddf_fusion.ros.team.monitor_node import MonitorNode

        yield MonitorNode(arguments)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
