"""Says, from a scenario's structure, what sensor would reveal a fault that its team cannot see."""

import networkx as nx

from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.faults import Fault


def absolute_sensors(scenario: Scenario, name: str) -> list[str]:
    """Return the sensors, as ROBOT/SENSOR, that tie a variable or a group to the common frame.

    Such a sensor reads just one estimated variable, apart from biases. That is this one, or one
    that a chain of relative measurements links to it.
    """
    linked, anchors = nx.Graph(), []
    linked.add_node(name)
    for source in (*scenario.measuring, *scenario.detectors.values()):
        ends = [source.target] if source.target not in scenario.landmarks else []
        if source.observer is not None and source.observer.name in scenario.variables:
            ends.append(source.observer.name)
        nx.add_path(linked, ends)
        if len(ends) == 1:
            anchors.append((ends[0], "/".join(source.sensor)))
    reached = nx.node_connected_component(linked, name)
    return list(dict.fromkeys(sensor for end, sensor in anchors if end in reached))


def remedy(scenario: Scenario, fault: Fault, name: str) -> str:
    """Return advice against a fault that misleads about a variable or a group, unseen."""
    sensors = absolute_sensors(scenario, name)
    second = (
        "such as GPS, a camera on known landmarks or ranges to anchors"
        if name in scenario.poses
        else "such as another robot's view of it"
    )
    if not sensors:
        return f"No sensor ties {name} to the common frame. Add one, {second}."
    if sensors == [fault.subject]:
        return (
            f"Only {sensors[0]} ties {name} to the common frame. Add an independent sensor that "
            f"does, {second}."
        )
    if fault.sensor is None or fault.sensor in {s.sensor for s in scenario.odometry.values()}:
        return (
            f"The sensors that locate {name} ({', '.join(sensors)}) are too coarse or too slow to "
            "see this error in its motion. Add a more precise or a faster one, or raise its "
            "process_variance to cover the error."
        )
    return (
        f"No other sensor checks what {fault.subject} says about {name} closely enough. Add one "
        f"that is as precise, {second}, and that sees it at the same time."
    )
