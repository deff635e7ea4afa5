"""Which message type a rule's links carry, and how it is written and read."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from ddf_fusion import msg
from ddf_fusion.fusion.data import Message
from ddf_fusion.interfaces import pool_wire, wire
from ddf_fusion.ros.robot import conversion


@dataclass(frozen=True)
class LinkFormat:
    """`decode` also takes the receiver's name, and raises ValueError for a malformed message."""

    kind: type
    encode: Callable[[Message], Any]
    decode: Callable[[Any, str], Message]
    #: Returns the SubGraph that gives a message's sender and step.
    heading: Callable[[Any], Any]


def link_format(rule: str) -> LinkFormat:
    """Return the format of a rule's links."""
    if rule == "pooled":
        return LinkFormat(msg.Pool, conversion.pool, pool_wire.from_pool, attrgetter("summaries"))
    return LinkFormat(msg.SubGraph, conversion.sub_graph, wire.from_sub_graph, lambda graph: graph)
