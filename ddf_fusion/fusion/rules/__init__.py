"""The fusion rules, by name."""

from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.role import Role
from ddf_fusion.fusion.rules.base import Rule
from ddf_fusion.fusion.rules.channel_filter import ChannelFilter
from ddf_fusion.fusion.rules.conservative_filter import ConservativeChannelFilter
from ddf_fusion.fusion.rules.covariance_intersection import CovarianceIntersection
from ddf_fusion.fusion.rules.federated import FederatedTree
from ddf_fusion.fusion.rules.federated_mesh import FederatedMesh
from ddf_fusion.fusion.rules.solitary import Solitary
from ddf_fusion.graph.gaussian import Moments

RULES: dict[str, type[Rule]] = {
    "channel_filter": ConservativeChannelFilter,
    "channel_filter_plain": ChannelFilter,
    "federated": FederatedTree,
    "covariance_intersection": CovarianceIntersection,
    "centralized": Solitary,
    "none": Solitary,
}


def make_rule(role: Role, dynamics: Dynamics, prior: Moments) -> Rule:
    """Return the rule that a role names, in the form that its topology needs."""
    rule = RULES[role.rule]
    if rule is FederatedTree and role.feeds is not None:
        rule = FederatedMesh
    return rule(role, dynamics, prior)
