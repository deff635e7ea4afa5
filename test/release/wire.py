"""The guard's only imports from behind the public surface. If a module moves, follow it here."""

from ddf_fusion.interfaces.wire import cdr, pool, sub_graph

#: A `Message` as a dict of a SubGraph's fields, and a decoded SubGraph as a `Message`.
sub_graph_fields, from_sub_graph = sub_graph.to_fields, sub_graph.from_sub_graph
#: The module that the launch files import. Its source is read where `launch` is not installed.
LAUNCHING = "ddf_fusion.ros.launching"


def pool_bytes(message):
    """Return the ddf_fusion/Pool that a node publishes for a `Message`, as CDR."""
    return bytes(cdr.serialise(pool.to_fields(message), "ddf_fusion/msg/Pool"))


def from_pool(decoded, receiver):
    """Return a decoded ddf_fusion/Pool as the `Message` that a node gives to its agent."""
    return pool.from_pool(decoded, receiver)
