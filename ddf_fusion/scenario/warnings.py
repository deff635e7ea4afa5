"""Finds what a scenario is allowed to say, but probably does not mean."""

from collections.abc import Iterator, Mapping

from ddf_fusion.fusion.rules import RULES
from ddf_fusion.scenario.format.wiring import is_optical
from ddf_fusion.scenario.topology import Topology


def topology_warnings(topology: Topology, fusion: str) -> Iterator[str]:
    """Yield a warning for each variable that has no holder, or whose holders are cut apart."""
    for name, holders in topology.holders.items():
        if not holders:
            yield f"no robot holds {name!r}, so it is not estimated; add it to a robot's variables"
    rule = RULES[fusion]
    if rule.sends_measurements:  # The robots on a route then hold whatever they have to forward.
        yield from (f"{gap}, so they cannot fuse it" for gap in topology.gaps(cut=True))
    elif rule.sends_beliefs:
        effect = "they will not fuse it with each other"
        if fusion == "federated" and topology.cycle:
            effect = "what they learn of it is sent to every robot within reach"
        yield from (f"{gap}, so {effect}" for gap in topology.gaps())


def frame_warnings(common: str, sensors: Mapping[str, tuple[str, str]]) -> Iterator[str]:
    """Yield a warning for each optical frame. `sensors` has each one's given and used frame."""
    for sensor, (given, used) in sensors.items():
        if is_optical(given):
            yield (
                f"the frame of {sensor} is an optical one, with z forward, which no model reads; "
                f"its messages are put in {used!r} instead"
            )
    if is_optical(common):
        yield (
            f"the common frame {common!r} is an optical one, whose x and y are not level; "
            "choose a frame with z up"
        )
