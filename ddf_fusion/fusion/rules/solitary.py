"""The baselines that send nothing."""

from ddf_fusion.fusion.data import Fault, Message, Piece
from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.rules.graph_rule import GraphRule


class Solitary(GraphRule):
    """A Kalman filter: `none` over one robot's sensors, and `centralized` over everyone's."""

    holds_others_poses = tracks_groups = True

    def __init__(self, life: Life) -> None:
        super().__init__(life, {})

    def absorb(self, message: Message) -> Fault:
        return "sender", "this robot's fusion rule uses no links"

    def _pieces(self, neighbour: str) -> tuple[Piece, ...]:
        return ()
