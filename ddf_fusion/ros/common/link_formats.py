"""Which message type a rule's links carry, and how it is written and read."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from ddf_fusion import msg
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.interfaces.wire import pool, sub_graph
from ddf_fusion.ros.common import conversion
from ddf_fusion.scenario.scenario import Scenario


@dataclass(frozen=True)
class LinkFormat:
    """`decode` also takes the receiver's name, and raises ValueError for a malformed message."""

    kind: type
    encode: Callable[[Message], Any]
    decode: Callable[[Any, str], Message]
    #: Returns the SubGraph that gives a message's sender and step.
    heading: Callable[[Any], Any]


def link_format(scenario: Scenario) -> LinkFormat:
    """Return the format of a scenario's links."""
    if scenario.rule.sends_measurements:
        return LinkFormat(
            msg.Pool, conversion.pool_message, pool.from_pool, attrgetter("summaries")
        )
    return LinkFormat(
        msg.SubGraph, conversion.sub_graph_message, sub_graph.from_sub_graph, lambda graph: graph
    )
