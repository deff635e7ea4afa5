"""Decides whether a source that contradicts the estimate is at fault, or the estimate is.

Each source is an edge between its target and its observer, where known landmarks and the common
frame are one node, the world. The sources that agree with the estimate are *witnesses*. If a path
of witnesses joins the two ends of a contradicting source, then they outvote it. Otherwise the end
that is cut off from the world may really have moved.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from networkx.utils import UnionFind

from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.fusion.types.variables import Variable

#: A variable, or None for the world.
_Node = Variable | None


class Verdict(NamedTuple):
    """What the witnesses make of one contradiction."""

    #: The variables whose estimate nothing confirms.
    unconfirmed: tuple[Variable, ...]
    #: Whether its target and its observer are both confirmed. Its bias never is.
    is_outvoted: bool = False
    #: Whether the witnesses are a majority, and not just one sensor against another.
    is_majority: bool = False
    #: Whether they confirm all that the source sees. Only sensors on its pose confirm a heading.
    is_complete: bool = False


class FaultIsolator:
    """Sources are named by their rows, which are their indices in `sources`."""

    def __init__(
        self,
        sources: Sequence[MeasurementSource],
        driven: Collection[str],
        localised: Collection[str],
    ) -> None:
        """The poses that odometry has `driven`, or a localiser `localised`, are given by name."""
        self._sources, self._driven, self._localised = sources, driven, localised
        self._edges = [_ends(source) for source in sources]
        linked, members = UnionFind(), defaultdict(list)
        for edge in self._edges:
            linked.union(*filter(None, edge))
        roots = [linked[edge[0] or edge[1]] for edge in self._edges]
        for row, root in enumerate(roots):
            members[root].append(row)
        #: For each source, all those that a chain of common variables connects it to.
        self.related = [members[root] for root in roots]
        # The sources of one sensor on one estimated pose vote together.
        self._voters = [
            source.sensor if edge[1] else source.key
            for source, edge in zip(sources, self._edges, strict=True)
        ]

    def judge(self, row: int, agreeing: Collection[int], contradicting: Collection[int]) -> Verdict:
        """Judge one of the `contradicting` sources. A sensor is a witness if most of it agrees."""
        agreeing = [n for n in agreeing if _can_testify(self._sources[n], self._sources[row])]
        votes = Counter(self._voters[other] for other in agreeing)
        votes.subtract(self._voters[other] for other in contradicting)
        witnesses = [other for other in agreeing if votes[self._voters[other]] > 0]
        ends, joined = self._edges[row], UnionFind([None, *self._edges[row]])
        for other in witnesses:  # A static that is not in question is as good as the world.
            nodes = self._edges[other]
            joined.union(*(n if n in ends or (n and n.motion.moves) else None for n in nodes))
        if joined[ends[0]] is joined[ends[1]]:
            voters = {self._voters[other] for other in witnesses}
            is_majority = len(voters) > 1 or self._voters[row] in voters
            sees_heading = ends[1] is not None and self._sources[row].model.quantity != "range"
            has_heading = any(self._edges[other][1] is ends[1] for other in witnesses)
            source = self._sources[row]
            biases = tuple(v for v in source.estimated if v.name in source.biases)
            return Verdict(biases, True, is_majority, has_heading or not sees_heading)
        sides = [[node for node in joined if joined[node] is joined[end]] for end in ends]
        trust = [(None in side, len(side), self._steadiness(side[0])) for side in sides]
        weakest = (side for side, own in zip(sides, trust, strict=True) if own == min(trust))
        return Verdict(tuple(node for side in weakest for node in side if node))

    def _steadiness(self, node: _Node) -> int:
        """Rank how hard it is for a node to be somewhere unexpected."""
        if node is None or not node.motion.moves or node.name in self._localised:
            return 2
        return int(node.name in self._driven)


def _can_testify(witness: MeasurementSource, accused: MeasurementSource) -> bool:
    """A height says nothing of a level displacement, and a range or a bearing little of a climb."""
    if accused.is_height:
        return (
            witness.is_height or witness.size > 2 or witness.model.quantity == "azimuth_elevation"
        )
    return not witness.is_height


def _ends(source: MeasurementSource) -> tuple[_Node, _Node]:
    target, observer = source.operands[0], source.observer
    ends = tuple(end if end in source.estimated else None for end in (target, observer))
    return (ends[0], ends[1]) if any(ends) else (source.estimated[0], None)
