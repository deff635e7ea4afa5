"""The baselines that send nothing."""

from collections.abc import Mapping

from ddf_fusion.fusion.data import Fault, Message, Piece
from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.health import LinkHealth
from ddf_fusion.fusion.role import Role
from ddf_fusion.fusion.rules.base import Rule
from ddf_fusion.graph.gaussian import Moments


class Solitary(Rule):
    """A Kalman filter: `none` over one robot's sensors, and `centralized` over everyone's."""

    def __init__(self, role: Role, dynamics: Dynamics, prior: Moments) -> None:
        super().__init__(role, dynamics, prior)
        self.links = {}

    def compose(
        self, neighbour: str, step: int, health: Mapping[str, LinkHealth]
    ) -> tuple[Piece, ...]:
        return ()

    def absorb(self, message: Message) -> Fault:
        return "sender", "this rule has no links"
