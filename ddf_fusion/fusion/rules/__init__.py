"""The fusion rules, by name."""

from collections.abc import Callable

from ddf_fusion.fusion.rules.base import Rule
from ddf_fusion.fusion.rules.channel_filter import ChannelFilter, ConservativeChannelFilter
from ddf_fusion.fusion.rules.covariance_intersection import CovarianceIntersection
from ddf_fusion.fusion.rules.federated import FederatedMesh, FederatedTree
from ddf_fusion.fusion.rules.graph_rule import LocalOnly
from ddf_fusion.fusion.rules.pooled.rule import Pooled
from ddf_fusion.fusion.types.context import RunContext

RULES: dict[str, type[Rule]] = {
    "channel_filter": ConservativeChannelFilter,
    "channel_filter_plain": ChannelFilter,
    "federated": FederatedTree,
    "pooled": Pooled,
    "covariance_intersection": CovarianceIntersection,
    "centralized": LocalOnly,
    "none": LocalOnly,
}


def make_rule(context: RunContext) -> Rule:
    """Return the configured rule, in the variant that the network topology needs."""
    rule: Callable[..., Rule] = RULES[context.config.rule]
    if rule is FederatedTree and context.config.plan is not None:
        rule = FederatedMesh
    return rule(context)
