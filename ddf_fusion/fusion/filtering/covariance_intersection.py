"""Covariance intersection (Julier and Uhlmann, 1997), for beliefs of unknown correlation.

The result has the information (1 - w) L_ours + w L_theirs, and is consistent for any w in [0, 1].
The weight is chosen to maximise the log determinant of that information.

Replicas keep a search of their own over fixed weights, because robots of different releases have to
choose the same one.
"""

from functools import partial

import numpy as np

from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, product_eigenvalues

# For replicas: the weights that are tried, how much a mixture has to gain so that two robots do
# not go on mixing for ever, and the difference below which neither replica is the better.
_REPLICA_WEIGHTS, _REPLICA_MARGIN, _TIE = np.linspace(0.1, 0.9, 9), 0.05, 1e-7
#: The indices of the two replicas among `replica_options`.
OURS, THEIRS = 0, 1


def intersection_factor(
    ours: Moments, theirs: Factor, weights: Array | None = None, margin: float = 0.0
) -> Factor:
    """Return (theirs / ours)^w, which turns our marginal into the intersection.

    w is the best of all, or the best of some `weights` if that gains at least `margin`.
    """
    ratios = product_eigenvalues(theirs.matrix, ours.matrix)
    if weights is None:
        weight = best_weight(ratios)
    else:
        gains = np.log((1 + np.outer(weights, ratios - 1)).clip(min=1e-300)).sum(axis=1)
        weight = float(weights[gains.argmax()]) if gains.max() >= margin else 0.0
    return (theirs - ours.factor()).scaled(weight)


def best_weight(ratios: Array) -> float:
    """Maximise the concave sum of log(1 - w + w r) over w in [0, 1], by bisection on its slope.

    `ratios` are the eigenvalues of their information relative to ours. If the two are equally
    good, every weight is, and the middle one is taken.
    """
    gains = (ratios - 1.0).tolist()
    if max(map(abs, gains)) < 1e-9:
        return 0.5
    low, high = 0.0, 1.0
    for _ in range(40):
        weight = (low + high) / 2
        if sum([gain / (1.0 + weight * gain) for gain in gains]) > 0:
            low = weight
        else:
            high = weight
    return low


def intersect_replicas(
    ours: Conditional, our_sums: Array, theirs: Conditional, their_sums: Array, prior: Array
) -> tuple[Conditional, Array]:
    """Return, for each filter in a stack, the most informative of the two and of their mixtures.

    This does not use `intersection_factor`, because both robots have to reach the same choice and
    the same checksum, whichever is `ours` and whichever release each runs. The `sums` are the
    checksums. `prior` is the statics' prior information, which makes every determinant positive.
    """
    options, scores = replica_options(ours, theirs, prior)
    choice = choose_replicas(scores, our_sums, their_sums)
    rows = np.arange(len(choice))
    chosen = Conditional(*(np.array(arrays)[choice, rows] for arrays in zip(*options, strict=True)))
    checksums = np.array([our_sums, their_sums, 3 * (our_sums + their_sums) + 1])
    return chosen, checksums[np.minimum(choice, 2), rows]


def replica_options(
    ours: Conditional, theirs: Conditional, prior: Array
) -> tuple[list[Conditional], Array]:
    """Return ours, theirs and their mixtures, and the log determinant of each one's information."""
    options = [ours, theirs, *map(partial(_mixture, ours, theirs), _REPLICA_WEIGHTS)]
    statics = np.array([option.static_likelihood[..., : len(prior)] for option in options]) + prior
    covariances = np.array([option.covariance for option in options])
    return options, np.linalg.slogdet(statics)[1] - np.linalg.slogdet(covariances)[1]


def choose_replicas(scores: Array, our_sums: Array, their_sums: Array) -> Array:
    """Return the index of each filter's best option. If none has a finite score, that is ours."""
    is_tied = np.isclose(scores[OURS], scores[THEIRS], rtol=0, atol=_TIE) & np.isfinite(
        scores[OURS]
    )
    choice = np.where(is_tied, their_sums > our_sums, scores[THEIRS] > scores[OURS]).astype(int)
    is_worthwhile = scores[2:].max(axis=0) > scores[:2].max(axis=0) + _REPLICA_MARGIN
    choice = np.where(is_worthwhile, 2 + scores[2:].argmax(axis=0), choice)
    choice[our_sums == their_sums] = OURS
    return choice


def _mixture(ours: Conditional, theirs: Conditional, weight: float) -> Conditional:
    """Return ours^(1 - w) theirs^w. The second is taken as a measurement of x, given s."""
    likelihood = (1 - weight) * ours.static_likelihood + weight * theirs.static_likelihood
    tempered = Conditional(ours.mean, ours.covariance / (1 - weight), likelihood)
    return tempered.updated(np.eye(ours.mean.shape[1]), -theirs.mean, theirs.covariance / weight)
