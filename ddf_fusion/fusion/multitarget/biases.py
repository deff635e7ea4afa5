"""The tracker's belief about the sensor biases, in information form [L | z] with the priors."""

import numpy as np

from ddf_fusion.fusion.filtering.covariance_intersection import intersection_factor
from ddf_fusion.fusion.types.config import TrackingPlan
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import is_positive_definite, semidefinite
from ddf_fusion.graph.scope import Scope

_WEIGHTS = np.linspace(0.0, 1.0, 11)
# A mixture has to gain this much in log determinant, so that equal beliefs stay as they are.
_MIN_GAIN = 0.01
# With a little of its prior left, a bias that nobody has seen can still be marginalised out.
_NEARLY_ALL = 1 - 1e-6


def intersect_biases(belief: Factor, theirs: Factor) -> Factor:
    """Mix in a neighbour's belief about some of the biases, by covariance intersection."""
    ours = belief.marginal(theirs.scope).moments()
    change = intersection_factor(ours, theirs, _WEIGHTS, _MIN_GAIN)
    return belief.times([change]) if change.data.any() else belief


class BiasLikelihood:
    """Divides the priors out of a belief, which leaves the likelihood of the `listed` biases.

    The priors of other biases stay in, unless the rule for the named variables uses them as well.
    """

    def __init__(self, context: RunContext, plan: TrackingPlan, listed: Scope) -> None:
        self._listed, self._priors = listed, context.prior(plan.biases).factor()
        for name, span in plan.scope.slices.items():
            if name not in listed:
                self._priors.data[span, span] *= _NEARLY_ALL * (name in plan.twice_used)

    def __call__(self, belief: Factor) -> Factor:
        """Return the factor over the listed biases."""
        likelihood = (belief - self._priors).marginal(self._listed)
        if is_positive_definite(likelihood.matrix):
            return likelihood
        return Factor.of(self._listed, semidefinite(likelihood.matrix), likelihood.vector)
