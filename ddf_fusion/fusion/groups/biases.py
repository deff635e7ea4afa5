"""What tracks teach about the sensors' biases, kept as [L | z] with the priors in it."""

import numpy as np

from ddf_fusion.fusion.groups.plan import Tracking
from ddf_fusion.fusion.life import Life
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import is_positive_definite, semidefinite
from ddf_fusion.graph.scope import Scope
from ddf_fusion.tracking.tracks import Biases

_WEIGHTS = np.linspace(0.0, 1.0, 11)
# A mixture has to gain this much in log determinant, so that equal beliefs stay as they are.
_WORTHWHILE = 0.01
# With a little of its prior left, a bias that nobody has seen can still be marginalised out.
_NEARLY_ALL = 1 - 1e-6


def moments(belief: Factor) -> Biases:
    """Return the mean and the covariance."""
    data = belief.moments().data
    return Biases(data[:, -1], data[:, :-1])


def handed_down(belief: Factor, theirs: Factor) -> Factor:
    """Mix in a neighbour's belief about some of the biases, by covariance intersection."""
    change = theirs - (ours := belief.marginal(theirs.scope))
    gains = np.linalg.slogdet(ours.matrix + _WEIGHTS[:, None, None] * change.matrix)[1]
    if gains.max() < gains[0] + _WORTHWHILE:
        return belief
    return belief.times([change.scaled(float(_WEIGHTS[gains.argmax()]))])


class Likelihood:
    """Takes the priors out of a belief, which leaves what the tracks say of the `listed` biases.

    The priors of other biases stay in, unless the rule for the named variables uses them as well.
    """

    def __init__(self, life: Life, plan: Tracking, listed: Scope) -> None:
        self._listed, self._priors = listed, life.prior(plan.biases).factor()
        for name, span in plan.scope.slices.items():
            if name not in listed:
                self._priors.data[span, span] *= _NEARLY_ALL * (name in plan.twice_used)

    def __call__(self, belief: Factor) -> Factor:
        """Return the factor over the listed biases."""
        news = (belief - self._priors).marginal(self._listed)
        if is_positive_definite(news.matrix):
            return news
        return Factor.of(self._listed, semidefinite(news.matrix), news.vector)
