"""Finds the minima of a problem from many initial guesses, with a cheap form of its cost.

That form takes the readings' errors to be independent. The variables are placed one after another,
each from the best solutions for those before it (a beam search).
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ddf_fusion.fusion.initialisation.guesses import initial_guesses
from ddf_fusion.fusion.initialisation.problem import GATE, Problem
from ddf_fusion.graph.linalg import Array, transposed

# Gauss-Newton iterates so often from every guess, and as often again from the best few results.
_ITERATIONS, _SURVIVORS = 4, 12
# The next variable's guesses build on so many solutions. That shares no factor with their grid.
_BEAM = 7
# In one iteration, no angle changes by more than this many radians.
_MAX_TURN = 0.8


def minima(problem: Problem, attempt: int) -> Iterator[Array]:
    """Yield distinct solutions, the best first. Each attempt starts from other guesses."""
    solutions = iter([np.zeros(0)])
    for count in range(1, len(problem.unknown) + 1):
        part = problem.of_first(count)
        bases = [np.append(s, part.predicted[len(s) :]) for s in islice(solutions, _BEAM)]
        guesses = initial_guesses(part, bases, attempt)
        solutions = _descend(part, guesses, part.variances(part.linearise(guesses[:1])))
        survivors = np.array(list(islice(solutions, _SURVIVORS)))
        solutions = _descend(part, survivors, part.variances(part.linearise(survivors)))
    return solutions


def _descend(problem: Problem, states: Array, variances: Array) -> Iterator[Array]:
    """While most readings are far off, only those that are even farther are down-weighted."""
    for iteration in range(_ITERATIONS + 1):
        residuals, jacobian, _ = problem.linearise(states, with_noise=False)
        distances = problem.distances(residuals, variances)
        usual = np.partition(distances, middle := distances.shape[1] // 2)[:, middle, None]
        inflation = np.maximum(1.0, distances / (GATE**2 * np.maximum(1.0, usual)))
        own, errors = jacobian[..., : problem.size], problem.errors(problem.predicted, states)
        weighted = transposed(own / (variances * inflation[:, problem.readings])[..., None])
        information, pulls = weighted @ own + problem.prior, errors @ problem.prior
        if iteration < _ITERATIONS:
            gradient = weighted @ residuals[..., None] + pulls[..., None]
            steps = np.linalg.solve(information, gradient)[..., 0]
            turns = np.abs(steps[:, problem.angles]).max(axis=1, initial=_MAX_TURN, keepdims=True)
            states = states + steps * (_MAX_TURN / turns)
    robust = np.minimum(distances, GATE**2 * (1 + np.log(np.maximum(1.0, distances / GATE**2))))
    costs = robust.sum(axis=1) + np.log(variances).sum(axis=1) + (errors * pulls).sum(axis=1)
    is_left = np.ones(len(states), bool)
    for index in np.argsort(costs, kind="stable"):
        if is_left[index]:
            yield states[index]
            gaps = problem.errors(states, states[index])
            is_left &= np.einsum("hs,hs->h", gaps @ information[index], gaps) > (2 * GATE) ** 2
