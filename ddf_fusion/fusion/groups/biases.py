"""What tracks teach about the sensors' biases, kept as [L | z] with the priors in it."""

import numpy as np

from ddf_fusion.fusion.groups.plan import Tracking
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array, semidefinite
from ddf_fusion.graph.scope import Scope
from ddf_fusion.tracking.tracks import Biases

_WEIGHTS = np.linspace(0.0, 1.0, 11)
# A mixture has to gain this much in log determinant, so that equal beliefs stay as they are.
_WORTHWHILE = 0.01


def prior(plan: Tracking) -> Factor:
    """Return the biases' priors."""
    data = np.zeros((plan.scope.size, plan.scope.size + 1))
    for bias in plan.biases:
        span = plan.scope.slices[bias.name]
        data[span, span] = np.linalg.inv(np.array(bias.covariance))
    return Factor(plan.scope, data)


def moments(belief: Factor) -> Biases:
    """Return the mean and the covariance."""
    covariance = np.linalg.inv(belief.matrix)
    return Biases(covariance @ belief.vector[:, 0], covariance)


def handed_down(belief: Factor, theirs: Factor) -> Factor:
    """Mix in a neighbour's belief about some of the biases, by covariance intersection."""
    change = theirs - (ours := belief.marginal(theirs.scope))
    gains = np.linalg.slogdet(ours.matrix + _WEIGHTS[:, None, None] * change.matrix)[1]
    if gains.max() < gains[0] + _WORTHWHILE:
        return belief
    return belief.times([change.scaled(float(_WEIGHTS[gains.argmax()]))])


def likelihood(belief: Factor, plan: Tracking, listed: Scope) -> Factor:
    """Return what the tracks say of the biases that a robot lists, without their priors.

    The priors of other biases count only if the rule for the named variables does not use them.
    """
    data, priors = belief.data.copy(), prior(plan).matrix
    for name, span in plan.scope.slices.items():
        if name in listed or name in plan.twice_used:
            data[span, span] -= priors[span, span]
    kept = plan.scope.indices(listed.names)
    rest = np.setdiff1d(np.arange(plan.scope.size), kept)
    gain = data[np.ix_(kept, rest)] @ np.linalg.pinv(
        data[np.ix_(rest, rest)], 1e-10, hermitian=True
    )
    reduced = data[kept] - gain @ data[rest]
    matrix = reduced[:, kept]
    return Factor.of(listed, semidefinite((matrix + matrix.T) / 2), reduced[:, -1:])


def conditioned(mean: Array, covariance: Array, rows: Array, news: Factor) -> tuple[Array, Array]:
    """Multiply a Gaussian by a factor, which may be singular, over some of its rows."""
    across = covariance[:, rows]
    gain = np.linalg.solve(np.eye(len(rows)) + across[rows] @ news.matrix, across.T).T
    after = covariance - gain @ news.matrix @ across.T
    return mean + gain @ (news.vector - news.matrix @ mean[rows]), (after + after.T) / 2
