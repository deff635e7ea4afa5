"""A `Message` as the fields of a ddf_fusion/SubGraph, and back. Needs no ROS."""

from typing import Any

import numpy as np

from ddf_fusion.fusion.types.messages import FORMAT_VERSION, Fingerprint, Message, Piece
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import symmetrised, upper_triangle
from ddf_fusion.graph.scope import Scope


def to_fields(message: Message) -> dict[str, Any]:
    """Return the SubGraph's fields, with each Factor's as a dict. A matrix goes as one triangle."""
    sizes = {name: size for piece in message.pieces for name, size in piece.factor.scope.items()}
    numbers = {name: number for number, name in enumerate(sizes)}
    factors = [
        {
            "variables": [numbers[name] for name in piece.factor.scope.names],
            "information_vector": piece.factor.vector[:, 0].tolist(),
            "information_matrix": piece.factor.matrix[
                upper_triangle(piece.factor.scope.size)
            ].tolist(),
            "step": piece.step,
            "origin": "" if piece.origin == message.sender else piece.origin,
            "detour": piece.detour,
        }
        for piece in message.pieces
    ]
    return {
        "format_version": message.version,
        "sender": message.sender,
        "step": message.step,
        "fingerprint": list(message.fingerprint),
        "variables": list(sizes),
        "sizes": list(sizes.values()),
        "factors": factors,
    }


def from_sub_graph(graph: Any, receiver: str) -> Message:
    """Decode a SubGraph, or raise ValueError if its parts do not fit together."""
    fingerprint = Fingerprint(*map(int, graph.fingerprint))
    pieces: tuple[Piece, ...] = ()
    if graph.format_version == FORMAT_VERSION:  # Otherwise the agent refuses it for its version.
        if len(graph.variables) != len(graph.sizes):
            raise ValueError(f"{len(graph.variables)} variables come with {len(graph.sizes)} sizes")
        pieces = tuple(_piece(factor, graph) for factor in graph.factors)
    return Message(graph.sender, receiver, graph.step, pieces, fingerprint, graph.format_version)


def _piece(factor: Any, graph: Any) -> Piece:
    if not len(factor.variables) or max(factor.variables) >= len(graph.variables):
        raise ValueError("a factor has no variables, or one that the message does not list")
    sizes = {graph.variables[i]: int(graph.sizes[i]) for i in factor.variables}
    size = sum(sizes.values())
    lengths = len(factor.information_vector), len(factor.information_matrix)
    if len(sizes) < len(factor.variables) or not size or lengths != (size, size * (size + 1) // 2):
        raise ValueError(
            f"a factor over {size} states has {lengths[0]} numbers in its vector and {lengths[1]} "
            "in its matrix, or names a variable twice"
        )
    data = np.zeros((size, size + 1))
    data[upper_triangle(size)] = factor.information_matrix
    data[:, size] = factor.information_vector
    origin = factor.origin or graph.sender
    return Piece(Factor(Scope.of(sizes), symmetrised(data)), origin, factor.step, factor.detour)
