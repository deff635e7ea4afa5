"""Finds what a scenario is allowed to say, but probably does not mean."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ddf_fusion.scenario.wiring import is_optical

if TYPE_CHECKING:
    from ddf_fusion.scenario.scenario import Scenario


def doubts(scenario: "Scenario") -> Iterator[str]:
    """Yield a warning for each."""
    for name, holders in scenario.topology.holders.items():
        if not holders:
            yield f"no robot holds {name!r}, so it is not estimated; add it to a robot's variables"
    yield from _optical_frames(scenario)
    yield from _separated_holders(scenario)


def _optical_frames(scenario: "Scenario") -> Iterator[str]:
    for robot, spec in scenario.document["robots"].items():
        for name, sensor in spec["sensors"].items():
            if is_optical(str(sensor.get("frame", ""))):
                used = scenario.robots[robot].sensors[name].wiring.frame
                yield (
                    f"the frame of {robot}/{name} is an optical one, with z forward, which no "
                    f"model reads; its messages are put in {used!r} instead"
                )
    if is_optical(scenario.frame):
        yield (
            f"the common frame {scenario.frame!r} is an optical one, whose x and y are not level; "
            "choose a frame with z up"
        )


def _separated_holders(scenario: "Scenario") -> Iterator[str]:
    rule, topology = scenario.fusion, scenario.topology
    if rule in ("none", "centralized"):
        return
    if rule == "pooled":
        effect = "they cannot fuse it"
    elif rule == "federated" and topology.cycle:
        effect = "what they learn of it is sent to every robot within reach"
    else:
        effect = "they will not fuse it with each other"
    # Under `pooled`, the robots on a route hold whatever they have to pass on.
    for gap in topology.gaps(cut=rule == "pooled"):
        yield f"{gap}, so {effect}"
