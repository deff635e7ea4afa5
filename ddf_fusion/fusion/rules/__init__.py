"""The fusion rules, by name."""

from collections.abc import Callable

from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.rules.base import Rule
from ddf_fusion.fusion.rules.channel_filter import ChannelFilter
from ddf_fusion.fusion.rules.conservative_filter import ConservativeChannelFilter
from ddf_fusion.fusion.rules.covariance_intersection import CovarianceIntersection
from ddf_fusion.fusion.rules.federated import FederatedTree
from ddf_fusion.fusion.rules.federated_mesh import FederatedMesh
from ddf_fusion.fusion.rules.pooled import Pooled
from ddf_fusion.fusion.rules.solitary import Solitary

RULES: dict[str, type[Rule]] = {
    "channel_filter": ConservativeChannelFilter,
    "channel_filter_plain": ChannelFilter,
    "federated": FederatedTree,
    "pooled": Pooled,
    "covariance_intersection": CovarianceIntersection,
    "centralized": Solitary,
    "none": Solitary,
}


def make_rule(life: Life) -> Rule:
    """Return the rule that a role names, in the form that its topology needs."""
    rule: Callable[..., Rule] = RULES[life.role.rule]
    if rule is FederatedTree and life.role.feeds is not None:
        rule = FederatedMesh
    return rule(life)
