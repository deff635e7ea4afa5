"""Covariance intersection of two robots' replicas of the same clusters."""

import numpy as np

from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.linalg import Array

_WEIGHTS = np.linspace(0.1, 0.9, 9)
# A mixture has to beat the better replica by this much in log determinant. Without such a margin
# two robots would go on mixing for ever.
_WORTHWHILE = 0.05
_TIE = 1e-7


def mixed(
    ours: Conditional, our_digests: Array, theirs: Conditional, their_digests: Array, prior: Array
) -> tuple[Conditional, Array]:
    """Return, cluster by cluster, the most informative of the two and of their mixtures.

    Both robots reach the same choice and the same digest, whichever of them is `ours`. `prior` is
    the statics' information matrix without any reading, which makes every determinant positive.
    """
    options = [ours, theirs, *(_mixture(ours, theirs, weight) for weight in _WEIGHTS)]
    scores = np.array([_information(option, prior) for option in options])
    is_tied = np.abs(scores[0] - scores[1]) < _TIE
    choice = np.where(is_tied, their_digests > our_digests, scores[1] > scores[0]).astype(int)
    is_worthwhile = scores[2:].max(axis=0) > scores[:2].max(axis=0) + _WORTHWHILE
    choice = np.where(is_worthwhile, 2 + scores[2:].argmax(axis=0), choice)
    choice[our_digests == their_digests] = 0
    rows = np.arange(len(choice))
    chosen = Conditional(*(np.array(arrays)[choice, rows] for arrays in zip(*options, strict=True)))
    digests = np.array([our_digests, their_digests, 3 * (our_digests + their_digests) + 1])
    return chosen, digests[np.minimum(choice, 2), rows]


def _mixture(ours: Conditional, theirs: Conditional, weight: float) -> Conditional:
    """Return ours^(1 - w) theirs^w. The second is taken in as a reading of x, given s."""
    residue = (1 - weight) * ours.residue + weight * theirs.residue
    tempered = Conditional(ours.mean, ours.covariance / (1 - weight), residue)
    return tempered.updated(np.eye(ours.mean.shape[1]), -theirs.mean, theirs.covariance / weight)


def _information(replicas: Conditional, prior: Array) -> Array:
    """Return the log determinant of each replica's whole information matrix."""
    statics = np.linalg.slogdet(replicas.residue[..., : len(prior)] + prior)[1]
    total: Array = statics - np.linalg.slogdet(replicas.covariance)[1]
    return total
